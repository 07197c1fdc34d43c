"""Moving a stopped SQLite store to PostgreSQL."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, Row, Table, delete, exists, insert, select, text

from storage.database import Database
from storage.errors import StoreError, StoreInUse
from storage.ids.importing import importer
from storage.opening import require_todays_format
from storage.schema import settings
from storage.tables import metadata

_CHUNK = 1000


def copy_store(source: Database, target: Database) -> dict[str, int]:
    """Copy every row, or none. Returns how many each table has.

    The target is read back and compared before it is committed.
    """
    if not source.path or target.path:
        raise StoreError("the source must be a SQLite store, and the target a PostgreSQL database")
    require_todays_format(source)
    try:
        source.claim_for_daemon()
    except StoreInUse:
        raise StoreError(f"a daemon is using {source.name}. Stop it, then copy") from None
    if target.format() is None:
        target.migrate()
    require_todays_format(target)
    tables = metadata.sorted_tables
    with importer(source), source.reading() as old, target.writing() as new:
        source.begin(old)  # no command can change the source until the copy is done
        new.execute(text(f"LOCK TABLE {', '.join(t.name for t in tables)} IN EXCLUSIVE MODE"))
        for table in tables:
            if table is not settings and new.scalar(select(exists().select_from(table))):
                raise StoreError(f"{target.name} already holds {table.name}; use an empty database")
        new.execute(delete(settings))  # the source's signing key keeps issued tokens valid
        return {table.name: _copy_table(table, old, new) for table in tables}


def _copy_table(table: Table, old: Connection, new: Connection) -> int:
    count = digest = 0
    for rows in _chunks(old, table):
        new.execute(insert(table), [row._asdict() for row in rows])
        count, digest = count + len(rows), digest + _digest(rows)
    if digest != sum(map(_digest, _chunks(new, table))):
        raise StoreError(f"the copy of {table.name} differs from the source, so nothing was kept")
    return count


def _chunks(connection: Connection, table: Table) -> Iterator[Sequence[Row[Any]]]:
    return connection.execute(select(table).execution_options(yield_per=_CHUNK)).partitions()


def _digest(rows: Sequence[Row[Any]]) -> int:
    """A sum, because the two databases sort text differently."""
    return sum(int.from_bytes(hashlib.sha256(repr(tuple(r)).encode()).digest()) for r in rows)
