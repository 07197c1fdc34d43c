"""Notice circulation done in the ILS's own client, by asking about items in open transactions."""

from __future__ import annotations

import asyncio
import math
import time

from gateway.circulation import evidence
from gateway.circulation.consequences import next_look
from gateway.circulation.update import UnitOfWork
from gateway.circulation.vocabulary import PATRON, StepKind
from gateway.ils.interface import Call, NotSent, Refused
from gateway.services import Services
from gateway.watcher.looking import probe
from storage.records import Transaction
from storage.repository import ReadSet

_NEVER = 1e18


async def watch(services: Services, name: str) -> None:
    """Look at what is due in one ILS, at its `watch_rate`, until nothing is."""
    while (ils := services.config.ils.get(name)) and (
        due := await services.update(lambda work: _take_due(work, name), ReadSet())
    ):
        for txn in due if ils.watch_interval else ():
            began = time.monotonic()
            try:
                await look(services, txn, urgent=False)
            except NotSent:
                return  # the ILS is down or busy; these come round again
            await asyncio.sleep(began + 1 / ils.watch_rate - time.monotonic())


async def look_for_loan(services: Services, txn: Transaction) -> None:
    """Before a scan of a borrowed book is judged, catch up on a loan that the desk has made."""
    if txn.type == PATRON and txn.book.journey in ("shipped", "out") and not txn.book.loan:
        await look(services, txn, urgent=True)


async def look(services: Services, txn: Transaction, urgent: bool) -> None:
    """Raises `NotSent` if the ILS cannot be asked."""
    if not (txn.item and txn.patron and txn.ils in services.backends) or _has_ils_work(txn):
        return
    try:
        with services.metrics.ils_call(txn.ils, StepKind.LOOK):
            seen = await probe(services.backends[txn.ils], Call(urgent=urgent), txn)
    except Refused:  # this back end cannot look items up
        return

    def apply(work: UnitOfWork) -> None:
        if (update := work.get(txn.key)) and not _has_ils_work(update.txn):
            evidence.apply(update, seen)

    await services.update(apply, ReadSet((txn.key,), (txn.item,)), "watcher")


def _has_ils_work(txn: Transaction) -> bool:
    """Then what the ILS shows may be our own doing."""
    return any(job.kind != StepKind.TELL for job in txn.jobs)


def _take_due(work: UnitOfWork, name: str) -> list[Transaction]:
    """Moving `watch_at` on is the claim: no other daemon looks at these until then."""
    if not (ils := work.config.ils.get(name)):
        return []
    repository, limit = work.repository, min(math.ceil(ils.watch_rate), 50)
    due = repository.to_watch_between(name, 0, repository.now, limit)
    if not due and ils.watch_interval:  # scheduled when the interval was longer
        due = repository.to_watch_between(
            name, repository.now + 2 * ils.watch_interval + 60, _NEVER, limit
        )
    for txn in due:
        update = work.on(txn)
        txn.watch_at = next_look(update)
        evidence.check_age(update)
    return due
