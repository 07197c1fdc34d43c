"""The systems of a fault run: daemon processes that restart when they die, an ILS, a central."""

import asyncio
import multiprocessing
import os
import signal
import socket
import time
from contextlib import AsyncExitStack, suppress
from datetime import UTC

import tomli_w

from gateway.sandbox import Library, SandboxCentral, SandboxSip2
from tests.faults import launcher
from tests.faults.evidence import Write
from tests.support.process import Served
from tests.support.site import PROXY, settings
from tests.support.waiting import until

ILS_TIMEOUT = 1.5
CENTRAL_TIMEOUT = 3
LEASE = 2
PLACEHOLDERS = [f"FAULT{number:04}" for number in range(200)]

# Forking from a process that has done the imports makes a restart ten times cheaper.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(
    [
        launcher.__name__,
        "gateway.daemon",
        "psycopg",
        "sqlalchemy.dialects.postgresql",
        "sqlalchemy.dialects.sqlite",
    ]
)


class Daemon:
    """One configuration, and whichever process serves it now."""

    def __init__(self, number, folder, ports, central, blind):
        self.number = number
        self.http_port, self.kiosk_port = ports
        self.url = f"http://127.0.0.1:{self.http_port}"
        self.central = central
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
    def __init__(self, folder, store_url, size, blind):
        self.store_url = store_url
        self.library = Library()
        self.library.add_patron(PROXY)
        for barcode in PLACEHOLDERS:
            self.library.add_item(barcode)
        self.library.ledger = _TimedLedger()
        self.ils = SandboxSip2(self.library, encoding="utf-8", timezone=UTC, keep_log=False)
        self.calls = []  # what the central accepted
        self._stack = AsyncExitStack()
        # The central has a door for each daemon, so that a repeated call can be traced to one.
        self.daemons = [
            Daemon(number, folder, (self._port(), self._port()), SandboxCentral(), blind)
            for number in range(size)
        ]

    async def __aenter__(self):
        async with self._stack as stack:
            for system in (self.ils, *(daemon.central for daemon in self.daemons)):
                await system.start(self._port())
                stack.push_async_callback(system.stop)
            for daemon in self.daemons:
                daemon.central.calls = self.calls
                daemon.log.config_path.write_text(tomli_w.dumps(self._settings(daemon)))
                stack.push_async_callback(_cancel, asyncio.create_task(daemon.supervise()))
            await until(lambda: all(daemon.ready for daemon in self.daemons), 120)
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
        config = settings(self.store_url, self.ils.address, daemon.central.url)
        config["http"]["listen"] = f"127.0.0.1:{daemon.http_port}"
        config["selfcheck"]["listen"] = f"127.0.0.1:{daemon.kiosk_port}"
        config["jobs"] = {"lease": LEASE, "max_backoff": 0.5}
        config["scsb"]["repeat_window"] = 86400
        config["ils"]["PUL"] |= {
            "timeout": ILS_TIMEOUT,
            "connections": 8,
            "watch_interval": 4,
            "watch_rate": 50,
        }
        config["central"]["lakes"] |= {
            "timeout": CENTRAL_TIMEOUT,
            "placeholder_items": PLACEHOLDERS,
        }
        return config


async def _cancel(task):
    task.cancel()
    with suppress(asyncio.CancelledError):
        await task
