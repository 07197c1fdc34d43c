"""Notice circulation done in the ILS's own client, by asking about items in open transactions."""

from __future__ import annotations

import asyncio
import math
import time

from gateway.circulation import sighting
from gateway.circulation.change import Work
from gateway.circulation.terms import PATRON, Kind
from gateway.circulation.tidy import next_look
from gateway.core import Core
from gateway.ils.base import Call, NotSent, Refused
from gateway.jobs.probe import probe
from storage.records import Transaction
from storage.unit import Needs

_NEVER = 1e18


async def watch(core: Core, name: str) -> None:
    """Look at what is due in one ILS, at its `watch_rate`, until nothing is."""
    while (ils := core.config.ils.get(name)) and (
        due := await core.change(lambda work: _take_due(work, name), Needs())
    ):
        for txn in due if ils.watch_interval else ():
            began = time.monotonic()
            try:
                await look(core, txn, urgent=False)
            except NotSent:
                return  # the ILS is down or busy; these come round again
            await asyncio.sleep(began + 1 / ils.watch_rate - time.monotonic())


async def look_for_loan(core: Core, txn: Transaction) -> None:
    """Before a scan of a borrowed book is judged, catch up on a loan that the desk has made."""
    if txn.type == PATRON and txn.journey in ("shipped", "out") and not txn.loan:
        await look(core, txn, urgent=True)


async def look(core: Core, txn: Transaction, urgent: bool) -> None:
    """Raises `NotSent` if the ILS cannot be asked."""
    if not (txn.item and txn.patron and txn.ils in core.backends) or _has_ils_work(txn):
        return
    try:
        with core.metrics.ils_call(txn.ils, Kind.LOOK):
            seen = await probe(core.backends[txn.ils], Call(urgent=urgent), txn)
    except Refused:  # this back end cannot look items up
        return

    def apply(work: Work) -> None:
        if (change := work.get(txn.key)) and not _has_ils_work(change.txn):
            sighting.apply(change, seen)

    await core.change(apply, Needs((txn.key,), (txn.item,)), "watcher")


def _has_ils_work(txn: Transaction) -> bool:
    """Then what the ILS shows may be our own doing."""
    return any(job.kind != Kind.TELL for job in txn.jobs)


def _take_due(work: Work, name: str) -> list[Transaction]:
    """Moving `watch_at` on is the claim: no other daemon looks at these until then."""
    if not (ils := work.config.ils.get(name)):
        return []
    unit, limit = work.unit, min(math.ceil(ils.watch_rate), 50)
    due = unit.to_watch_between(name, 0, unit.now, limit)
    if not due and ils.watch_interval:  # scheduled when the interval was longer
        due = unit.to_watch_between(name, unit.now + 2 * ils.watch_interval + 60, _NEVER, limit)
    for txn in due:
        change = work.on(txn)
        txn.watch_at = next_look(change)
        sighting.check_age(change)
    return due
