"""Small chores that run in the background."""

from __future__ import annotations

from functools import partial

import structlog

from gateway.circulation.update import UnitOfWork
from gateway.circulation.vocabulary import Cause
from gateway.health.status import free_placeholders
from gateway.health.stranded import stranded
from gateway.services import Services
from storage import queries
from storage.errors import StoreError
from storage.repository import ReadSet

log = structlog.get_logger()


async def resume_waiting_for_placeholders(services: Services) -> None:
    for central in services.config.central.values():
        waiting = await services.store.read(
            queries.with_cause, Cause.NO_PLACEHOLDER, central.name, 50
        )
        for key in waiting[: await free_placeholders(services, central)] if waiting else ():
            # Any change tries again to place the hold that a transaction wants.
            await services.update(partial(UnitOfWork.get, key=key), ReadSet(keys=(key,)))


async def check_store(services: Services) -> None:
    """Raises while the store is unusable, so that the log says why."""
    if services.store.failure:
        await services.store.try_writing()
        if failure := await services.store.probe():
            raise StoreError(failure)


async def report_stranded(services: Services) -> None:
    for sentence in stranded(services.config, await services.store.scan(queries.unfinished)):
        log.error("transactions are stranded", error=sentence)
