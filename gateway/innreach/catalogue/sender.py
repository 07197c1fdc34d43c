"""Sending one central what differs in its catalogue, on a few connections of its own.

Visits are planned some way ahead and stored in groups, so that no connection waits for the store.
"""

from __future__ import annotations

import asyncio
import time
from collections import deque
from contextlib import suppress

import structlog

from gateway.central.client import CentralBusy, CentralUnavailable
from gateway.central.contribution import Contribution
from gateway.config.model import CentralSettings
from gateway.innreach.catalogue.lists import AgencyNames, Locations
from gateway.innreach.catalogue.visit import Visit
from gateway.services import Services
from storage.catalogue.outbox import Outbox
from storage.errors import StoreError

log = structlog.get_logger()

_POLL = 0.5
_AHEAD = 16  # visits for each connection
_LONGEST_PAUSE = 60
_CROWDED_FOR = 600  # seconds for which a connection is given up when the central has too many


class Sender:
    def __init__(self, services: Services, name: str) -> None:
        self._services = services
        self._name = name
        self._outbox = Outbox(services.store, name)
        self._names = AgencyNames(services, self._outbox)
        self._locations = Locations()
        # Every visit from its planning until it is stored. It passes through `_ready` to `_done`.
        self._open: dict[str, Visit] = {}
        self._ready: deque[Visit] = deque()
        self._done: list[Visit] = []
        self._workers: set[asyncio.Task[None]] = set()
        self._wake = asyncio.Event()
        self._wake.set()
        self._outage = ""
        self._pause = 0.0
        self._paused_until = 0.0
        self._given_up: list[float] = []  # connections, each until when

    async def step(self) -> None:
        """Store what is done, and plan more. To be called for ever."""
        left = self._paused_until - time.monotonic()
        with suppress(TimeoutError):
            async with asyncio.timeout(left if 0 < left < _POLL else _POLL):
                await self._wake.wait()
        self._wake.clear()
        settings = self._services.config.central.get(self._name)
        if not (settings and settings.catalogue):
            return await self._store_the_rest()
        central = Contribution(self._services.centrals[self._name])
        await self._names.refresh(central)
        ours = await self._outbox.lease(self._services.config.jobs.lease)
        if ours and not self._paused and await self._send_locations(central, settings):
            await self._plan(settings)
            while self._ready and len(self._workers) < self._connections:
                self._workers.add(worker := asyncio.create_task(self._work(central)))
                worker.add_done_callback(self._workers.discard)
        else:
            await self._store_the_rest()
        if ours:
            await self._outbox.report([self._outage, *self._locations.problems])
        return None

    async def stop(self) -> None:
        for worker in self._workers:
            worker.cancel()
        await asyncio.gather(*self._workers, return_exceptions=True)
        with suppress(StoreError):  # what is not stored is sent again
            await self._store_the_rest()
            await self._outbox.release()

    @property
    def _paused(self) -> bool:
        return time.monotonic() < self._paused_until

    @property
    def _connections(self) -> int:
        """After an outage, one call finds out whether it is over."""
        settings = self._services.config.central.get(self._name)
        if self._outage or not (settings and settings.catalogue):
            return 1
        self._given_up = [until for until in self._given_up if until > time.monotonic()]
        return max(settings.catalogue.connections - len(self._given_up), 1)

    async def _send_locations(self, central: Contribution, settings: CentralSettings) -> bool:
        """They go before any item that names them, and not before the first load."""
        if not (loaded := await self._outbox.read_note("locations")):
            return False
        try:
            if await self._locations.send(central, settings, loaded):
                self._resume()
        except CentralUnavailable as error:
            self._take_a_pause(error)
        return not self._paused

    async def _plan(self, settings: CentralSettings) -> None:
        done = self._done[:]
        room = (1 if self._outage else _AHEAD * self._connections) - len(self._ready)
        news, due = await self._outbox.due(max(room, 0), list(self._open))
        # A call about an item under its old bib must not overtake one under its new bib.
        moving = {item.id for visit in self._open.values() for item in visit.bib.items}
        planned = [
            Visit(bib, settings.ils)
            for bib in due
            if moving.isdisjoint(item.id for item in bib.items)
        ]
        if not (done or news or planned):
            return
        await self._outbox.exchange(
            [visit.bib for visit in done],
            [visit.bib.id for visit in planned if visit.sends_bib],
            [id for visit in planned for id in visit.sends_items],
            (settings.ils, news),
        )
        self._forget(done)
        self._open |= {visit.bib.id: visit for visit in planned}
        self._ready += planned
        if news or (done and len(planned) < room):  # either may have queued something just now
            self._wake.set()

    async def _store_the_rest(self) -> None:
        """Visits that have not begun keep their place in the queue."""
        self._done += self._ready
        self._ready.clear()
        if done := self._done[:]:
            await self._outbox.exchange([visit.bib for visit in done])
            self._forget(done)

    def _forget(self, stored: list[Visit]) -> None:
        del self._done[: len(stored)]
        for visit in stored:
            del self._open[visit.bib.id]

    async def _work(self, central: Contribution) -> None:
        while self._ready and not self._paused:
            visit = self._ready.popleft()
            try:
                await visit.run(central)
                if visit.was_answered:
                    self._resume()
            except CentralUnavailable as error:
                self._take_a_pause(error, f", at bib {visit.bib.id}" if error.uncertain else "")
                if error.uncertain:  # this record may be the cause, so others go first
                    visit.bib.next_visit = time.time()
            except Exception:
                log.exception("contribution crashed", central=self._name, bib=visit.bib.id)
                visit.bib.next_visit = time.time() + _LONGEST_PAUSE
            finally:
                self._done.append(visit)
            if not self._ready or len(self._done) >= _AHEAD * self._connections // 2:
                self._wake.set()

    def _take_a_pause(self, error: CentralUnavailable, where: str = "") -> None:
        if self._paused:  # another connection met the same outage
            return
        if isinstance(error, CentralBusy):
            self._given_up.append(time.monotonic() + _CROWDED_FOR)
        if not self._outage:
            log.warning("contribution paused", central=self._name, error=str(error))
        longest = min(self._services.config.jobs.max_backoff, _LONGEST_PAUSE)
        self._pause = min(2 * self._pause or _POLL, longest)
        self._outage = f"Sending is paused, and goes on by itself: {error}{where}"
        self._paused_until = time.monotonic() + self._pause

    def _resume(self) -> None:
        if self._outage and not self._paused:
            log.info("contribution resumed", central=self._name)
            self._outage, self._pause = "", 0.0
