"""Queries in CQL, FOLIO's query language, in which a value is never more than text. No I/O."""

import re
from collections.abc import Iterable, Iterator
from urllib.parse import quote

NOBODY = "00000000-0000-4000-8000-000000000000"  # an id that no record has
OPEN_LOAN = 'status.name=="Open"'
OPEN_REQUEST = 'status=="Open*"'

# Okapi takes URLs of 4,096 bytes. The rest is for the host, the path and the other clauses.
_ROOM = 3400
_AT_A_TIME = 50


def can_ask_for(value: str) -> bool:
    """No record has any other barcode, and FOLIO would answer some of them with an error."""
    return bool(value.strip()) and value.isprintable() and _size(value) <= _ROOM


def equals(index: str, *values: str) -> str:
    """The records that have one of these values."""
    terms = " or ".join(map(_term, values))
    return f"{index}==({terms})" if len(values) > 1 else f"{index}=={terms}"


def both(*clauses: str) -> str:
    return " and ".join(clauses)


def batches(values: Iterable[str]) -> Iterator[list[str]]:
    """The values, in lots that each fit one query."""
    batch: list[str] = []
    room = _ROOM
    for value in values:
        size = _size(value)
        if batch and (size > room or len(batch) == _AT_A_TIME):
            yield batch
            batch, room = [], _ROOM
        batch.append(value)
        room -= size
    if batch:
        yield batch


def _term(value: str) -> str:
    return '"' + re.sub(r'[\\"*?^]', r"\\\g<0>", value) + '"'


def _size(value: str) -> int:
    return len(quote(f"{_term(value)} or ", safe=""))
