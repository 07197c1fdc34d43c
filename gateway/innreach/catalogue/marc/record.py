"""A MARC record, kept close to its bytes because most of its fields are only passed on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

SUBFIELD = b"\x1f"
END_OF_FIELD = b"\x1e"
END_OF_RECORD = b"\x1d"


class BadExport(Exception):
    """A file cannot be trusted, so nothing may be taken from it."""


class Record(NamedTuple):
    """A field is UTF-8: its indicators and subfields as in ISO 2709, without the terminator."""

    leader: bytes
    tags: Sequence[bytes]
    fields: Sequence[bytes]
    size: int = 0  # in an ISO 2709 file

    def first(self, tag: bytes) -> bytes:
        return self.fields[self.tags.index(tag)] if tag in self.tags else b""

    def all(self, tag: bytes) -> list[bytes]:
        count = self.tags.count(tag)
        if not count:
            return []
        start = self.tags.index(tag)
        if self.tags[start : start + count].count(tag) == count:  # side by side, as is usual
            return list(self.fields[start : start + count])
        return [field for each, field in zip(self.tags, self.fields, strict=True) if each == tag]


class Damaged(NamedTuple):
    """Stands for a record that cannot be read, between others that can."""

    why: str


def subfield(field: bytes, code: bytes) -> str:
    """The first subfield with this code, or nothing."""
    return field.partition(SUBFIELD + code)[2].partition(SUBFIELD)[0].decode().strip()
