"""The systems of a fault run: daemon processes that restart when they die, ILSs and centrals."""

import asyncio
import multiprocessing
import os
import signal
import socket
import time
from contextlib import AsyncExitStack, suppress

import tomli_w

from gateway.config.load import load
from gateway.sandbox import Library
from tests.faults import launcher
from tests.faults.evidence import Write
from tests.faults.members import CODES, Member
from tests.faults.throttle import Throttle
from tests.support.process import Served
from tests.support.site import settings
from tests.support.waiting import until

ILS_TIMEOUT = 1.5
CENTRAL_TIMEOUT = 3
LEASE = 2

# Forking from a process that has done the imports makes a restart ten times cheaper.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(
    [
        launcher.__name__,
        "gateway.daemon",
        "gateway.cli.serve",
        *(f"gateway.ils.{kind}.backend" for kind in CODES),
        "psycopg",
        "sqlalchemy.dialects.postgresql",
        "sqlalchemy.dialects.sqlite",
    ]
)


class Daemon:
    """One configuration, and whichever process serves it now."""

    def __init__(self, number, folder, ports, centrals, blind):
        self.number = number
        self.http_port, self.kiosk_port = ports
        self.url = f"http://127.0.0.1:{self.http_port}"
        self.centrals = centrals  # by the member's kind
        self.log = Served(folder / f"gateway{number}.toml", folder / f"gateway{number}.log")
        self.ready = False  # serving, and not being killed or frozen
        self.deaths = []  # exit statuses of a serving process that nobody killed
        self._blind = blind
        self._process = None

    async def supervise(self):
        """As systemd would. A start can fail too, when the database is cut just then."""
        self.log.log_path.touch()
        arguments = (self.log.config_path, self.log.log_path, self._blind)
        try:
            while True:
                offset = self.log.log_path.stat().st_size
                process = _PROCESSES.Process(target=launcher.serve, args=arguments, daemon=True)
                process.start()
                self._process, served = process, False
                while process.exitcode is None:
                    if not served and self.log.events("ready", offset):
                        self.ready = served = True
                    await asyncio.sleep(0.03)
                self.ready = False
                if served and process.exitcode != -signal.SIGKILL:
                    self.deaths.append(process.exitcode)
        finally:
            if self._process:
                self._process.kill()
                self._process.join()

    def logged(self, text):
        """A long run's log is too big to parse whole."""
        with self.log.log_path.open(errors="replace") as log:
            return [line for line in log if text in line]

    async def kill(self):
        process, self.ready = self._process, False
        process.kill()
        await until(lambda: self._process is not process, 60)

    async def freeze(self, seconds):
        pid, self.ready = self._process.pid, False
        os.kill(pid, signal.SIGSTOP)
        await asyncio.sleep(seconds)
        os.kill(pid, signal.SIGCONT)
        self.ready = True


class _TimedLedger(list):
    def append(self, entry):
        super().append(Write(*entry, time.monotonic()))


class Fleet:
    def __init__(self, folder, store_url, size, kinds, blind):
        self.store_url = store_url
        self.library = Library()
        self.library.ledger = _TimedLedger()
        self.members = [Member(kind, self.library) for kind in kinds]
        self.calls = []  # what the centrals accepted
        self.throttle = Throttle()
        self._stack = AsyncExitStack()
        # A central has a door for each daemon, so that a repeated call can be traced to one.
        self.daemons = [
            Daemon(number, folder, (self._port(), self._port()), self.new_centrals(), blind)
            for number in range(size)
        ]
        self.doors = [door for daemon in self.daemons for door in daemon.centrals.values()]

    def new_centrals(self):
        return {member.kind: member.new_central() for member in self.members}

    async def __aenter__(self):
        async with self._stack as stack:
            for system in (
                *(server for each in self.members for server in each.servers),
                *self.doors,
            ):
                await system.start(self._port())
                stack.push_async_callback(system.stop)
            for door in self.doors:
                door.calls = self.calls
            for daemon in self.daemons:
                daemon.log.config_path.write_text(tomli_w.dumps(self._settings(daemon)))
                load(daemon.log.config_path)  # or a mistake would only show as endless restarts
                stack.push_async_callback(_cancel, asyncio.create_task(daemon.supervise()))
            await until(lambda: all(daemon.ready for daemon in self.daemons), 120)
            stack.push_async_callback(_cancel, asyncio.create_task(self.throttle.regulate()))
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_):
        await self._stack.aclose()

    def _port(self):
        """Bound but not listening, so that it is given to nobody else while its user is down."""
        keeper = self._stack.enter_context(socket.socket())
        keeper.bind(("127.0.0.1", 0))
        keeper.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        return keeper.getsockname()[1]

    def _settings(self, daemon):
        config = settings(self.store_url, "", "")
        config["http"]["listen"] = f"127.0.0.1:{daemon.http_port}"
        config["selfcheck"]["listen"] = f"127.0.0.1:{daemon.kiosk_port}"
        config["jobs"] = {"lease": LEASE, "max_backoff": 0.5}
        config["scsb"]["repeat_window"] = 86400
        del config["vxws"]
        ils, central = config["ils"].pop("PUL"), config["central"].pop("lakes")
        kiosk = config["selfcheck"]["accounts"].pop("kiosk1")
        ils |= {"timeout": ILS_TIMEOUT, "settle_after": ILS_TIMEOUT, "connections": 8}
        ils |= {"watch_interval": 4, "watch_rate": 20}
        for member in self.members:
            door = {"url": daemon.centrals[member.kind].url, "timeout": CENTRAL_TIMEOUT}
            config["ils"][member.kind] = ils | member.ils_keys()
            config["central"][member.code] = central | door | member.central_keys()
            config["selfcheck"]["accounts"][member.kind] = kiosk | {"ils": member.kind}
        return config


async def _cancel(task):
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task
