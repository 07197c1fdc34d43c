"""A file's rows on their way to the store, in a scratch database so that memory stays flat."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, groupby, islice
from operator import itemgetter
from typing import Any, NamedTuple

from storage.errors import StoreError
from storage.ids.lookup import AND

# An id, its barcodes and its bib ids, several being joined by AND.
# None is a bib id that the file says nothing about.
Entry = tuple[str, str, str | None]
Numbered = tuple[int, str, str, str | None]  # an entry, after the number of its row

_AT_ONCE = 200  # rows in one statement, which takes half the time of one statement for each


class Clash(NamedTuple):
    row: int
    earlier_row: int
    value: str


class Staging:
    def __init__(self, scratch: sqlite3.Connection) -> None:
        self._scratch = scratch
        self._ids_repeat = False
        scratch.executescript("""
            PRAGMA journal_mode=OFF;
            PRAGMA secure_delete=OFF;
            PRAGMA cache_size=-16000;
            CREATE TABLE given (row INTEGER PRIMARY KEY, id TEXT, barcode TEXT, bib_id TEXT);
            CREATE TABLE labels (label TEXT, kind TEXT, id TEXT);
        """)

    def fill(self, rows: Iterable[Numbered]) -> int:
        """Take each row's number and entry. Returns how many different ids there are."""
        self._insert("given", rows)
        self._scratch.execute("CREATE INDEX by_id ON given (id, row, barcode, bib_id)")
        self._scratch.execute("CREATE INDEX by_barcode ON given (barcode)")
        counts = self._scratch.execute("SELECT count(*), count(DISTINCT id) FROM given").fetchone()
        self._ids_repeat = counts[0] > counts[1]
        return int(counts[1])

    def conflicting_ids(self) -> Iterator[Clash]:
        """Rows that give an id another barcode than its first row does."""
        return self._clashes("id", "barcode") if self._ids_repeat else iter(())

    def shared_barcodes(self) -> Iterator[Clash]:
        """Rows that give a barcode to another id than its first row does."""
        return self._clashes("barcode", "id")

    def entries(self, size: int) -> Iterator[list[Entry]]:
        """One for each id, in order. An id's later rows add their bibs to its first."""
        rows = self._scratch.execute("SELECT id, barcode, bib_id FROM given ORDER BY id, row")
        merged = _merged(rows) if self._ids_repeat else rows
        while chunk := list(islice(merged, size)):
            yield chunk

    def has(self, id: str) -> bool:
        return bool(self._scratch.execute("SELECT 1 FROM given WHERE id = ?", [id]).fetchone())

    def add_labels(self, labels: Iterable[tuple[str, str, str]]) -> None:
        """Each is a plain label, a kind and an id."""
        self._insert("labels", labels)

    def labels(self, size: int) -> Iterator[list[tuple[str, str, str]]]:
        """In order, so that storing a chunk touches few of the store's pages."""
        cursor = self._scratch.execute("SELECT * FROM labels ORDER BY label")
        while chunk := cursor.fetchmany(size):
            yield chunk

    def _insert(self, table: str, rows: Iterable[tuple[Any, ...]]) -> None:
        rows = iter(rows)
        while some := list(islice(rows, _AT_ONCE)):
            marks = ",".join([f"({','.join('?' * len(some[0]))})"] * len(some))
            self._scratch.execute(f"INSERT INTO {table} VALUES {marks}", [*chain(*some)])

    def _clashes(self, column: str, other: str) -> Iterator[Clash]:
        query = f"""
            SELECT later.row, first.row, first.{column}
            FROM (SELECT min(row) AS row FROM given GROUP BY {column} HAVING count(*) > 1) repeated
            CROSS JOIN given first ON first.row = repeated.row
            CROSS JOIN given later ON later.{column} = first.{column}
            WHERE later.{other} != first.{other} ORDER BY later.row
        """
        return map(Clash._make, self._scratch.execute(query))


def _merged(rows: Iterable[Entry]) -> Iterator[Entry]:
    for _, same_id in groupby(rows, itemgetter(0)):
        first, *others = same_id
        if any(row[2] for row in others):
            bibs = AND.join(row[2] or "" for row in (first, *others)).split(AND)
            first = first[0], first[1], AND.join(dict.fromkeys(filter(None, bibs)))
        yield first


@contextmanager
def staging() -> Iterator[Staging]:
    # With no name, SQLite makes a private file and unlinks it at once: a kill leaves nothing.
    scratch = sqlite3.connect("")
    try:
        yield Staging(scratch)
    except sqlite3.Error as error:
        raise StoreError(
            f"the import's temporary file failed: {error}. Set TMPDIR to a folder with more room"
        ) from None
    finally:
        scratch.close()
