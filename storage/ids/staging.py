"""A file's rows on their way to the store, in a scratch database so that memory stays flat."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from storage.errors import StoreError

# An id, its barcode and its bib id. None is a bib id that the file says nothing about.
Entry = tuple[str, str, str | None]


class Clash(NamedTuple):
    row: int
    earlier_row: int
    value: str


class Staging:
    def __init__(self, scratch: sqlite3.Connection) -> None:
        self._scratch = scratch
        scratch.executescript("""
            PRAGMA journal_mode=OFF;
            CREATE TABLE given (row INTEGER PRIMARY KEY, id TEXT, barcode TEXT, bib_id TEXT);
            CREATE TABLE changes (id TEXT, barcode TEXT, bib_id TEXT);
        """)

    def fill(self, rows: Iterable[tuple[int, str, str, str | None]]) -> int:
        """Take each row's number and entry. Returns how many different ids there are."""
        self._scratch.executemany("INSERT INTO given VALUES (?, ?, ?, ?)", rows)
        self._scratch.execute("CREATE INDEX by_id ON given (id, barcode, bib_id)")
        self._scratch.execute("CREATE INDEX by_barcode ON given (barcode, id)")
        return int(self._scratch.execute("SELECT count(DISTINCT id) FROM given").fetchone()[0])

    def conflicting_ids(self) -> Iterator[Clash]:
        """Rows that say something else about an id than its first row does."""
        return self._clashes("id", "later.barcode != first.barcode OR later.bib_id != first.bib_id")

    def shared_barcodes(self) -> Iterator[Clash]:
        """Rows that give a barcode to another id than its first row does."""
        return self._clashes("barcode", "later.id != first.id")

    def entries(self, size: int) -> Iterator[list[Entry]]:
        return self._chunks("SELECT DISTINCT id, barcode, bib_id FROM given ORDER BY id", size)

    def add_changes(self, entries: Iterable[Entry]) -> None:
        self._scratch.executemany("INSERT INTO changes VALUES (?, ?, ?)", entries)

    def changes(self, size: int) -> Iterator[list[Entry]]:
        return self._chunks("SELECT * FROM changes", size)

    def _chunks(self, query: str, size: int) -> Iterator[list[Entry]]:
        cursor = self._scratch.execute(query)
        while chunk := cursor.fetchmany(size):
            yield chunk

    def _clashes(self, column: str, differs: str) -> Iterator[Clash]:
        query = f"""
            SELECT later.row, first.row, first.{column}
            FROM (SELECT min(row) AS row FROM given GROUP BY {column} HAVING count(*) > 1) repeated
            CROSS JOIN given first ON first.row = repeated.row
            CROSS JOIN given later ON later.{column} = first.{column}
            WHERE {differs} ORDER BY later.row
        """
        return map(Clash._make, self._scratch.execute(query))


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
