"""Our own books that staff must fetch from the shelves."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from gateway.circulation import actions, records
from gateway.circulation.update import UnitOfWork
from gateway.circulation.vocabulary import LOCAL, PATRON
from gateway.direct import lookups
from gateway.ils.interface import Call, IlsError, Item
from gateway.services import Services
from storage import queries
from storage.errors import StoreError
from storage.queries import Search
from storage.records import Line, Transaction
from storage.repository import ReadSet

_LONGEST_PULL_LIST = 2000


async def pull_list(services: Services) -> tuple[list[Transaction], bool]:
    """Our own items that wait to be fetched, and whether there are more than these."""
    wanted = Search(states=("ITEM_HOLD", "LOCAL_HOLD", "TRANSFER"), limit=_LONGEST_PULL_LIST)
    page = await services.store.scan(queries.search, wanted)
    ours = [
        txn
        for txn in page.transactions
        if txn.type != PATRON and txn.barcode and not actions.in_progress(txn)
    ]
    local = await services.store.scan(queries.histories, [t.id for t in ours if t.type == LOCAL])
    waiting = [txn for txn in ours if not _was_trapped(local.get(txn.id, []))]
    unplaced = [txn for txn in waiting if not txn.details.get("callNumber")]
    # One with a title may have been asked about before, and must not keep the others waiting.
    await describe(services, sorted(unplaced, key=lambda txn: bool(txn.title)), patience=5)
    return waiting, page.next is not None


async def describe(services: Services, txns: Sequence[Transaction], patience: float) -> None:
    """A request for our item need not say what it is. Ask the ILS, and keep the answers."""

    def keep(txn: Transaction, item: Item, work: UnitOfWork) -> None:
        if (
            (update := work.get(txn.key))
            and update.txn.barcode == txn.barcode
            and not update.txn.closed
        ):
            records.fill_in(update.txn, item.fields)

    deadline = asyncio.get_running_loop().time() + patience
    for txn in txns:
        if txn.type == PATRON or txn.closed or not txn.barcode or txn.ils not in services.backends:
            continue
        with suppress(IlsError, StoreError):
            try:
                async with asyncio.timeout_at(deadline):
                    item = await lookups.item(services, txn.ils, txn.barcode, Call(urgent=True))
            except TimeoutError:
                return
            if item and records.fill_in(txn, item.fields):
                await services.update(partial(keep, txn, item), ReadSet(keys=(txn.key,)))


def _was_trapped(history: list[Line]) -> bool:
    """A local hold keeps its state on the hold shelf. Only its history shows the checkin."""
    steps = [line.event for line in history if line.event in ("hold done", "checkin done")]
    return steps[-1:] == ["checkin done"]
