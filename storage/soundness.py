"""Whether the store can still be used: all of its tables, and not only the one read last."""

from __future__ import annotations

from functools import cache
from typing import Any

from sqlalchemy import Connection, Index, Select, select, text

from storage.errors import StoreDamaged, StoreError
from storage.tables import metadata

_DENIED = text("""
    SELECT current_user, name, privilege
    FROM unnest(CAST(:tables AS text[])) AS name,
        unnest(ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE']) AS privilege
    WHERE NOT has_table_privilege(name, privilege)
""")


def probe(connection: Connection) -> None:
    """Quick at any size. Raises `StoreError`, or the database's own error."""
    if connection.dialect.name == "sqlite":
        connection.execute(_first_of_each())
    elif denied := connection.execute(_DENIED, {"tables": [*metadata.tables]}).all():
        user, table, _ = denied[0]
        privileges = ", ".join(row.privilege for row in denied if row.name == table)
        more = len({row.name for row in denied}) - 1
        raise StoreError(
            f"the database user {user} lacks {privileges} on the table {table}"
            + (f", and rights on {more} more" if more else "")
        )


def examine(connection: Connection) -> None:
    """As `probe`, and then read every page of a SQLite file."""
    probe(connection)
    if connection.dialect.name == "sqlite":
        verdict = connection.exec_driver_sql("PRAGMA quick_check(1)").scalar_one()
        if verdict != "ok":
            raise StoreDamaged(verdict.splitlines()[-1])


@cache
def _first_of_each() -> Select[*tuple[Any, ...]]:
    """Reads the first row of every table and every index."""

    def first_in(index: Index) -> Select[*tuple[Any, ...]]:
        query = select(index.columns[0]).order_by(*index.columns)
        condition = index.dialect_options["sqlite"]["where"]
        return query if condition is None else query.where(condition)

    # Asking for the last column keeps the database from answering out of an index.
    firsts = [
        select(table.c.values()[-1]).order_by(*table.primary_key)
        for table in metadata.sorted_tables
    ]
    firsts += [first_in(index) for table in metadata.sorted_tables for index in table.indexes]
    return select(*(query.limit(1).scalar_subquery() for query in firsts))
