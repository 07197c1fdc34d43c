"""Small chores that run in the background."""

from __future__ import annotations

from functools import partial

import structlog

from gateway.circulation.change import Work
from gateway.circulation.privacy import erase_patron
from gateway.circulation.terms import DAY, Cause
from gateway.core import Core
from gateway.status import free_placeholders
from gateway.stranded import stranded
from storage import queries
from storage.unit import Needs, Unit

log = structlog.get_logger()

_ERASE_AT_ONCE = 200


async def resume_waiting_for_placeholders(core: Core) -> None:
    for central in core.config.central.values():
        waiting = await core.store.read(queries.with_cause, Cause.NO_PLACEHOLDER, central.name, 50)
        for key in waiting[: await free_placeholders(core, central)] if waiting else ():
            # Any change tries again to place the hold that a transaction wants.
            await core.change(partial(Work.get, key=key), Needs(keys=(key,)))


async def erase_patrons(core: Core) -> None:
    days = core.config.storage.erase_patrons_after_days
    if days is None:
        return

    def erase(unit: Unit) -> int:
        closed = unit.closed_before(unit.now - days * DAY, _ERASE_AT_ONCE)
        for txn in closed:
            erase_patron(unit, txn)
        return len(closed)

    while await core.store.write(erase) == _ERASE_AT_ONCE:
        pass


async def check_store(core: Core) -> None:
    if core.store.failure:
        await core.store.try_writing()


async def report_stranded(core: Core) -> None:
    for sentence in stranded(core.config, await core.store.scan(queries.unfinished)):
        log.error("transactions are stranded", error=sentence)
