"""Writing many rows with one statement.

`executemany` would be simpler. But SQLite's driver gives up the interpreter's lock for each row,
and winning it back from a busy event loop costs more than the row does.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from operator import itemgetter

from sqlalchemy import Connection, Table

from storage.rows import Row

_MOST_ROWS = 32  # each count of rows is another statement for the database to prepare and keep


class Bulk:
    """Inserts rows. With `replacing`, a row whose id exists has those columns replaced."""

    def __init__(self, table: Table, replacing: Sequence[str] = ()) -> None:
        self._table = table
        self._values = itemgetter(*table.c.keys())
        changes = ", ".join(f"{column} = excluded.{column}" for column in replacing)
        self._conflict = f" ON CONFLICT (id) DO UPDATE SET {changes}" if changes else ""
        self._sql = cache(self._write_sql)

    def execute(self, connection: Connection, rows: Sequence[Row]) -> None:
        mark = "?" if connection.dialect.paramstyle == "qmark" else "%s"
        for start in range(0, len(rows), _MOST_ROWS):
            some = rows[start : start + _MOST_ROWS]
            values = tuple([value for row in some for value in self._values(row)])
            connection.exec_driver_sql(self._sql(mark, len(some)), values)

    def _write_sql(self, mark: str, count: int) -> str:
        columns = self._table.c.keys()
        rows = ", ".join([f"({', '.join([mark] * len(columns))})"] * count)
        return (
            f"INSERT INTO {self._table.name} ({', '.join(columns)}) VALUES {rows}{self._conflict}"
        )
