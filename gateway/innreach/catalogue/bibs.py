"""The bib that leaves the library: no local or private data, and valid for any reader."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from itertools import compress
from operator import not_

from gateway.config.model import CatalogueSettings
from gateway.innreach.catalogue.marc import iso2709
from gateway.innreach.catalogue.marc.record import END_OF_FIELD, SUBFIELD, Record, subfield

# MARC leaves every tag with a 9 in it (but 490) to each library. The rest describe its copies.
_LOCAL = ("(?!490)X*9", "00[04]", "85[2-5]", "86[3-8]", "87[6-8]")
# Acquisition, copyright, ownership and action notes are private unless they say otherwise.
_PRIVATE = (b"541", b"542", b"561", b"583")
_WITH_STAFF_NOTES = (b"526", b"583", b"856")  # in $x
_OTHER_SCRIPT = b"880"
_LOOKED_INTO = frozenset([*_PRIVATE, *_WITH_STAFF_NOTES, _OTHER_SCRIPT])
_ONE_LIBRARY = SUBFIELD + b"5"  # marks a note or a name, such as a donor's, as about its copy
_CONTROL_TAGS = frozenset(b"00%d" % number for number in range(10))
_STAFF_NOTE = re.compile(rb"\x1fx[^\x1f]*")
_CONTROLS = bytes([*range(0x1E), 0x7F])
_SPACE_FOR_CONTROLS = bytes.maketrans(_CONTROLS, b" " * len(_CONTROLS))
_LOCAL_OR_BAD_SUBFIELD = re.compile(rb"\x1f(?![a-z0-8])[^\x1e\x1f]*")
_BAD_FIELD = re.compile(rb"\x1e(?![ 0-9a-z][ 0-9a-z]\x1f)")
_BAD_INDICATOR = re.compile(rb"[^ 0-9a-z]")
_OCLC_NUMBER = re.compile(r"\(OCoLC\) ?[a-z]*0*([0-9]+)", re.IGNORECASE)


class Unfit(Exception):
    """Why a bib cannot be contributed."""


class BibWriter:
    def __init__(self, settings: CatalogueSettings, copy_tags: Collection[bytes]) -> None:
        removed = re.compile("|".join([*_LOCAL, *settings.remove_fields]).replace("X", "."))
        tags = (f"{number:03}" for number in range(1000))
        self._public = {tag.encode() for tag in tags if not removed.match(tag)} - set(copy_tags)
        self._oclc_number_as_001 = settings.oclc_number_as_001

    def write(self, record: Record) -> tuple[bytes, bool]:
        """The record as ISO 2709, and whether it had to be shortened."""
        keep = list(map(self._public.__contains__, record.tags))
        tags, fields = list(compress(record.tags, keep)), list(compress(record.fields, keep))
        if not _LOOKED_INTO.isdisjoint(tags) or _ONE_LIBRARY in b"".join(fields):
            tags, fields = _present(tags, list(map(self._without_secrets, tags, fields)))
        if self._oclc_number_as_001 and (number := _oclc_number(record)):
            tags, fields = _with_control_number(tags, fields, number)
        tags, fields = _well_formed(tags, fields)
        whole = fields
        if iso2709.size(fields) > iso2709.MAX_FIELD:
            tags, fields = _fitted(tags, fields)
        for required in (b"008", b"245"):
            if required not in tags:
                raise Unfit(f"it has no {required.decode()}, which a central requires")
        return iso2709.write(record.leader, tags, fields), fields != whole

    def _without_secrets(self, tag: bytes, field: bytes) -> bytes:
        if tag == _OTHER_SCRIPT:  # the same field again, which shares its fate
            tag = subfield(field, b"6")[:3].encode() or tag
        if tag not in self._public or (tag in _PRIVATE and not field.startswith(b"1")):
            return b""
        if tag >= b"500" and _ONE_LIBRARY in field:
            return b""
        return _STAFF_NOTE.sub(b"", field) if tag in _WITH_STAFF_NOTES else field


Fields = tuple[list[bytes], list[bytes]]  # tags, and their fields


def _present(tags: Sequence[bytes], fields: Sequence[bytes]) -> Fields:
    return list(compress(tags, fields)), list(filter(None, fields))


def _well_formed(tags: list[bytes], fields: list[bytes]) -> Fields:
    """Nearly every record is, so the fields are examined together before one by one."""
    text = END_OF_FIELD.join(fields).translate(_SPACE_FOR_CONTROLS)
    text = _LOCAL_OR_BAD_SUBFIELD.sub(b"", text)
    fields = text.split(END_OF_FIELD)
    is_control = list(map(_CONTROL_TAGS.__contains__, tags))
    control, data = compress(fields, is_control), compress(fields, map(not_, is_control))
    bad = SUBFIELD in b"".join(control) or _BAD_FIELD.search(END_OF_FIELD.join([b"", *data]))
    if tags and all(fields) and not bad:
        return tags, fields
    return _present(tags, list(map(_mended, tags, fields)))


def _mended(tag: bytes, field: bytes) -> bytes:
    if tag in _CONTROL_TAGS:
        return field.replace(SUBFIELD, b" ")
    indicators, mark, subfields = field.partition(SUBFIELD)
    indicators = _BAD_INDICATOR.sub(b" ", indicators[:2]).ljust(2)
    return indicators + mark + subfields if mark else b""


def _fitted(tags: list[bytes], fields: list[bytes]) -> Fields:
    """Oversize fields go, and then the longest notes."""
    tags, fields = _present(tags, list(map(_within_limits, tags, fields)))
    excess = iso2709.size(fields) - iso2709.MAX_RECORD
    notes = [number for number, tag in enumerate(tags) if tag.startswith(b"5")]
    notes.sort(key=lambda number: len(fields[number]))
    while excess > 0:
        if not notes:
            raise Unfit(f"it is over {iso2709.MAX_RECORD:,} bytes even without its notes")
        longest = notes.pop()
        excess -= len(fields[longest]) + iso2709.ENTRY + 1
        fields[longest] = b""
    return _present(tags, fields)


def _within_limits(tag: bytes, field: bytes) -> bytes:
    if len(field) < iso2709.MAX_FIELD:
        return field
    if tag != b"245":  # which is cut instead, because the record could not go without it
        return b""
    return field[: iso2709.MAX_FIELD - 1].decode(errors="ignore").encode().rstrip(SUBFIELD)


def _oclc_number(record: Record) -> bytes:
    numbers = (_OCLC_NUMBER.fullmatch(subfield(field, b"a")) for field in record.all(b"035"))
    return next((found[1].encode() for found in numbers if found), b"")


def _with_control_number(tags: list[bytes], fields: list[bytes], number: bytes) -> Fields:
    others = [b"" if t in (b"001", b"003") else f for t, f in zip(tags, fields, strict=True)]
    return _present([b"001", b"003", *tags], [number, b"OCoLC", *others])
