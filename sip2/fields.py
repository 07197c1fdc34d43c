"""The pieces that the message table is made of: kinds of value, and places in a frame."""

from __future__ import annotations

import re
from datetime import UTC, date, datetime
from typing import TYPE_CHECKING, Any, Generic, NoReturn, Self, TypeVar, overload

from .dates import format_date, now, parse_date
from .errors import EncodeError

if TYPE_CHECKING:
    from .message import Message

T = TypeVar("T")

PASSWORD_CODES = frozenset({"AC", "AD", "CO"})
# Altering one of these would act on the wrong patron, item, place or sum. All else is display text.
IDENTIFIER_CODES = PASSWORD_CODES | frozenset(
    {"AA", "AB", "AO", "AP", "BK", "BS", "BV", "CG", "CN", "CP", "MA", "MJ"}
)


class Kind(Generic[T]):
    """How one sort of value is read and written. `pattern` is its well-formed text."""

    def __init__(self, width: int, pattern: str, default: str) -> None:
        self.width = width
        self.pattern = pattern
        self.default = default
        self.fits = re.compile(pattern, re.ASCII | re.DOTALL).fullmatch

    def parse(self, text: str) -> T | None:
        raise NotImplementedError

    def format(self, value: object) -> str | None:
        """The well-formed text for a value, or for a peer's sloppy text. None if there is none."""
        raise NotImplementedError

    def fallback(self) -> str:
        """What a fixed field holds when nothing is known; empty if no value is safe."""
        return self.default


class Text(Kind[str]):
    """Text of a set shape, padded on the right."""

    def __init__(self, width: int, pattern: str, default: str, pad: str = " ") -> None:
        super().__init__(width, pattern, default)
        self._pad = pad

    def parse(self, text: str) -> str:
        return text

    def format(self, value: object) -> str | None:
        if not isinstance(value, str):
            return None
        text = value.ljust(self.width, self._pad)
        return text if self.fits(text) else None


class Marks(Text):
    """A row of positions, each `Y` or not."""

    def __init__(self, width: int, off: str = " ") -> None:
        super().__init__(width, f"[Y{off}]{{{width}}}", off * width, off)

    def format(self, value: object) -> str | None:
        if not isinstance(value, str):
            return None
        marks = "".join(mark if mark == "Y" else self._pad for mark in value[: self.width])
        return marks.ljust(self.width, self._pad)


class Flag(Kind[bool]):
    """One character for yes or no. Anything else reads as unknown, never as yes."""

    _MEANINGS = {"Y": True, "1": True, "N": False, "0": False}  # noqa: RUF012

    def __init__(self, yes: str, no: str, unknown: str = "") -> None:
        super().__init__(1, f"[{yes}{no}{unknown}]", unknown or no)
        self._texts: dict[object, str] = {
            True: yes,
            False: no,
            "Y": yes,
            "1": yes,
            "N": no,
            "0": no,
        }
        if unknown:
            self._texts[unknown] = unknown

    def parse(self, text: str) -> bool | None:
        return self._MEANINGS.get(text.strip())

    def format(self, value: object) -> str | None:
        return self._texts.get(value) if isinstance(value, (int, str)) else None


class _Digits(Kind[T]):
    def __init__(self, width: int, default: str = "") -> None:
        # A default of blanks is itself well-formed: it is how a 64 says "count unknown".
        blanks = f"|{default}" if default.isspace() else ""
        super().__init__(width, rf"(?:\d{{{width}}}{blanks})", default or "0" * width)

    def format(self, value: object) -> str | None:
        digits = str(value).strip()
        text = digits.zfill(self.width) if digits else str(value)
        return text if self.fits(text) else None


class Code(_Digits[str]):
    """Digits that name something, such as circulation status `03`."""

    def parse(self, text: str) -> str | None:
        return text.strip() or None


class Number(_Digits[int]):
    """Digits that count something. Blank is unknown, not zero."""

    def parse(self, text: str) -> int | None:
        text = text.strip()
        return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else None


class Date(Kind[datetime]):
    """An 18-character date. Naive means the peer's local time."""

    def __init__(self) -> None:
        super().__init__(18, r"\d{8}   [A-Z ]\d{6}", "")

    def parse(self, text: str) -> datetime | None:
        return parse_date(text)

    def format(self, value: object) -> str | None:
        if isinstance(value, str):
            if self.fits(value):
                return value
            value = parse_date(value)
        if not isinstance(value, date):
            return None
        if not isinstance(value, datetime) or value.tzinfo is None:
            return format_date(value)
        try:
            return format_date(value, UTC).replace("    ", "   Z")
        except OverflowError:
            return None

    def fallback(self) -> str:
        return now()


BIT = Flag("1", "0")
YN = Flag("Y", "N")
YNU = Flag("Y", "N", "U")
DATE = Date()
COUNT = Number(4, "    ")
LIMIT = Number(4)
LANGUAGE = Code(3)
FEE_TYPE = Code(2, "01")
MEDIA_TYPE = Code(3)
PATRON_STATUS = Marks(14)
CURRENCY = Text(3, "[A-Z]{3}", "XXX")  # ISO 4217 keeps XXX for "no currency"
VERSION = Text(4, r"\d\.\d\d", "2.00")


class Field(Generic[T]):
    """A named, read-only attribute of a message."""

    name = ""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, message: None, owner: type) -> Self: ...
    @overload
    def __get__(self, message: Message, owner: type) -> T: ...
    def __get__(self, message: Message | None, owner: type) -> Self | T:
        return self if message is None else self.read(message)

    def __set__(self, message: Message, value: NoReturn) -> None:
        raise AttributeError(f"messages do not change; use replace({self.name}=...)")

    def read(self, message: Message) -> T:
        raise NotImplementedError

    def _format(self, kind: Kind[Any], value: object) -> str:
        text = kind.format(value)
        if text is None:
            raise EncodeError(f"{self.name} must have the form {kind.pattern}")
        return text


class Fixed(Field[T | None]):
    """A field known by its position. None when it is blank, unreadable or cut off."""

    start = end = 0  # within the fixed part; each message class sets them on its own copy

    def __init__(self, kind: Kind[T]) -> None:
        self.kind = kind

    def read(self, message: Message) -> T | None:
        text = message._fixed_text[self.start : self.end]
        return self.kind.parse(text) if text else None

    def write(self, value: object) -> str:
        if value is not None:
            return self._format(self.kind, value)
        if text := self.kind.fallback():
            return text
        raise EncodeError(f"{self.name} is needed, in the form {self.kind.pattern}")


class DueDate(Fixed[datetime]):
    """`nb_due_date`. An ILS may make it the loan's due date, so it can be left blank."""

    def write(self, value: object) -> str:
        return " " * self.kind.width if is_blank(value) else super().write(value)


def is_blank(value: object) -> bool:
    return isinstance(value, str) and not value.strip()


class Tagged(Field[T]):
    """A field known by its two-character code."""

    kind: Kind[Any] | None = None

    def __init__(self, code: str, *, required: bool = False) -> None:
        self.code = code
        self.required = required

    def write(self, value: object) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _not_text(self, value: object) -> EncodeError:
        return EncodeError(f"{self.name} ({self.code}) must be text, not {type(value).__name__}")


class Coded(Tagged[str | None]):
    """Text, as sent. None when absent, which is not the same as empty."""

    def read(self, message: Message) -> str | None:
        return message.get(self.code)

    def write(self, value: object) -> list[tuple[str, str]]:
        if isinstance(value, str):
            return [(self.code, value)]
        if value is None:
            return [(self.code, "")] if self.required else []
        if type(value) is int:
            return [(self.code, str(value))]
        raise self._not_text(value)


class Typed(Tagged[T | None]):
    """A coded field whose value has a set form."""

    kind: Kind[T]

    def __init__(self, code: str, kind: Kind[T], *, required: bool = False) -> None:
        super().__init__(code, required=required)
        self.kind = kind

    def read(self, message: Message) -> T | None:
        text = message.get(self.code)
        return self.kind.parse(text) if text else None

    def write(self, value: object) -> list[tuple[str, str]]:
        if value is None:
            return [(self.code, self.kind.fallback())] if self.required else []
        return [(self.code, self._format(self.kind, value))]


class Repeated(Tagged[tuple[str, ...]]):
    """A coded field that may come any number of times."""

    def read(self, message: Message) -> tuple[str, ...]:
        return message.get_all(self.code)

    def write(self, value: object) -> list[tuple[str, str]]:
        if value is None:
            return []
        values = (value,) if isinstance(value, str) else value
        if isinstance(values, (list, tuple)) and all(isinstance(each, str) for each in values):
            return [(self.code, each) for each in values]
        raise self._not_text(value)
