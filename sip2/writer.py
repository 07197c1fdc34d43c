"""Write frames strictly, so that no value can add a field or end the frame."""

import re
import unicodedata
from typing import TypeVar

from .errors import EncodeError
from .fields import IDENTIFIER_CODES
from .message import Message

M = TypeVar("M", bound=Message)

MAX_VALUE_BYTES = 255

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029]")
# Letters and marks that Unicode does not decompose into ASCII.
_LOOKALIKES = {
    **dict(zip("ŁłĐđÐðØøĦħ\u0131", "LlDdDdOoHhi", strict=True)),
    **dict(zip("ßÆæŒœÞþ€", ("ss", "AE", "ae", "OE", "oe", "Th", "th", "EUR"), strict=True)),
    **dict.fromkeys("\u2018\u2019\u201a\u02b9\u02bb\u02bc", "'"),
    **dict.fromkeys("\u201c\u201d\u201e\u02ba«»", '"'),
    **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"),
}


def write(message: Message, encoding: str, delimiter: str, lenient: bool) -> bytes:
    """A frame up to its trailer."""
    message = message._repaired()
    head = message.command + message._fixed_text + message._lead_in(delimiter)
    fields = message.fields
    body = "".join([code + value + delimiter for code, value in fields])
    if (
        body.isascii()
        and body.isprintable()
        and body.count(delimiter) == len(fields)
        and (len(body) <= MAX_VALUE_BYTES or all(len(v) <= MAX_VALUE_BYTES for _, v in fields))
    ):
        return (head + body).encode("ascii")

    frame = bytearray(head, "ascii")
    for code, value in fields:
        frame += code.encode("ascii")
        if code in IDENTIFIER_CODES and not lenient:
            frame += _identifier(_label(message, code), value, encoding, delimiter)
        else:
            frame += _display_text(value, encoding, delimiter)
        frame.append(ord(delimiter))
    return bytes(frame)


def with_safe_end(request: M) -> M:
    """For a frame without a checksum, from whose end Koha and SIPServer strip all but A-Z and 0-9.

    Fields may come in any order, so AO goes last. Failing that, an empty field is added.
    """
    request = request._repaired()
    fields = list(request.fields)
    if not fields or _ends_safely(fields[-1][1]):
        return request
    if (institution := request.get("AO")) is not None and _ends_safely(institution):
        fields.remove(last := ("AO", institution))
    else:
        last = ("CP" if request.name_of("CP") and request.get("CP") is None else "ZZ", "")
    return request._copy(request._fixed_text, [*fields, last], complete=True)


def _ends_safely(value: str) -> bool:
    return not value or (value[-1].isascii() and value[-1].isalnum())


def add_checksum(frame: bytes, sequence: int | None) -> bytes:
    frame += b"AZ" if sequence is None else b"AY%dAZ" % sequence
    return b"%b%04X" % (frame, -sum(frame) & 0xFFFF)


def _label(message: Message, code: str) -> str:
    name = message.name_of(code)
    return f"the {name.replace('_', ' ')} ({code})" if name else f"field {code}"


def _identifier(label: str, value: str, encoding: str, delimiter: str) -> bytes:
    if delimiter in value:
        # By name: this text may be shown on a kiosk, in a frame that cannot carry the sign.
        name = unicodedata.name(delimiter, f"U+{ord(delimiter):04X}").lower()
        raise EncodeError(f"{label} contains the SIP2 delimiter ({name})")
    if _CONTROL.search(value):
        raise EncodeError(f"{label} contains a control character")
    try:
        data = value.encode(encoding)
    except UnicodeError:
        # The cause is left out because it quotes the value, which may be a password.
        raise EncodeError(f"{label} contains a character that {encoding} lacks") from None
    if len(data) > MAX_VALUE_BYTES:
        raise EncodeError(f"{label} is longer than {MAX_VALUE_BYTES} bytes")
    return data


def _display_text(value: str, encoding: str, delimiter: str) -> bytes:
    value = _CONTROL.sub(" ", value)
    try:
        value.encode(encoding)
    except UnicodeError:
        composed = unicodedata.normalize("NFC", value[: 4 * MAX_VALUE_BYTES])
        value = "".join([_nearest(character, encoding) for character in composed])
    # Only now: a full-width bar has just become a plain one.
    data = value.replace(delimiter, " ").encode(encoding, "replace")
    if len(data) > MAX_VALUE_BYTES:
        data = data[:MAX_VALUE_BYTES].decode(encoding, "ignore").encode(encoding, "replace")
    return data


def _nearest(character: str, encoding: str) -> str:
    if character.encode(encoding, "ignore"):
        return character
    parts = unicodedata.normalize("NFKD", character)
    return "".join([_LOOKALIKES.get(c, c) for c in parts if not unicodedata.combining(c)])
