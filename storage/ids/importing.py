"""Loading ids in bulk, all or nothing, beside a running daemon.

One long transaction would keep SQLite's only write lock from the daemon. So rows go in as a
hidden batch, in short transactions, and one last small one publishes them (see schema.py).
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from sqlalchemy import Column, ColumnElement, Connection, delete, exists, func, insert, select, text

from storage.database import Database
from storage.ids.changes import Comparison, Counts
from storage.ids.lookup import ISSUED, LABELS_CHANGED_AT, IdRecord
from storage.ids.staging import Entry, Staging, staging
from storage.ids.turns import turn
from storage.schema import ids, imports, labels, settings
from storage.statements import execute, insert_many

__all__ = ["CHUNK", "Counts", "Progress", "has_ids", "importer"]

CHUNK = 2000

# As EXISTS, PostgreSQL may plan this as a join that reads the whole table for each chunk.
_OTHER = ids.alias("other")
_SUPERSEDED = ids.c.batch < (
    select(func.max(_OTHER.c.batch))
    .where(*(_OTHER.c[name] == ids.c[name] for name in ("ils", "kind", "id")))
    .scalar_subquery()
)

Progress = Callable[[str, float], None]  # a stage, and how much of it is done, from 0 to 1


def has_ids(connection: Connection, ils: str, kind: str) -> bool:
    published = ids.c.batch.not_in(select(imports.c.batch))
    of_kind = (ids.c.ils == ils) & (ids.c.kind == kind)
    return bool(connection.scalar(select(exists().where(of_kind, published))))


@contextmanager
def importer(database: Database, on_wait: Callable[[], None] = lambda: None) -> Iterator[Importer]:
    """Whoever has the turn knows that any unfinished batch is a dead import's."""
    with turn(database, on_wait) as confirm_turn, database.reading() as connection:
        connection.detach()  # its settings are not for whoever would use it next
        yield Importer(database, connection, confirm_turn)


class Importer:
    def __init__(
        self, database: Database, connection: Connection, confirm_turn: Callable[[], object]
    ) -> None:
        self._database = database
        self._connection = connection
        self._confirm_turn = confirm_turn

    def load_entries(
        self, ils: str, kind: str, entries: Iterable[Entry], progress: Progress
    ) -> Counts:
        """An id that comes again is on another bib too. Its first barcode stands."""
        with staging() as staged:
            total = staged.fill((number, *entry) for number, entry in enumerate(entries))
            return self.load(ils, kind, staged, total, progress)

    def load(self, ils: str, kind: str, staged: Staging, total: int, progress: Progress) -> Counts:
        self._remove_unfinished()
        with (connection := self._connection).begin():
            comparison = Comparison(ils, kind, staged, has_ids(connection, ils, kind))
        batch = compared = new_labels = stored = 0
        for entries in staged.entries(CHUNK):
            with connection.begin():
                changes = comparison.of(connection, entries)
            if changes.records:
                batch = batch or self._open_batch(ils, kind)
                with self.briefly(durably=False):
                    common = {"ils": ils, "batch": batch}
                    columns = ("kind", *IdRecord._fields)
                    insert_many(connection, ids, common, columns, changes.records)
                staged.add_labels(changes.labels)
                new_labels += len(changes.labels)
            progress("Comparing", (compared := compared + len(entries)) / total)
        for chunk in staged.labels(CHUNK):
            with self.briefly(durably=False):
                insert_many(connection, labels, common, ("label", "kind", "id"), chunk)
            progress("Storing", (stored := stored + len(chunk)) / new_labels)
        if batch:
            self._publish(batch, comparison.relabelled)
        # Even with nothing changed: the last import may have been killed just after it published.
        if comparison.counts.added < total:
            for n in self._remove(ids.c.id, ils, kind, _SUPERSEDED):
                progress("Tidying", n / max(comparison.counts.updated, n))
        return comparison.counts

    def _open_batch(self, ils: str, kind: str) -> int:
        with self._connection.begin():
            batch: int = (self._connection.scalar(select(func.max(ids.c.batch))) or 0) + 1
        with self.briefly():
            self._connection.execute(insert(imports), {"ils": ils, "kind": kind, "batch": batch})
        return batch

    def _publish(self, batch: int, relabelled: bool) -> None:
        connection = self._connection
        with self.briefly():
            if not self._database.path:  # or lookups are planned for the old size
                connection.execute(text("ANALYZE ids, labels"))
            if relabelled:
                connection.execute(delete(settings).where(settings.c.name == LABELS_CHANGED_AT))
                stamp = {"name": LABELS_CHANGED_AT, "value": repr(time.time())}
                connection.execute(insert(settings), stamp)
            connection.execute(delete(imports).where(imports.c.batch == batch))

    def _remove_unfinished(self) -> None:
        with self._connection.begin():
            dead = self._connection.execute(select(imports)).all()
        for row in dead:
            for key in (labels.c.label, ids.c.id):
                for _ in self._remove(key, row.ils, row.kind, key.table.c.batch == row.batch):
                    pass
            with self.briefly():  # last, because this would publish any row that was left
                self._connection.execute(delete(imports).where(imports.c.batch == row.batch))

    def _remove(
        self, key: Column[str], ils: str, kind: str, which: ColumnElement[bool]
    ) -> Iterator[int]:
        """Search without the write lock, and delete by key. Yields the running total."""
        table, removed = key.table, 0
        for each in (kind, ISSUED) if kind == "patron" else (kind,):
            after, these = "", (table.c.ils == ils) & (table.c.kind == each) & which
            while True:
                page = select(key).where(these, key > after).order_by(key).limit(CHUNK)
                with self._connection.begin():
                    found = self._connection.scalars(page).all()
                if not found:
                    break
                with self.briefly():
                    self._connection.execute(delete(table).where(these, key.in_(found)))
                after, removed = found[-1], removed + len(found)
                yield removed

    @contextmanager
    def briefly(self, *locks: str, durably: bool = True) -> Iterator[Connection]:
        """One write, and then a gap if a daemon may be waiting.

        SQLite has no queue for its lock. A waiting writer looks again after about as long as
        it has waited, and at least every 0.1 s, so a gap of that length lets the daemon in.
        """
        began = time.monotonic()
        with self._connection.begin():
            if self._database.path:  # a sync covers all the commits before it
                execute(self._connection, f"PRAGMA synchronous={'FULL' if durably else 'NORMAL'}")
            self._database.begin(self._connection, locks)
            yield self._connection
            self._confirm_turn()
        if self._database.is_claimed():
            time.sleep(min(time.monotonic() - began, 0.11))
