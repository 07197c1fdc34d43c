"""One run of the demo: start everything, show the tour, serve, and leave nothing behind."""

from __future__ import annotations

import asyncio
import signal
import socket
import sys
from contextlib import AsyncExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import click
from aiohttp import ClientError, ClientSession

from gateway import daemon
from gateway.config.load import load
from gateway.demo import screen, tour, visitors
from gateway.demo.callers import Callers, WrongStep
from gateway.demo.systems import Systems
from gateway.host import logs
from gateway.sandbox.web import HOST

_TOUR_SECONDS = 120  # it takes about one; a job that keeps failing must not hang it
_LOG_LINES = 10


def run(
    once: bool, http_port: int = 8080, kiosk_port: int = 6001, *, verbose: bool = False
) -> None:
    """The ports are only preferences. Raises `ClickException` if a step of the tour is wrong."""
    if once:  # nobody will call, so leave the usual ports to others
        http_port = kiosk_port = 0
    daemon.run(_demo(once, verbose, {"http": http_port, "selfcheck": kiosk_port}))


async def _demo(once: bool, verbose: bool, ports: dict[str, int]) -> None:
    stopped: asyncio.Future[None] = asyncio.Future()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stopped.cancel)
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="sip2-gateway-demo-")))
        gateway = await _start(stack, folder, ports)
        visit = asyncio.create_task(_visit(gateway, folder, once, verbose))
        await asyncio.wait([visit, stopped], return_when=asyncio.FIRST_COMPLETED)
        if visit.done():
            return visit.result()
        visit.cancel()
        await asyncio.wait([visit])
    if once:  # status 0 would vouch for steps that never ran
        raise click.Abort
    return screen.say("Stopped. The demo's files are removed.")


async def _start(stack: AsyncExitStack, folder: Path, ports: dict[str, int]) -> Callers:
    systems = Systems()
    await systems.start(stack)
    sockets = {name: _listen(port) for name, port in ports.items()}
    addresses = {name: f"{HOST}:{sock.getsockname()[1]}" for name, sock in sockets.items()}
    (folder / "gateway.toml").write_text(systems.configuration(**addresses))
    config = load(folder / "gateway.toml")
    logs.configure(config.log, stack.enter_context((folder / "gateway.log").open("w")))
    await stack.enter_async_context(daemon.Daemon(config, list(sockets.items())))
    gateway = Callers(config, systems, await stack.enter_async_context(ClientSession()))
    systems.central.gateway_url = gateway.url
    return gateway


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except OSError:
        return socket.create_server((HOST, 0))


async def _visit(gateway: Callers, folder: Path, once: bool, verbose: bool) -> None:
    try:
        async with asyncio.timeout(_TOUR_SECONDS):
            await tour.show(gateway, verbose)
    except (WrongStep, ClientError, EOFError, TimeoutError) as error:
        cause = str(error) or f"it did not end within {_TOUR_SECONDS} seconds"
        last = "\n".join((folder / "gateway.log").read_text().splitlines()[-_LOG_LINES:])
        raise click.ClickException(f"the tour failed: {cause}\nThe log ended:\n{last}") from None
    if once:
        return
    visitors.invite(gateway)
    # Not into a pipe: once its reader had lost interest, it would fill and stall the daemon.
    live = sys.stdout.isatty()
    screen.say(f"The configuration, store and log are in {folder}")
    screen.line(f"Serving until Ctrl-C.{' What you cause appears below.' if live else ''}\n")
    while True:
        messages = gateway.systems.traffic()
        if live:
            screen.traffic(messages)
        await asyncio.sleep(0.1)
