"""Ask the ILS what a request does not say about its item: what it is, and where it stands."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from gateway.circulation import records
from gateway.circulation.dates import epoch
from gateway.circulation.look import is_lent
from gateway.circulation.update import UnitOfWork
from gateway.circulation.vocabulary import PATRON
from gateway.direct import lookups
from gateway.ils.interface import Call, IlsError, Item, Refused, Status
from gateway.services import Services
from storage.errors import StoreError
from storage.records import ItemFacts, Transaction
from storage.repository import ReadSet

_FRESH = 600
_AT_ONCE = 2  # so that a long list leaves connections for scans and kiosks
_AWAY = (Status.CHARGED, Status.CHARGED_NOT_RECALLABLE, Status.IN_TRANSIT, Status.CLAIMED_RETURNED)


async def refresh(services: Services, txns: Sequence[Transaction], patience: float) -> None:
    """Update these transactions and the store, as far as the ILS answers in time."""
    stale = [txn for txn in txns if _is_stale(txn) and txn.ils in services.backends]
    queue = iter(sorted(stale, key=lambda txn: txn.book.facts.at if txn.book.facts else 0))

    async def work_through() -> None:
        for txn in queue:
            with suppress(IlsError, StoreError):
                item = await _ask(services, txn)
                _learn(txn, item)
                await services.update(partial(_keep, txn, item), ReadSet(keys=(txn.key,)))

    with suppress(TimeoutError):
        async with asyncio.timeout(patience):
            await asyncio.gather(*(work_through() for _ in range(_AT_ONCE)))


async def _ask(services: Services, txn: Transaction) -> Item:
    with suppress(Refused):  # this back end cannot look items up
        return await lookups.item(services, txn.ils, str(txn.item), Call(urgent=True)) or Item()
    return Item()


def _is_stale(txn: Transaction) -> bool:
    """A book that was away is asked about each time, so that it is listed as soon as it is back."""
    book, facts = txn.book, txn.book.facts
    if txn.closed or not txn.item:
        return False
    if facts is None:
        return True
    if book.shelved_at or book.journey != "waiting":
        return facts.at < (book.shelved_at or 0)
    return facts.away or facts.at < time.time() - _FRESH


def _keep(asked: Transaction, item: Item, work: UnitOfWork) -> None:
    update = work.get(asked.key)
    if update and update.txn.item == asked.item and not update.txn.closed:
        _learn(update.txn, item)


def _learn(txn: Transaction, item: Item) -> None:
    places = (item.fields.get(code, "").strip() for code in ("AP", "AQ", "CR"))
    txn.book.facts = ItemFacts(
        at=time.time(),
        location=", ".join(dict.fromkeys(filter(None, places))),
        away=is_lent(item) or (item.status in _AWAY if item.status else txn.hold.behind_a_loan),
        pickup_by=epoch(item.pickup_by),
    )
    if txn.type != PATRON:  # a placeholder's title is not the book's
        records.fill_in(txn, item.fields)
