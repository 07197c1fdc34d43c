"""Loading ids in bulk, all or nothing, beside a running daemon.

One long transaction would keep SQLite's only write lock from the daemon. So rows go in as a
hidden batch, in short transactions, and one last small one publishes them (see schema.py).
"""

from __future__ import annotations

import fcntl
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from attrs import define
from sqlalchemy import ColumnElement, Connection, delete, exists, func, insert, select, text

from storage.database import Database
from storage.ids.lookup import by_ids
from storage.ids.staging import Staging
from storage.schema import ids, imports

CHUNK = 2000
_RETRY = 0.2

# The table's own number tells apart stores that share a PostgreSQL database.
_TRY_LOCK = text("SELECT pg_try_advisory_lock(CAST(CAST('imports' AS regclass) AS integer), 1)")

# As EXISTS, PostgreSQL may plan this as a join that reads the whole table for each chunk.
_OTHER = ids.alias("other")
_SUPERSEDED = ids.c.batch < (
    select(func.max(_OTHER.c.batch))
    .where(*(_OTHER.c[name] == ids.c[name] for name in ("ils", "kind", "id")))
    .scalar_subquery()
)

Progress = Callable[[str, float], None]  # a stage, and how much of it is done, from 0 to 1


@define
class Counts:
    added: int = 0
    updated: int = 0
    unchanged: int = 0


def has_ids(connection: Connection, ils: str, kind: str) -> bool:
    published = ids.c.batch.not_in(select(imports.c.batch))
    return bool(connection.scalar(select(exists().where(_of(ils, kind), published))))


@contextmanager
def importer(database: Database, on_wait: Callable[[], None] = lambda: None) -> Iterator[Importer]:
    """Imports take turns, under a lock that ends with its process.

    So whoever holds it knows that any unfinished batch is a dead one's.
    """
    with database.reading() as connection, _lock(database, connection) as try_lock:
        if not try_lock():
            on_wait()
            while not try_lock():
                time.sleep(_RETRY)
        yield Importer(database, connection)


@contextmanager
def _lock(database: Database, connection: Connection) -> Iterator[Callable[[], bool]]:
    def try_session() -> bool:
        with connection.begin():
            return bool(connection.scalar(_TRY_LOCK))

    def try_file() -> bool:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    if database.path:
        file = os.open(f"{database.path}.import.lock", os.O_CREAT | os.O_RDONLY, 0o644)
        try:
            yield try_file
        finally:
            os.close(file)
    else:
        connection.detach()  # so that closing it ends the session, and with it the lock
        yield try_session


class Importer:
    """It keeps to the connection that holds the lock: if one is lost, so is the other."""

    def __init__(self, database: Database, connection: Connection) -> None:
        self._database = database
        self._connection = connection

    def load(self, ils: str, kind: str, staged: Staging, total: int, progress: Progress) -> Counts:
        self._remove_unfinished()
        counts = self._compare(ils, kind, staged, lambda n: progress("Comparing", n / total))
        if changed := counts.added + counts.updated:
            self._publish(ils, kind, staged, lambda n: progress("Storing", n / changed))
        # Even with nothing new: the last import may have been killed just after it published.
        for n in self._remove(_of(ils, kind) & _SUPERSEDED):
            progress("Tidying", n / max(counts.updated, n))
        return counts

    def _compare(self, ils: str, kind: str, staged: Staging, done: Callable[[int], None]) -> Counts:
        counts = Counts()
        for chunk in staged.entries(CHUNK):
            with self._connection.begin():
                known = by_ids(self._connection, ils, kind, [entry[0] for entry in chunk])
            changes = []
            for id, barcode, bib_id in chunk:
                old = known.get(id)
                new = id, barcode, (old.bib_id if old else "") if bib_id is None else bib_id
                if new == old:
                    counts.unchanged += 1
                    continue
                counts.added += old is None
                counts.updated += old is not None
                changes.append(new)
            staged.add_changes(changes)
            done(counts.added + counts.updated + counts.unchanged)
        return counts

    def _publish(self, ils: str, kind: str, staged: Staging, done: Callable[[int], None]) -> None:
        connection, stored = self._connection, 0
        with connection.begin():
            batch = (connection.scalar(select(func.max(ids.c.batch))) or 0) + 1
        common = {"ils": ils, "kind": kind, "batch": batch}
        with self._briefly():
            connection.execute(insert(imports), common)
        for chunk in staged.changes(CHUNK):
            rows = [{**common, "id": id, "barcode": code, "bib_id": bib} for id, code, bib in chunk]
            with self._briefly():
                connection.execute(insert(ids), rows)
            done(stored := stored + len(rows))
        with self._briefly():
            if not self._database.path:
                connection.execute(text("ANALYZE ids"))  # or lookups are planned for the old size
            connection.execute(delete(imports).where(imports.c.batch == batch))

    def _remove_unfinished(self) -> None:
        with self._connection.begin():
            dead = self._connection.execute(select(imports)).all()
        for row in dead:
            for _ in self._remove(_of(row.ils, row.kind) & (ids.c.batch == row.batch)):
                pass
            with self._briefly():  # last, because this would publish any row that was left
                self._connection.execute(delete(imports).where(imports.c.batch == row.batch))

    def _remove(self, which: ColumnElement[bool]) -> Iterator[int]:
        """Search without the write lock, and delete by key. Yields the running total."""
        after, removed = "", 0
        while True:
            page = select(ids.c.id).where(which, ids.c.id > after).order_by(ids.c.id).limit(CHUNK)
            with self._connection.begin():
                found = self._connection.scalars(page).all()
            if not found:
                return
            with self._briefly():
                self._connection.execute(delete(ids).where(which, ids.c.id.in_(found)))
            after, removed = found[-1], removed + len(found)
            yield removed

    @contextmanager
    def _briefly(self) -> Iterator[None]:
        """One write, then a gap.

        SQLite has no queue for its lock. A waiting writer looks again after about as long as
        it has waited, and at least every 0.1 s, so a gap of that length lets the daemon in.
        """
        began = time.monotonic()
        with self._connection.begin():
            self._database.begin(self._connection)
            yield
        if self._database.path:
            time.sleep(min(time.monotonic() - began, 0.11))


def _of(ils: str, kind: str) -> ColumnElement[bool]:
    return (ids.c.ils == ils) & (ids.c.kind == kind)
