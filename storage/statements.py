"""The few statements that run for every request, sent straight to the driver.

SQLAlchemy still writes the queries, once. Its execution path is skipped because it costs several
times what these statements do.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import chain
from operator import itemgetter
from typing import Any

import orjson
from sqlalchemy import ColumnElement, Connection, Executable, Table, bindparam
from sqlalchemy.exc import DBAPIError
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from storage.rows import Row

_MOST_ROWS = 32  # each count of rows is another statement for SQLite to prepare and keep
_MOST_IMPORTED = 200


def execute(connection: Connection, sql: str, values: Any = ()) -> list[Any]:
    """Raises what SQLAlchemy would."""
    dialect, driver = connection.dialect, connection.connection
    if not connection.in_transaction():
        connection.begin()  # or SQLAlchemy would not know that there is anything to end
    try:
        cursor = driver.cursor()
        cursor.execute(sql, values)
        return list(cursor.fetchall()) if cursor.description else []
    except dialect.loaded_dbapi.Error as error:
        if cut := dialect.is_disconnect(error, driver, None):
            connection.invalidate()
            connection.engine.dispose()  # the pool's other connections were cut with it
        base = dialect.loaded_dbapi.Error
        raise DBAPIError.instance(sql, None, error, base, connection_invalidated=cut) from None


def parameter_mark(connection: Connection) -> str:
    return "?" if connection.dialect.paramstyle == "qmark" else "%s"


class _Among(FunctionElement[Any]):
    inherit_cache = True


@compiles(_Among, "sqlite")
def _among_json(among: _Among, compiler: SQLCompiler, **options: Any) -> str:
    column, values = (compiler.process(clause, **options) for clause in among.clauses)
    return f"{column} IN (SELECT value FROM json_each({values}))"


@compiles(_Among)
def _among_array(among: _Among, compiler: SQLCompiler, **options: Any) -> str:
    column, values = (compiler.process(clause, **options) for clause in among.clauses)
    return f"{column} = ANY(CAST({values} AS text[]))"


def among(column: ColumnElement[str], name: str) -> ColumnElement[bool]:
    """For a `Query`: IN, with the whole list as one parameter, so that its SQL never varies."""
    return _Among(column, bindparam(name))


class Query:
    def __init__(self, statement: Executable) -> None:
        self._statement: Any = statement
        self._compiled: dict[str, SQLCompiler] = {}

    def rows(self, connection: Connection, values: Mapping[str, Any]) -> list[Any]:
        dialect = connection.dialect
        if dialect.name not in self._compiled:
            self._compiled[dialect.name] = self._statement.compile(dialect=dialect)
        compiled = self._compiled[dialect.name]
        if compiled.positiontup is None:
            return execute(connection, compiled.string, values)
        given = [values[name] for name in compiled.positiontup]
        plain = [orjson.dumps(v).decode() if isinstance(v, list) else v for v in given]
        return execute(connection, compiled.string, plain)


class Bulk:
    """Inserts rows. With `replacing`, a row whose id exists has those columns replaced.

    Not `executemany`: SQLite's driver gives up the interpreter's lock for each of its rows, and
    winning it back from a busy event loop costs more than the row does. PostgreSQL gets all rows
    as one JSON value, because its driver parses a statement of many parameters anew each time.
    """

    def __init__(self, table: Table, replacing: Sequence[str] = ()) -> None:
        columns = table.c.keys()
        changes = ", ".join(f"{column} = excluded.{column}" for column in replacing)
        insert = f"INSERT INTO {table.name} ({', '.join(columns)})"
        conflict = f"ON CONFLICT (id) DO UPDATE SET {changes}" if changes else ""
        marks = f"({', '.join('?' * len(columns))})"
        self._values = itemgetter(*columns)
        self._from_values = cache(lambda n: f"{insert} VALUES {', '.join([marks] * n)} {conflict}")
        self._from_json = (
            f"{insert} SELECT {', '.join(columns)}"
            f" FROM json_populate_recordset(NULL::{table.name}, %s) {conflict}"
        )

    def execute(self, connection: Connection, rows: Sequence[Row]) -> None:
        if rows and connection.dialect.name == "postgresql":
            execute(connection, self._from_json, [orjson.dumps(rows).decode()])
            return
        for start in range(0, len(rows), _MOST_ROWS):
            some = rows[start : start + _MOST_ROWS]
            values = [value for row in some for value in self._values(row)]
            execute(connection, self._from_values(len(some)), values)


def insert_many(
    connection: Connection,
    table: Table,
    common: Row,
    columns: Sequence[str],
    rows: Sequence[tuple[Any, ...]],
    on_conflict: str = "",
) -> None:
    """Insert thousands of rows, which have the values of `common` and their own for `columns`."""
    mark = parameter_mark(connection)
    start = (
        f"INSERT INTO {table.name} ({', '.join([*common, *columns])})"
        f" SELECT {f'{mark}, ' * len(common)}given.* FROM (VALUES"
    )
    one = f"({','.join([mark] * len(columns))})"
    for first in range(0, len(rows), _MOST_IMPORTED):
        some = rows[first : first + _MOST_IMPORTED]
        sql = f"{start} {','.join([one] * len(some))}) AS given WHERE true {on_conflict}"
        execute(connection, sql, [*common.values(), *chain(*some)])
