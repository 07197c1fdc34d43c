"""An export on its way to the store, in a scratch database so that memory stays flat."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, NamedTuple

from storage.errors import StoreError
from storage.labels import plain

_AT_ONCE = 100  # rows in one statement

Skip = Callable[[str, str, str], None]  # "bib" or "item", the reason, and which one


class StagedBib(NamedTuple):
    number: int  # rises through the files
    id: str
    exported_id: str
    gone: bool  # the export says that it is deleted or hidden
    cut: bool  # it may have more items than the export shows
    fault: str  # why it cannot be contributed, if it cannot
    digest: str


class StagedItem(NamedTuple):
    record: int  # its bib's number
    bib_id: str
    id: str
    barcode: str
    info: str | None  # None if it is excluded
    id_is_barcode: bool
    exported_at: float


class Staging:
    """Rows are added as they are read. `changes.py` then reduces them to one for each id."""

    def __init__(self, scratch: sqlite3.Connection) -> None:
        self.scratch = scratch
        scratch.create_function("plain", 1, plain, deterministic=True)
        scratch.executescript("""
            PRAGMA page_size=16384; PRAGMA journal_mode=OFF; PRAGMA cache_size=-32000;
            CREATE TABLE marc (number INTEGER PRIMARY KEY, data);
            CREATE TABLE bibs (
                number INTEGER PRIMARY KEY, id, exported_id, gone, cut, fault, digest
            );
            CREATE TABLE items (record, bib_id, id, barcode, info, id_is_barcode, exported_at);
            BEGIN;
        """)

    def add(
        self,
        bibs: Sequence[tuple[Any, ...]],
        marc: Sequence[tuple[int, bytes]],
        items: Sequence[tuple[Any, ...]],
    ) -> None:
        for table, rows in (("bibs", bibs), ("marc", marc), ("items", items)):
            self.insert(table, rows)

    def insert(self, table: str, rows: Sequence[Sequence[Any]]) -> None:
        for start in range(0, len(rows), _AT_ONCE):
            some = rows[start : start + _AT_ONCE]
            marks = ",".join([f"({','.join('?' * len(some[0]))})"] * len(some))
            self.scratch.execute(f"INSERT INTO {table} VALUES {marks}", [*chain(*some)])

    def run(self, script: str, **values: object) -> None:
        for statement in script.split(";"):
            self.scratch.execute(statement, values)

    def rows(self, query: str, *values: object) -> sqlite3.Cursor:
        return self.scratch.execute(query, values)

    def count(self, rows: str) -> int:
        return int(self.scratch.execute(f"SELECT count(*) FROM {rows}").fetchone()[0])

    def chunks(self, query: str, size: int, *values: object) -> Iterator[list[Any]]:
        cursor = self.scratch.execute(query, values)
        while chunk := cursor.fetchmany(size):
            yield chunk


@contextmanager
def staging() -> Iterator[Staging]:
    # With no name, SQLite makes a private file and unlinks it at once: a kill leaves nothing.
    scratch = sqlite3.connect("", isolation_level=None)
    try:
        yield Staging(scratch)
    except sqlite3.Error as error:
        raise StoreError(
            f"the load's temporary file failed: {error}. Set TMPDIR to a folder with more room"
        ) from None
    finally:
        scratch.close()
