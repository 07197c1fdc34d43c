"""The faults. Each is counted when it strikes."""

import asyncio
import itertools
import sqlite3
import time
from contextlib import closing, contextmanager
from functools import partial

from gateway.sandbox import DropAfter, DropBefore, Late, Reply, Rubbish
from tests.faults.evidence import Delivery, Upset
from tests.faults.fleet import CENTRAL_TIMEOUT, ILS_TIMEOUT, LEASE
from tests.support import postgres
from tests.support.waiting import until

KILL = "daemon: SIGKILL"
_WRITES = ("09", "11", "15", "29")
_ILS_WRITE_ODDS, _ILS_READ_ODDS, _CENTRAL_ODDS = 0.08, 0.01, 0.12
_SLOW = "ILS: acts late, within its timeout"
_ILS_FAULTS = {
    "ILS: drops the link before acting": DropBefore(),
    "ILS: drops the link after acting": DropAfter(),
    "ILS: answers after the timeout": Late(ILS_TIMEOUT + 0.5),
    "ILS: sends rubbish": Rubbish(),
    _SLOW: None,
}
# With whether the central takes the call while the gateway cannot know it.
_CENTRAL_FAULTS = {
    "central: answers 503": (Reply(503), False),
    "central: drops the link before acting": (DropBefore(), False),
    "central: drops the link after acting": (DropAfter(), True),
    "central: acts, then answers 500": (Reply(500, act=True), True),
    "central: answers after the timeout": (Late(CENTRAL_TIMEOUT + 0.5), True),
}


class Mischief:
    def __init__(self, fleet, evidence, rng, freezes):
        self._fleet, self._evidence, self._rng = fleet, evidence, rng
        self._calm = False
        self._arrivals = {}
        # Dealt in turn rather than drawn, so that even a short run meets every kind.
        self._ils_deck = itertools.cycle(_ILS_FAULTS)
        self._central_deck = itertools.cycle(_CENTRAL_FAULTS)
        self._events = {
            "ILS: goes away": self._stop_ils,
            "central: goes away": self._stop_central,
            "central: revokes its tokens": self._revoke,
        }
        if fleet.store_url.startswith("sqlite"):
            self._events["store: write lock held from outside"] = self._lock_store
        else:
            self._events["store: connections cut"] = self._cut_store
            if freezes:
                self._events["daemon: SIGSTOP past its lease"] = self._freeze
        for name in (KILL, *_ILS_FAULTS, *_CENTRAL_FAULTS, *self._events):
            evidence.faults[name] = 0
        fleet.ils.fault = self._at_ils
        for daemon in fleet.daemons:
            daemon.central.fault = partial(self._at_central, daemon.number)

    async def run(self, requests, kills):
        """Faults are spread over the requests, not the clock, so a slow machine gets the same."""
        others = max(1, kills // 10)
        async with asyncio.TaskGroup() as group:
            group.create_task(self._repeat(KILL, self._kill, kills, requests))
            for name, event in self._events.items():
                times = kills // 2 + 1 if event == self._cut_store else others
                group.create_task(self._repeat(name, event, times, requests))
        await self._after(requests)
        await until(lambda: all(self._evidence.faults.values()), 120)
        self._calm = True

    def deliveries(self):
        return [
            Delivery(call.tracking_id, call.name, *self._arrivals[id(call)])
            for call in self._fleet.calls
        ]

    async def _repeat(self, name, event, times, requests):
        for turn in range(times):
            await self._after((turn + self._rng.uniform(0.1, 1)) * requests / times)
            await asyncio.sleep(self._rng.uniform(0, 0.05))
            while await event() is False:
                await asyncio.sleep(0.1)
            self._evidence.faults[name] += 1

    async def _after(self, requests):
        while self._evidence.requests.total() < requests:
            await asyncio.sleep(0.02)

    def _at_ils(self, request):
        odds = _ILS_WRITE_ODDS if request.command in _WRITES else _ILS_READ_ODDS
        if self._calm or self._rng.random() >= odds:
            return None
        self._evidence.faults[name := next(self._ils_deck)] += 1
        return asyncio.sleep(ILS_TIMEOUT / 2) if name == _SLOW else _ILS_FAULTS[name]

    def _at_central(self, daemon, call):
        fault, lost = None, False
        if not self._calm and self._rng.random() < _CENTRAL_ODDS:
            self._evidence.faults[name := next(self._central_deck)] += 1
            fault, lost = _CENTRAL_FAULTS[name]
        self._arrivals[id(call)] = daemon, time.monotonic(), lost
        return fault

    async def _victim(self):
        ready = await until(lambda: [each for each in self._fleet.daemons if each.ready], 120)
        return self._rng.choice(ready)

    async def _kill(self):
        daemon = await self._victim()
        with self._upsetting(daemon.number):
            await daemon.kill()

    async def _freeze(self):
        daemon = await self._victim()
        with self._upsetting(None):  # the locks that it holds stall the others too
            await daemon.freeze(LEASE + ILS_TIMEOUT + 1.5)

    async def _stop_ils(self):
        await self._fleet.ils.stop()
        await asyncio.sleep(self._rng.uniform(0.3, 2))
        await self._fleet.ils.start()

    async def _stop_central(self):
        doors = [daemon.central for daemon in self._fleet.daemons]
        with self._upsetting(None):
            await asyncio.gather(*(interface.stop() for interface in doors))
        await asyncio.sleep(self._rng.uniform(1, 4))
        await asyncio.gather(*(interface.start() for interface in doors))

    async def _revoke(self):
        for daemon in self._fleet.daemons:
            daemon.central.tokens.revoke()

    async def _cut_store(self):
        return bool(await asyncio.to_thread(postgres.cut_connections, self._fleet.store_url))

    async def _lock_store(self):
        def hold(path):
            with closing(sqlite3.connect(path, timeout=120, isolation_level=None)) as connection:
                connection.execute("BEGIN IMMEDIATE")
                time.sleep(LEASE + 1)

        with self._upsetting(None):
            await asyncio.to_thread(hold, self._fleet.store_url.removeprefix("sqlite:///"))

    @contextmanager
    def _upsetting(self, daemon):
        began = time.monotonic()
        yield
        # A call that was on its way arrives a moment later.
        self._evidence.upsets.append(Upset(daemon, began, time.monotonic() + 0.25))
