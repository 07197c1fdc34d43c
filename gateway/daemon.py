"""The process: Twisted on asyncio, the listeners, and the signals."""

from __future__ import annotations

import asyncio
import gc
import resource
import signal
import socket
import time
from collections.abc import Coroutine
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import structlog
import uvloop
from twisted.internet import asyncioreactor

from gateway import VERSION
from gateway.bootstrap import Gateway
from gateway.config.load import load, refuse_example_secrets
from gateway.config.mistakes import ConfigError
from gateway.config.model import Config
from gateway.host import systemd
from gateway.host.sockets import addresses, open_sockets
from gateway.selfcheck.server import Selfcheck
from gateway_http import Listener

log = structlog.get_logger()
T = TypeVar("T")

_DRAIN_SECONDS = 60


def run(main: Coroutine[Any, Any, T]) -> T:
    """Run `main` under Twisted's reactor, on uvloop."""
    loop = uvloop.new_event_loop()
    asyncio.set_event_loop(loop)
    asyncioreactor.install(loop)  # type: ignore[no-untyped-call]
    from twisted.internet import reactor as installed

    reactor: Any = installed
    task = loop.create_task(main)
    task.add_done_callback(lambda _: reactor.stop())
    reactor.run(installSignalHandlers=False)
    return task.result()


class Daemon:
    """The gateway with its listeners. Entering raises `ConfigError` or `StoreError`."""

    def __init__(self, config: Config, passed: list[tuple[str, socket.socket]] | None = None):
        self.ports: dict[str, int] = {}  # by listener: "http", "selfcheck", "selfcheck-tls"
        self._started_with = config
        self._passed = passed or []
        self._selfcheck: Selfcheck | None = None

    async def __aenter__(self) -> Self:
        config = self._started_with
        async with AsyncExitStack() as undo:
            self.gateway = await Gateway.start(config)
            undo.push_async_callback(self.gateway.stop)
            sockets = open_sockets(config, self._passed)
            self.ports = {name: sock.getsockname()[1] for name, sock in sockets.items()}
            self._http = Listener(self.gateway)
            await self._http.start(sockets.pop("http"))
            if settings := config.selfcheck:
                self._selfcheck = Selfcheck(self.gateway.services, settings)
                for name, sock in sockets.items():
                    with sock:
                        tls = name == "selfcheck-tls" or not settings.tls_listen
                        self._selfcheck.listen(sock, tls)
            undo.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        """Finish what is in flight. Callers first, since their answers need the jobs running."""
        kiosks = [self._selfcheck.stop(_DRAIN_SECONDS)] if self._selfcheck else []
        await asyncio.gather(self._http.stop(_DRAIN_SECONDS), *kiosks)
        await self.gateway.stop()

    def reconfigure(self, config: Config) -> None:
        """Raises `ConfigError`, having changed nothing, if the change needs a restart."""
        before, after = _needs_restart(self._started_with), _needs_restart(config)
        if changed := sorted(key for key in before | after if before.get(key) != after.get(key)):
            raise ConfigError(f"changing {', '.join(changed)} needs a restart")
        self._http.reconfigure(config.http)
        self.gateway.reconfigure(config)
        if self._selfcheck and config.selfcheck:
            self._selfcheck.reconfigure(config.selfcheck)


def _needs_restart(config: Config) -> dict[str, object]:
    return {
        **dict(addresses(config).values()),
        "storage.url": config.storage.url,
        "log": config.log,
        "http.idle_timeout": config.http.idle_timeout,
        "whether http has TLS": bool(config.http.tls_certificate),
        "whether selfcheck has TLS": bool(config.selfcheck and config.selfcheck.tls_certificate),
    }


async def serve(path: Path, config: Config) -> None:
    """Run until SIGTERM or SIGINT. SIGHUP reads the configuration again."""
    signals: asyncio.Queue[int] = asyncio.Queue()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, signals.put_nowait, number)
    _allow_many_sockets()
    watchdog = asyncio.create_task(systemd.feed_watchdog())
    async with Daemon(config, systemd.passed_sockets()) as daemon:
        gc.freeze()  # what start-up built lives for good, so collections need not walk it
        gc.set_threshold(20_000)  # at the default of 700, it keeps walking the requests in flight
        log.info("ready", version=VERSION, ports=daemon.ports)
        systemd.notify("READY=1", "STATUS=Serving")
        while await signals.get() == signal.SIGHUP:
            await _reload(daemon, path)
        log.info("stopping")
        systemd.notify("STOPPING=1")
    watchdog.cancel()
    log.info("stopped")


async def _reload(daemon: Daemon, path: Path) -> None:
    systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
    try:
        config = await asyncio.to_thread(load, path)
        refuse_example_secrets(config)
        daemon.reconfigure(config)
    except Exception as error:  # whatever a file holds, it must not end a daemon that works
        log.error("reload failed; keeping the old settings", error=str(error))
        systemd.notify("READY=1", "STATUS=Serving with the old settings; see the log")
    else:
        log.info("reloaded")
        systemd.notify("READY=1", "STATUS=Serving")


def _allow_many_sockets() -> None:
    """The usual soft limit of 1,024 files is less than the listeners' own limits."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
