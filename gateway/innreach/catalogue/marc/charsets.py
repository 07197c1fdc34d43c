"""Turning a record's fields into UTF-8, whatever its leader claims."""

from __future__ import annotations

import io
import re
from contextlib import redirect_stderr

from pymarc.marc8 import marc8_to_unicode

from gateway.innreach.catalogue.marc.record import END_OF_FIELD, END_OF_RECORD, SUBFIELD

_ESCAPE = b"\x1b"
# MARC-8 writes a character that it lacks as a reference.
_REFERENCE = re.compile(rb"&#x([0-9A-Fa-f]{2,6});")


def to_utf8(data: bytes, encoding: str) -> bytes:
    """`data` is all of a record's fields, with their terminators."""
    if encoding not in ("auto", "marc-8"):
        return data.decode(encoding, "replace").encode()
    if not _is_plain(data):
        if encoding == "auto" and _ESCAPE not in data and _is_utf8(data):
            return data
        data = _from_marc8(data)
    return _REFERENCE.sub(_character, data) if b"&#x" in data else data


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _from_marc8(data: bytes) -> bytes:
    """pymarc is slow, so it sees only the subfields that need it."""
    return END_OF_FIELD.join(
        field if _is_plain(field) else SUBFIELD.join(map(_convert, field.split(SUBFIELD)))
        for field in data.split(END_OF_FIELD)
    )


def _is_plain(text: bytes) -> bool:
    return text.isascii() and _ESCAPE not in text


def _convert(text: bytes) -> bytes:
    if _is_plain(text):
        return text
    try:
        with redirect_stderr(io.StringIO()):  # where pymarc remarks on a cut character
            converted: str = marc8_to_unicode(text, hide_utf8_warnings=True)
    except UnicodeDecodeError:  # a cut escape sequence
        converted = text.partition(_ESCAPE)[0].decode("ascii", "replace")
    return converted.encode().translate(None, SUBFIELD + END_OF_FIELD + END_OF_RECORD)


def _character(match: re.Match[bytes]) -> bytes:
    number = int(match[1], 16)
    is_text = 0x20 <= number < 0xD800 or 0xE000 <= number <= 0x10FFFF
    return chr(number).encode() if is_text else match[0]
