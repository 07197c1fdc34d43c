"""The rows of one commit: read with few statements, changed in memory, written with few."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, or_, select, true

from storage import tallies
from storage.ids import lookup as ids
from storage.labels import plain
from storage.records import IdKey, IdRow, Key
from storage.rows import Row
from storage.schema import history, transactions
from storage.statements import Bulk, Query, among

_T = transactions.c
DOCUMENTS = select(_T.source, _T.tracking_id, _T.barcode, _T.placeholder, _T.live, _T.document)
LIVE_BY_BARCODE: ColumnElement[bool] = or_(
    among(_T.barcode, "barcodes") & (_T.live == true()),
    among(_T.placeholder, "barcodes"),
)
_BY_KEY = among(_T.tracking_id, "tracking_ids")
_WANTED = {
    (True, False): DOCUMENTS.where(_BY_KEY),
    (False, True): DOCUMENTS.where(LIVE_BY_BARCODE),
    (True, True): DOCUMENTS.where(_BY_KEY | LIVE_BY_BARCODE),
}
# PostgreSQL locks rows in the order of the result. One order for all daemons avoids deadlocks.
_LOCKED = {which: Query(q.order_by(_T.id).with_for_update()) for which, q in _WANTED.items()}
_PLAIN = {which: Query(q) for which, q in _WANTED.items()}
_SELDOM = ("barcode", "live")
_NEVER = ("id", "source", "tracking_id", "type", "ils")
_OFTEN = [column.name for column in _T if column.name not in _SELDOM + _NEVER]
_INSERT = Bulk(transactions)
_UPDATE = Bulk(transactions, _OFTEN)
# SQLite rewrites the index entry of any column that is set, and the barcode's is on a random page.
_UPDATE_ALL = Bulk(transactions, [*_OFTEN, *_SELDOM])
_INSERT_HISTORY = Bulk(history)


class Batch:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._queries = _PLAIN if connection.dialect.name == "sqlite" else _LOCKED
        self._rows: dict[Key, Row | None] = {}
        self._by_barcode: defaultdict[str | None, set[Key]] = defaultdict(set)
        self._barcodes: set[str] = set()  # whose live rows are all here
        self._ids: dict[IdKey, IdRow | None] = {}
        self._changed: dict[Key, Row | None] = {}  # with each row as it is in the database
        self._history: list[Row] = []

    @cached_property
    def tallies(self) -> dict[str, int]:
        return tallies.read(self.connection)

    def fetch(self, keys: Iterable[Key] = (), barcodes: Iterable[str] = ()) -> None:
        """Read and lock these transactions, and the live ones of these barcodes."""
        new_keys = [key for key in keys if key not in self._rows]
        new_barcodes = set(map(plain, barcodes)) - self._barcodes
        if new_keys or new_barcodes:
            wanted = {
                "tracking_ids": [key.tracking_id for key in new_keys],
                "barcodes": list(new_barcodes),
            }
            query = self._queries[bool(new_keys), bool(new_barcodes)]
            self._keep(query.rows(self.connection, wanted))
            self._barcodes |= new_barcodes
            for key in new_keys:
                self._rows.setdefault(key, None)

    def fetch_ids(self, keys: Iterable[IdKey]) -> None:
        wanted = defaultdict(set)
        for key in keys:
            if key not in self._ids:
                wanted[key.ils, key.kind].add(key.id)
        for (ils, kind), names in wanted.items():
            found = ids.by_ids(self.connection, ils, kind, names)
            self._ids.update({IdKey(ils, kind, name): found.get(name) for name in names})

    def take(self, query: Select[*tuple[Any, ...]], values: Row) -> list[Key]:
        """Run a query built on DOCUMENTS, which sees everything written so far."""
        self.flush()
        return self._keep(self.connection.execute(query, values).all())

    def document(self, key: Key) -> str | None:
        if key not in self._rows:
            self.fetch(keys=[key])
        row = self._rows[key]
        return row["document"] if row else None

    def live_keys(self, barcode: str) -> list[Key]:
        barcode = plain(barcode)
        if barcode not in self._barcodes:
            self.fetch(barcodes=[barcode])
        return [
            key
            for key in self._by_barcode[barcode]
            if (row := self._rows[key])
            and row["live"]
            and barcode in (row["barcode"], row["placeholder"])
        ]

    def id(self, key: IdKey) -> IdRow | None:
        if key not in self._ids:
            self.fetch_ids([key])
        return self._ids[key]

    def present_label(self, ils: str, kind: str, barcode: str) -> str:
        return ids.present_label(self.connection, ils, kind, barcode)

    def put(self, rows: Collection[Row], lines: list[Row]) -> None:
        for row in rows:
            key = Key(row["source"], row["tracking_id"])
            self._changed.setdefault(key, self._rows.get(key))
            self._remember(key, row)
        self._history += lines

    def flush(self) -> None:
        work: dict[Bulk, list[Row]] = {_UPDATE: [], _UPDATE_ALL: [], _INSERT: []}
        for key, stored in self._changed.items():
            row = self._rows[key]
            assert row
            if stored is None:
                work[_INSERT].append(row)
            else:
                moved = any(stored[column] != row[column] for column in _SELDOM)
                work[_UPDATE_ALL if moved else _UPDATE].append(row)
        for statement, rows in (*work.items(), (_INSERT_HISTORY, self._history)):
            statement.execute(self.connection, rows)
        self._changed, self._history = {}, []

    def _keep(self, found: Iterable[Any]) -> list[Key]:
        keys = []
        for source, tracking_id, barcode, placeholder, live, document in found:
            keys.append(key := Key(source, tracking_id))
            if self._rows.get(key) is None:
                row = {"barcode": barcode, "placeholder": placeholder, "live": live}
                self._remember(key, row | {"document": document})
        return keys

    def _remember(self, key: Key, row: Row) -> None:
        self._rows[key] = row
        self._by_barcode[row["barcode"]].add(key)
        self._by_barcode[row["placeholder"]].add(key)
