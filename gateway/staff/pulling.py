"""Our own books that staff must fetch from the shelves."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from gateway import lookups
from gateway.circulation import actions, records
from gateway.circulation.change import Work
from gateway.circulation.terms import LOCAL, PATRON
from gateway.core import Core
from gateway.ils.base import Call, IlsError, Item
from storage import queries
from storage.errors import StoreError
from storage.queries import Search
from storage.records import Line, Transaction
from storage.unit import Needs

_LONGEST_PULL_LIST = 2000


async def pull_list(core: Core) -> tuple[list[Transaction], bool]:
    """Our own items that wait to be fetched, and whether there are more than these."""
    wanted = Search(states=("ITEM_HOLD", "LOCAL_HOLD", "TRANSFER"), limit=_LONGEST_PULL_LIST)
    page = await core.store.scan(queries.search, wanted)
    ours = [
        txn
        for txn in page.transactions
        if txn.type != PATRON and txn.barcode and not actions.in_progress(txn)
    ]
    local = await core.store.scan(queries.histories, [t.id for t in ours if t.type == LOCAL])
    waiting = [txn for txn in ours if not _was_trapped(local.get(txn.id, []))]
    unplaced = [txn for txn in waiting if not txn.details.get("callNumber")]
    # One with a title may have been asked about before, and must not keep the others waiting.
    await describe(core, sorted(unplaced, key=lambda txn: bool(txn.title)), patience=5)
    return waiting, page.next is not None


async def describe(core: Core, txns: Sequence[Transaction], patience: float) -> None:
    """A request for our item need not say what it is. Ask the ILS, and keep the answers."""

    def keep(txn: Transaction, item: Item, work: Work) -> None:
        if (
            (change := work.get(txn.key))
            and change.txn.barcode == txn.barcode
            and not change.txn.closed
        ):
            records.fill_in(change.txn, item.fields)

    deadline = asyncio.get_running_loop().time() + patience
    for txn in txns:
        if txn.type == PATRON or txn.closed or not txn.barcode or txn.ils not in core.backends:
            continue
        with suppress(IlsError, StoreError):
            try:
                async with asyncio.timeout_at(deadline):
                    item = await lookups.item(core, txn.ils, txn.barcode, Call(urgent=True))
            except TimeoutError:
                return
            if item and records.fill_in(txn, item.fields):
                await core.change(partial(keep, txn, item), Needs(keys=(txn.key,)))


def _was_trapped(history: list[Line]) -> bool:
    """A local hold keeps its state on the hold shelf. Only its history shows the checkin."""
    steps = [line.event for line in history if line.event in ("hold done", "checkin done")]
    return steps[-1:] == ["checkin done"]
