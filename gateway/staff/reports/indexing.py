"""Keeping the store's index up to date, in the time that requests leave free."""

from __future__ import annotations

import asyncio
import time
from contextlib import suppress
from functools import partial

import structlog

from gateway.config.model import Config
from gateway.services import Services
from gateway.staff.reports.counting import summarize
from storage import retention
from storage.database import Database
from storage.errors import StoreError
from storage.index import updating

log = structlog.get_logger()

_AT_ONCE = 50  # a write on SQLite may have to wait for this many
_RUSH = 200  # changes between two turns, which are a second apart
_AT_START = 2000
_REST = 200  # times as long as a sweep took, before the next


def build(config: Config, database: Database) -> None:
    """Blocks. After an upgrade, every search would read the whole store until this is done."""
    with database.reading() as connection:
        if not (updating.is_empty(connection) and updating.is_behind(connection)):
            return
    log.info("building the search index")
    with suppress(StoreError):  # start even on a full disk
        while updating.catch_up(database, partial(summarize, config), _AT_START):
            pass


class Indexer:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._changes = 0  # the store's count at the last turn
        self._next_sweep = 0.0

    async def catch_up(self) -> None:
        """It keeps pace with ordinary traffic, sits out a rush, and makes up for it in a pause."""
        store = self._services.store
        owed, self._changes = store.changes - self._changes, store.changes
        more = owed < _RUSH and await store.scan(updating.is_behind)
        while more:
            changes, began = store.changes, time.monotonic()
            rules = partial(summarize, self._services.config)
            more = await store.maintain(updating.catch_up, rules, _AT_ONCE)
            if more:
                await asyncio.sleep(time.monotonic() - began)
                owed -= _AT_ONCE
                more = owed > 0 or store.changes == changes

    async def sweep(self) -> None:
        """Rid the index of erased words: at once in a small store, and seldom in a large one."""
        store, began = self._services.store, time.monotonic()
        if began < self._next_sweep or not await store.scan(updating.has_leftovers):
            return
        starting, spent = True, 0.0
        while await store.maintain(updating.sweep, starting):
            took = time.monotonic() - began
            await asyncio.sleep(took)
            starting, spent, began = False, spent + took, time.monotonic()
        await store.maintain(retention.empty_log)
        self._next_sweep = time.monotonic() + _REST * spent
