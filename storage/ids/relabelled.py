"""Find the open transactions whose card or barcode an import has replaced."""

from __future__ import annotations

from collections.abc import Collection
from functools import cache
from typing import NamedTuple

from sqlalchemy import Connection, select, union

from storage import queries, tallies
from storage.ids.lookup import LABELS_CHANGED_AT, by_ids, present_label
from storage.labels import same
from storage.records import Key, Transaction
from storage.rows import read_transaction
from storage.schema import settings, transactions
from storage.statements import Query, among
from storage.states import TransactionType

FOLLOWED = "labels followed"  # the tally that holds the stamp of the last import dealt with

_T = transactions.c
# Watched, or closed with a job or a task left. Each part has an index of its own.
_UNFINISHED = union(
    *(select(_T.document).where(each.is_not(None)) for each in (_T.watch_at, _T.lane, _T.cause))
)
_STAMPS = Query(select(settings).where(among(settings.c.name, "names")))


class NewLabels(NamedTuple):
    key: Key
    cards: dict[str | None, str]  # the old label, and the new
    barcodes: dict[str | None, str]


def unfollowed(connection: Connection) -> int:
    """The stamp of an import whose labels the transactions may lack, or 0."""
    names = [LABELS_CHANGED_AT, tallies.PREFIX + FOLLOWED]
    stored = dict(_STAMPS.rows(connection, {"names": names}))
    stamp = int(float(stored.get(names[0], 0)) * 1e6)
    return 0 if stamp == int(stored.get(names[1], 0)) else stamp


def live(connection: Connection, barcodes: Collection[str]) -> tuple[int, list[Transaction]]:
    return unfollowed(connection), queries.live(connection, barcodes)


def of_open_transactions(connection: Connection) -> list[NewLabels]:
    @cache
    def today(ils: str, kind: str, label: str) -> str:
        return present_label(connection, ils, kind, label)

    found = []
    for document in connection.scalars(_UNFINISHED).all():
        txn = read_transaction(document)
        new = NewLabels(txn.key, {}, {})
        if txn.patron and not same(card := today(txn.ils, "patron", txn.patron), txn.patron):
            new.cards[txn.patron] = card
        if txn.barcode and txn.type != TransactionType.PATRON:
            # By its id where it has one, since its old barcode may now be on another book.
            id = txn.details.get("itemId") or ""
            row = by_ids(connection, txn.ils, "item", [id]).get(id)
            barcode = row.barcode if row else today(txn.ils, "item", txn.barcode)
            if not same(barcode, txn.barcode):
                new.barcodes[txn.barcode] = barcode
        if new.cards or new.barcodes:
            found.append(new)
    return found
