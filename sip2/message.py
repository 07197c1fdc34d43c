"""What every message can do. The messages themselves are listed in `messages`."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, ClassVar, Generic, Literal, Self, TypeVar, get_args, overload

from .errors import EncodeError
from .fields import DATE, PASSWORD_CODES, Field, Fixed, Repeated, Tagged, is_blank

Checksum = Literal["ok", "chars", "bad", "none"]
Pair = tuple[str, str]

MASK = "***"
_YES = (True, "Y", "1")
CODE = re.compile("[A-Z][A-Z0-9]")
BY_COMMAND: dict[str, type[Message]] = {}


class Layout:
    """One message's row of the table, worked out once for the reader and the writer."""

    def __init__(self, cls: type) -> None:
        self.by_name: dict[str, Field[Any]] = {}
        # A class's own fields come before those it inherits, so AF and AG end every reply.
        for base in cls.__mro__:
            for name, field in vars(base).items():
                if isinstance(field, Field) and name not in self.by_name:
                    self.by_name[name] = copy.copy(field)
        self.fixed = [field for field in self.by_name.values() if isinstance(field, Fixed)]
        self.coded = [field for field in self.by_name.values() if isinstance(field, Tagged)]
        self.by_code = {field.code: field for field in self.coded}
        self.width = 0
        for field in self.fixed:
            field.start = self.width
            field.end = self.width = self.width + field.kind.width
        self.date = next((field for field in self.fixed if field.kind is DATE), None)
        self.well_formed = re.compile("".join(f.kind.pattern for f in self.fixed), re.ASCII).match
        self.early_code = re.compile(f"(?<=[0-9 ])(?:{'|'.join(self.by_code) or '(?!)'})")


class Message:
    """An immutable SIP2 message, built by keyword or read from a frame.

    When building, a field left out gets its quietest value: no, zero, empty or now.
    """

    command: ClassVar[str]
    _layout: ClassVar[Layout]

    _fixed_text: str
    """The fixed part as sent; of a short one, only its complete fields."""
    fields: Sequence[Pair]
    """Every coded field as (code, value), in order, with repeats and unknown codes."""
    extra: str = ""
    """Text between the fixed part and the first coded field."""
    sequence: int | None = None
    """The AY of the frame that this was read from."""
    checksum: Checksum = "none"
    """How the AZ of that frame checked out."""

    _complete = False  # whether it is known to need no repair before writing

    def __init_subclass__(cls, command: str | None = None) -> None:
        super().__init_subclass__()
        cls._layout = Layout(cls)
        for name, field in cls._layout.by_name.items():
            if isinstance(field, Fixed):
                setattr(cls, name, field)
        if command is not None:
            cls.command = command
            BY_COMMAND[command] = cls

    def __init__(self, **values: object) -> None:
        layout = self._layout
        self._check_names(values)
        if values.get("no_block") in _YES and "nb_due_date" in layout.by_name:
            values["nb_due_date"] = values.get("nb_due_date") or ""  # see `_repair_fixed`
        self._fixed_text = "".join([field.write(values.get(field.name)) for field in layout.fixed])
        fields: list[Pair] = []
        for field in layout.coded:
            if field.required or field.name in values:
                fields += field.write(values.get(field.name))
        self.fields = fields
        self._complete = True

    @property
    def fixed(self) -> dict[str, str]:
        """The fixed fields as sent, by name."""
        text = self._fixed_text
        return {f.name: text[f.start : f.end] for f in self._layout.fixed if f.end <= len(text)}

    @property
    def short_fixed(self) -> bool:
        """Whether the peer left out some of the fixed part."""
        return len(self._fixed_text) < self._layout.width

    @classmethod
    def name_of(cls, code: str) -> str | None:
        """The attribute that reads this code; None if the table lists none for this message."""
        field = cls._layout.by_code.get(code)
        return field.name if field else None

    @overload
    def get(self, code: str) -> str | None: ...
    @overload
    def get(self, code: str, default: str) -> str: ...
    def get(self, code: str, default: str | None = None) -> str | None:
        """The first value with this code, known to the table or not."""
        for found, value in self.fields:
            if found == code:
                return value
        return default

    def get_all(self, code: str) -> tuple[str, ...]:
        """Every value with this code, in order."""
        return tuple([value for found, value in self.fields if found == code])

    def replace(self, **values: object) -> Self:
        """A copy with named fields changed, each in its old place. None clears one."""
        self._check_names(values)
        cleared = values.get("nb_due_date", "") is None
        if cleared and values.get("no_block", self.fixed.get("no_block")) in _YES:
            values["nb_due_date"] = ""
        # Repairs come first, or writing would fill in a due date that was made blank on purpose.
        base = self._repaired() if is_blank(values.get("nb_due_date")) else self
        fixed, fields = base._fixed_text, base.fields
        for name, value in values.items():
            field = self._layout.by_name[name]
            if isinstance(field, Fixed):
                fixed = fixed.ljust(field.start)
                fixed = fixed[: field.start] + field.write(value) + fixed[field.end :]
            elif isinstance(field, Tagged):
                fields = _splice(fields, field.code, field.write(value))
        return self._copy(fixed, fields, base._complete)

    def with_field(self, code: str, *values: str) -> Self:
        """A copy in which any code has just these values, in its old place or else at the end."""
        if not CODE.fullmatch(code) or code in ("AY", "AZ"):
            raise EncodeError(f"{code!r} is not a field code")
        pairs = [(code, value) for value in values]
        return self._copy(self._fixed_text, _splice(self.fields, code, pairs))

    def without(self, *codes: str) -> Self:
        """A copy that lacks these codes. A required one is still written, empty."""
        return self._copy(self._fixed_text, [pair for pair in self.fields if pair[0] not in codes])

    def map_values(self, codes: Collection[str], change: Callable[[str], str]) -> Self:
        """A copy in which every value of these codes went through `change`."""
        fields = [(code, change(text) if code in codes else text) for code, text in self.fields]
        return self._copy(self._fixed_text, fields)

    def standard(self) -> Message:
        """This message as plain SIP 2.00. It differs only for Voyager's forms of 18 and 99."""
        return self

    def _repaired(self) -> Self:
        """This message with the gaps that the reader tolerates filled in, as it is written."""
        if self._complete:
            return self
        fixed = self._fixed_text
        if not self._layout.well_formed(fixed):
            fixed = "".join([self._repair_fixed(field) for field in self._layout.fixed])
        return self._copy(fixed, self._repair_coded(), complete=True)

    def _lead_in(self, delimiter: str) -> str:
        """What is written between the fixed part and the coded fields."""
        return ""

    def _repair_fixed(self, field: Fixed[Any]) -> str:
        text = field.kind.format(self._fixed_text[field.start : field.end])
        if text is None and field.kind is DATE:
            fixed = self.fixed
            if field.name == "nb_due_date" and fixed.get("no_block") in _YES:
                # The ILS honours this date, and any guess would make the loan overdue at once.
                return " " * DATE.width
            # Our clock may be in another zone than the sender's, and a return date sets fines.
            text = DATE.format(fixed.get("transaction_date"))
        return text or field.write(None)

    def _repair_coded(self) -> list[Pair]:
        known = self._layout.by_code
        fields = []
        for code, value in self.fields:
            kind = known[code].kind if code in known else None
            if kind is None:
                if code not in ("AY", "AZ"):  # a misplaced trailer belongs to the other link
                    fields.append((code, value))
            elif value.strip():
                fields.append((code, kind.format(value) or value))
        present = {code for code, _ in fields}
        for field in self._layout.coded:
            if field.required and field.code not in present:
                fields += field.write(None)
        return fields

    def _check_names(self, values: dict[str, object]) -> None:
        if not values.keys() <= self._layout.by_name.keys():
            unknown = ", ".join(sorted(values.keys() - self._layout.by_name.keys()))
            raise TypeError(f"{type(self).__name__} has no field named {unknown}")

    def _copy(self, fixed: str, fields: Sequence[Pair], complete: bool = False) -> Self:
        other = object.__new__(type(self))
        other._fixed_text = fixed
        other.fields = fields
        other.extra = self.extra
        other._complete = complete
        return other

    def _key(self) -> tuple[object, ...]:
        return type(self), self._fixed_text, tuple(self.fields), self.extra

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, Message) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        shown = [f"{name}={text!r}" for name, text in self.fixed.items()]
        for code, value in self.fields:
            # Read with the wrong delimiter, a login's CN holds its password too.
            secret = code in PASSWORD_CODES or (code == "CN" and self.get("CO") is None)
            shown.append(f"{code}={MASK if secret and value else value!r}")
        return f"<{type(self).__name__} {' '.join(shown)}>"


def _splice(fields: Iterable[Pair], code: str, new: list[Pair]) -> list[Pair]:
    result: list[Pair] = []
    for pair in fields:
        if pair[0] == code:
            result += new
            new = []
        else:
            result.append(pair)
    return result + new


class Response(Message):
    """A message from the server (the ACS)."""

    screen_messages = Repeated("AF")
    print_lines = Repeated("AG")


R_co = TypeVar("R_co", bound=Response, covariant=True)


class Request(Message, Generic[R_co]):
    """A message from the client (the SC). Its type argument is the reply that it gets."""

    reply_type: type[R_co]

    def __init_subclass__(cls, command: str | None = None) -> None:
        super().__init_subclass__(command)
        for base in vars(cls).get("__orig_bases__", ()):
            for reply_type in get_args(base):
                cls.reply_type = reply_type
