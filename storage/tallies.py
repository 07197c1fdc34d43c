"""Small numbers that the rules keep across transactions, such as a count of cancellations."""

from __future__ import annotations

from collections.abc import Mapping

from sqlalchemy import Connection, bindparam, delete, insert, select

from storage.schema import settings
from storage.statements import Query

PREFIX = "tally "
_ALL = Query(select(settings).where(settings.c.name.like(bindparam("pattern"))))


def read(connection: Connection) -> dict[str, int]:
    rows = _ALL.rows(connection, {"pattern": f"{PREFIX}%"})
    return {name.removeprefix(PREFIX): int(value) for name, value in rows}


def write(connection: Connection, changed: Mapping[str, int]) -> None:
    """Zero is not stored."""
    for name, value in changed.items():
        connection.execute(delete(settings).where(settings.c.name == PREFIX + name))
        if value:
            connection.execute(insert(settings).values(name=PREFIX + name, value=str(value)))
