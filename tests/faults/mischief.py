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
from tests.faults.members import is_write
from tests.support import postgres
from tests.support.waiting import until

KILL = "daemon: SIGKILL"
_ILS_WRITE_ODDS, _ILS_READ_ODDS, _CENTRAL_ODDS = 0.08, 0.01, 0.12
_SLOW = "ILS: acts late, within its timeout"
_ILS_FAULTS = {
    "ILS: drops the link before acting": DropBefore(),
    "ILS: drops the link after acting": DropAfter(),
    "ILS: answers after the timeout": Late(ILS_TIMEOUT + 0.5),
    "ILS: sends rubbish": Rubbish(),
    _SLOW: None,
}
_HTTP_FAULTS = {
    "ILS: acts, and its proxy answers 408": Reply(408, act=True),
    "ILS: its proxy answers 503": Reply(503),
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
        self._members = itertools.cycle(fleet.members)
        self._central_deck = itertools.cycle(_CENTRAL_FAULTS)
        self._events = {
            "ILS: goes away": self._stop_ils,
            "central: goes away": self._stop_central,
            "central and ILS: revoke their tokens": self._revoke,
        }
        if fleet.store_url.startswith("sqlite"):
            self._events["store: write lock held from outside"] = self._lock_store
        else:
            self._events["store: connections cut"] = self._cut_store
            if freezes:
                self._events["daemon: SIGSTOP past its lease"] = self._freeze
        for name in (KILL, *_CENTRAL_FAULTS, *self._events):
            evidence.faults[name] = 0
        for member in fleet.members:
            for server in member.servers:
                self._afflict(member, server)
        for daemon in fleet.daemons:
            for door in daemon.centrals.values():
                door.fault = partial(self._at_central, daemon.number)

    async def run(self, requests, kills):
        """Faults are spread over the requests, not the clock, so a slow machine gets the same."""
        seldom = max(1, kills // 10)
        often = {self._cut_store: kills // 2 + 1, self._stop_ils: seldom * len(self._fleet.members)}
        async with asyncio.TaskGroup() as group:
            group.create_task(self._repeat(KILL, self._kill, kills, requests))
            for name, event in self._events.items():
                group.create_task(self._repeat(name, event, often.get(event, seldom), requests))
        await self._after(requests)
        counts = self._evidence.faults.values(), self._evidence.ils_faults.values()
        await until(lambda: all(map(all, counts)), 120)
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

    def _afflict(self, member, server):
        faults = _ILS_FAULTS | (_HTTP_FAULTS if server is member.web else {})
        names = self._rng.sample(list(faults), len(faults))
        # Writes have a deck of their own, or the many reads would take most of the cards.
        decks = {True: itertools.cycle(names), False: itertools.cycle(names)}
        self._evidence.faults.update(dict.fromkeys(faults, 0))
        self._evidence.ils_faults[member.kind] = 0

        def strike(request):
            writes = is_write(request)
            if self._calm or self._rng.random() >= (_ILS_WRITE_ODDS if writes else _ILS_READ_ODDS):
                return None
            self._evidence.faults[name := next(decks[writes])] += 1
            self._evidence.ils_faults[member.kind] += writes
            return asyncio.sleep(ILS_TIMEOUT / 2) if name == _SLOW else faults[name]

        server.fault = strike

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
        servers = next(self._members).servers
        await asyncio.gather(*(server.stop() for server in servers))
        await asyncio.sleep(self._rng.uniform(0.3, 2))
        await asyncio.gather(*(server.start() for server in servers))

    async def _stop_central(self):
        doors = self._fleet.doors
        with self._upsetting(None):
            await asyncio.gather(*(door.stop() for door in doors))
        await asyncio.sleep(self._rng.uniform(1, 4))
        await asyncio.gather(*(door.start() for door in doors))

    async def _revoke(self):
        for door in self._fleet.doors:
            door.tokens.revoke()
        for member in self._fleet.members:
            if member.kind == "folio":
                member.web.revoke_tokens()
            elif member.kind == "sierra":
                member.web.tokens.revoke()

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
