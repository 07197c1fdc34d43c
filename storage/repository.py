"""A unit of work: what one caller reads and changes, stored whole or not at all."""

from __future__ import annotations

import itertools
import secrets
import time
from collections.abc import Callable
from typing import TypeVar

from attrs import frozen
from sqlalchemy import Connection, bindparam, select, update

from storage import rows, tallies
from storage.batch import DOCUMENTS, Batch
from storage.index.updating import forget_texts
from storage.records import IdKey, IdRow, Key, Line, Transaction
from storage.schema import history, transactions
from storage.states import TransactionType
from storage.trimming import trim_answer

T = TypeVar("T")
_T = transactions.c
# Taking a row that another daemon holds would only mean waiting to find its work done.
_FREE = DOCUMENTS.limit(bindparam("limit")).with_for_update(skip_locked=True)
_DUE = _FREE.where(_T.lane == bindparam("lane"), _T.due_at <= bindparam("now")).order_by(_T.due_at)
_CALLS = _FREE.where(_T.source == bindparam("source"), _T.call_due_at <= bindparam("now"))
_CALLS = _CALLS.order_by(_T.call_due_at)
_WATCH = _FREE.where(
    _T.ils == bindparam("ils"),
    _T.watch_rank == bindparam("rank"),
    _T.watch_at.between(bindparam("start"), bindparam("end")),
)
_WATCH = _WATCH.order_by(_T.watch_at)
_CLOSED = _FREE.where(_T.closed_at <= bindparam("before")).order_by(_T.closed_at)
_LEASED = [
    _FREE.where(queued.is_not(None), _T.lease.is_not(None)) for queued in (_T.lane, _T.call_due_at)
]
PLACEHOLDERS = select(_T.placeholder).where(_T.placeholder.is_not(None), _T.ils == bindparam("ils"))

_serial = itertools.count(secrets.randbelow(1024))


def id_at(moment: float) -> int:
    """Ids are microseconds and ten more bits: daemons make them alone, and they sort by time."""
    return int(moment * 1e6) << 10


def new_id() -> int:
    return id_at(time.time()) | next(_serial) % 1024


@frozen
class ReadSet:
    """What a unit will ask for, so that a whole batch can be locked and read at once.

    A unit may read more. But to rely on something being absent, it must name it here.
    """

    keys: tuple[Key, ...] = ()
    barcodes: tuple[str, ...] = ()
    ids: tuple[IdKey, ...] = ()
    tallies: bool = False  # it may add to one, so it takes turns with others that may


class Repository:
    """Change the records that it hands out, and they are stored.

    The work runs on the writer's thread, and runs again if its commit collides with another
    daemon's. So it must not touch anything but the unit.
    """

    def __init__(self, batch: Batch) -> None:
        self.now = time.time()
        self.changed: list[Transaction] = []  # filled by `finish`
        self.lines: list[tuple[Transaction, Line]] = []
        self._batch = batch
        self._loaded: dict[Key, tuple[Transaction, str | None]] = {}
        self._history: list[rows.Row] = []
        self._erased: list[int] = []
        self._others: list[Callable[[Connection], object]] = []
        self._tallies: dict[str, int] = {}

    def get(self, key: Key) -> Transaction | None:
        if key not in self._loaded:
            if (document := self._batch.document(key)) is None:
                return None
            self._loaded[key] = rows.read_transaction(document), document
        return self._loaded[key][0]

    def create(
        self, source: str, tracking_id: str | None, type: TransactionType, ils: str
    ) -> Transaction:
        """Without a tracking id, it gets one of ours."""
        number = new_id()
        txn = Transaction(
            id=number,
            source=source,
            tracking_id=tracking_id or f"{number:x}",
            type=type,
            ils=ils,
            created_at=self.now,
        )
        self._loaded[txn.key] = txn, None
        return txn

    def live(self, ils: str, barcode: str) -> list[Transaction]:
        """The live transactions with this barcode on the book or as placeholder, oldest first."""
        found = [txn for txn in self._all(self._batch.live_keys(barcode)) if txn.ils == ils]
        return sorted(found, key=lambda txn: txn.id)

    def id(self, key: IdKey) -> IdRow | None:
        return self._batch.id(key)

    def present_label(self, ils: str, kind: str, barcode: str) -> str:
        """Today's barcode of the "item" or "patron" that has this one, or last had it."""
        return self._batch.present_label(ils, kind, barcode)

    def placeholders_in_use(self, ils: str) -> set[str]:
        """In their plain form. If two daemons take the same free one, one of them runs again."""
        self._batch.flush()
        return set(self._batch.connection.scalars(PLACEHOLDERS, {"ils": ils}))

    def with_due_jobs(self, lane: str, limit: int) -> list[Transaction]:
        system, _, name = lane.partition(":")
        query, which = (_CALLS, {"source": name}) if system == "central" else (_DUE, {"lane": lane})
        return self._all(self._batch.take(query, {**which, "now": self.now, "limit": limit}))

    def with_leased_jobs(self, limit: int) -> list[Transaction]:
        return self._all(
            [key for each in _LEASED for key in self._batch.take(each, {"limit": limit})]
        )

    def to_watch_between(
        self, ils: str, rank: int, start: float, end: float, limit: int
    ) -> list[Transaction]:
        values = {"ils": ils, "rank": rank, "start": start, "end": end, "limit": limit}
        return self._all(self._batch.take(_WATCH, values))

    def closed_before(self, moment: float, limit: int) -> list[Transaction]:
        """Those not yet erased."""
        return self._all(self._batch.take(_CLOSED, {"before": moment, "limit": limit}))

    def tally(self, name: str) -> int:
        return self._tallies.get(name, self._batch.tallies.get(name, 0))

    def set_tally(self, name: str, value: int) -> None:
        if value != self.tally(name):
            self._tallies[name] = value

    def write_history(self, txn: Transaction, line: Line) -> None:
        txn.lines, txn.updated_at = txn.lines + 1, line.at
        self._history.append(rows.history_row(txn, line))
        self.lines.append((txn, line))

    def erase_history(self, txn: Transaction) -> None:
        """Drop the notes and exchanges, and keep who did what when."""
        self._erased.append(txn.id)

    def read(self, query: Callable[[Connection], T]) -> T:
        """Read a table other than the transactions' own."""
        return query(self._batch.connection)

    def write(self, change: Callable[[Connection], object]) -> None:
        """Change such a table in the same commit, if the work ends without an error."""
        self._others.append(change)

    def finish(self) -> None:
        changed = []
        for txn, stored in self._loaded.values():
            trim_answer(txn)
            if (document := rows.document_of(txn)) != stored:
                self.changed.append(txn)
                changed.append(rows.transaction_row(txn, document))
        if self._erased:
            self._batch.connection.execute(
                update(history).where(history.c.transaction_id.in_(self._erased)), {"detail": None}
            )
            forget_texts(self._batch.connection, {txn.id for txn in self.changed} & {*self._erased})
        for change in self._others:
            change(self._batch.connection)
        if self._tallies:
            tallies.write(self._batch.connection, self._tallies)
            self._batch.tallies.update(self._tallies)
        self._batch.put(changed, self._history)

    def _all(self, keys: list[Key]) -> list[Transaction]:
        return [txn for key in keys if (txn := self.get(key))]
