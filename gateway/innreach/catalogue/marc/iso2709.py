"""ISO 2709, the binary form of MARC.

Real exports get lengths and offsets wrong, so reading goes by the terminators alone, and takes
little but the tags from the directory.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate
from struct import Struct

from gateway.innreach.catalogue.marc.charsets import to_utf8
from gateway.innreach.catalogue.marc.record import (
    END_OF_FIELD,
    END_OF_RECORD,
    BadExport,
    Damaged,
    Record,
)

MAX_RECORD = 99_999
MAX_FIELD = 9_999  # with its terminator
LEADER = 24
ENTRY = 12
BETWEEN_RECORDS = b"\r\n\t \0\x1a\xef\xbb\xbf"  # line ends, padding and a byte-order mark
_MOST_DAMAGED = 1000  # in a row
_UNFIT_IN_A_LEADER = re.compile(rb"[^0-9A-Za-z ]")


def read(blocks: Iterable[bytes], encoding: str) -> Iterator[Record | Damaged]:
    unfinished: list[bytes] = []
    damaged = 0
    for block in blocks:
        unfinished.append(block)
        if END_OF_RECORD not in block:
            continue
        *whole, rest = b"".join(unfinished).split(END_OF_RECORD)
        unfinished = [rest]
        for data in whole:
            record = _parse(data.lstrip(BETWEEN_RECORDS), encoding)
            damaged = 0 if isinstance(record, Record) else damaged + 1
            if damaged > _MOST_DAMAGED:
                raise BadExport(f"more than {_MOST_DAMAGED:,} records in a row are damaged")
            yield record
    if b"".join(unfinished).strip(BETWEEN_RECORDS):
        raise BadExport("it is cut off in the middle of a record")


def write(leader: bytes, tags: Sequence[bytes], fields: Sequence[bytes]) -> bytes:
    """The caller sees to it that everything fits: see `size`."""
    lengths = [len(field) + 1 for field in fields]
    offsets = list(accumulate(lengths, initial=0))
    base = LEADER + ENTRY * len(tags) + 1
    total = base + offsets.pop() + 1
    entries: list[object] = [None] * (3 * len(tags))
    entries[0::3], entries[1::3], entries[2::3] = tags, lengths, offsets
    leader = _UNFIT_IN_A_LEADER.sub(b" ", leader)
    head = b"%05d%ba22%05d%b4500" % (total, leader[5:9], base, leader[17:20])
    directory = (b"%b%04d%05d" * len(tags)) % tuple(entries)
    return END_OF_FIELD.join([head + directory, *fields, END_OF_RECORD])


def size(fields: Sequence[bytes]) -> int:
    return LEADER + 2 + sum(map(len, fields)) + (ENTRY + 1) * len(fields)


def _parse(data: bytes, encoding: str) -> Record | Damaged:
    head, _, body = data.partition(END_OF_FIELD)
    if len(head) < LEADER + ENTRY:
        return Damaged("it has no leader and directory")
    body = body.removesuffix(END_OF_FIELD)
    fields = to_utf8(body, encoding).split(END_OF_FIELD)
    if len(head) == LEADER + ENTRY * len(fields):
        entries = _directory(len(fields)).unpack(head)
        tags, offsets = entries[::2], list(entries[1::2])
        if offsets != sorted(offsets) and len(data) < MAX_RECORD:  # past that, they may wrap
            tags = tuple(tag for _, tag in sorted(zip(offsets, tags, strict=True)))
    elif not (tags := _tags_of_a_swollen_directory(head, body.split(END_OF_FIELD))):
        return Damaged("its directory does not match its fields")
    return Record(head[:LEADER], tags, fields, len(data) + 1)


@lru_cache(256)
def _directory(entries: int) -> Struct:
    return Struct(f"{LEADER}x" + "3s4x5s" * entries)


def _tags_of_a_swollen_directory(head: bytes, fields: list[bytes]) -> tuple[bytes, ...]:
    """Koha gives a length or an offset as many digits as it needs."""
    tags, at, offset = [], LEADER, 0
    for field in fields:
        digits = max(4, len(str(len(field) + 1)))
        length = head[at + 3 : at + 3 + digits]
        if not length.isdigit():
            return ()
        tags.append(head[at : at + 3])
        at += 3 + digits + max(5, len(str(offset)))
        offset += int(length)
    return tuple(tags) if at == len(head) else ()
