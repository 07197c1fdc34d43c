"""After an import, give open transactions their patrons' new cards and items' new barcodes."""

from __future__ import annotations

import asyncio
from collections.abc import Collection
from functools import partial

from gateway.circulation.relabelling import relabel
from gateway.circulation.update import UnitOfWork
from gateway.services import Services
from storage.ids import relabelled
from storage.ids.relabelled import NewLabels
from storage.records import Transaction
from storage.repository import ReadSet

PAUSE = 0.2  # seconds between checks for an import
_PATIENCE = 5  # pauses that a scan waits, before it goes by the old labels


async def follow_imports(services: Services) -> None:
    if not (stamp := await services.store.read(relabelled.unfollowed)):
        return
    found = await services.store.scan(relabelled.of_open_transactions)
    for new in found:
        await services.update(partial(_apply, new), ReadSet(keys=(new.key,)))
    await services.store.write(lambda repository: repository.set_tally(relabelled.FOLLOWED, stamp))


async def live(services: Services, barcodes: Collection[str]) -> list[Transaction]:
    """The live transactions of these barcodes, under the labels that were last imported."""
    for _ in range(_PATIENCE):
        behind, found = await services.store.read(relabelled.live, barcodes)
        if not behind:
            break
        await asyncio.sleep(PAUSE)
    return found


async def wait(services: Services) -> None:
    await live(services, ())


def _apply(new: NewLabels, work: UnitOfWork) -> None:
    update = work.get(new.key)
    if update and update.txn.ils in work.config.ils:
        txn = update.txn
        relabel(update, patron=new.cards.get(txn.patron), item=new.barcodes.get(txn.barcode))
