"""Chores that take out of the store what is no longer to be kept."""

from __future__ import annotations

import asyncio
import time

import structlog

from gateway.circulation.dates import DAY
from gateway.circulation.privacy import erase_patron
from gateway.services import Services
from storage import retention
from storage.ids import unknown
from storage.repository import Repository

log = structlog.get_logger()

_AT_ONCE = 100  # transactions; a request on SQLite may have to wait for this many
_UNKNOWN_IDS_KEPT = 30  # days


async def erase_patrons(services: Services) -> None:
    days, store = services.config.storage.erase_patrons_after_days, services.store
    if days is None:
        return

    def erase(repository: Repository) -> int:
        closed = repository.closed_before(repository.now - days * DAY, _AT_ONCE)
        for txn in closed:
            erase_patron(repository, txn)
        return len(closed)

    if count := await store.write(erase):
        while count == _AT_ONCE:
            count = await store.write(erase)
        await store.maintain(retention.empty_log)


async def delete_old_transactions(services: Services) -> None:
    days, store = services.config.storage.delete_transactions_after_days, services.store
    if days is None:
        return
    moment, after, deleted = time.time() - days * DAY, -1, 0
    while found := await store.scan(retention.finished_before, moment, after, _AT_ONCE):
        began, after = time.monotonic(), found[-1]
        deleted += await store.maintain(retention.delete_finished, found, moment)
        await _let_requests_in(began)
    if deleted:
        log.info("deleted finished transactions", count=deleted)
        await store.maintain(retention.empty_log)


def between_deletions(services: Services) -> float:
    """Seconds. Looking for them costs more than the other chores do."""
    days = services.config.storage.delete_transactions_after_days or 0
    return min(max(days * DAY / 100, 1), 600)


async def forget_unknown_ids(services: Services) -> None:
    erased_after = services.config.storage.erase_patrons_after_days
    for kind in ("item", "patron"):
        days = float(_UNKNOWN_IDS_KEPT)
        if kind == "patron" and erased_after is not None:
            days = min(days, erased_after)
        await services.store.maintain(unknown.forget_before, kind, time.time() - days * DAY)


async def trim_old_history(services: Services) -> None:
    store = services.store
    if more := await store.scan(retention.has_untrimmed_history):
        while more:
            began = time.monotonic()
            if more := await store.maintain(retention.trim_old_history, _AT_ONCE):
                await _let_requests_in(began)
        await store.maintain(retention.empty_log)
        log.info("trimmed the history that an earlier release stored")


async def _let_requests_in(began: float) -> None:
    await asyncio.sleep(2 * (time.monotonic() - began))
