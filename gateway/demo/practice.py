"""A sandbox ILS on its own, for someone who is setting up their first gateway."""

from __future__ import annotations

import asyncio
import os
import signal
from collections.abc import Callable

from gateway.config.mistakes import ConfigError
from gateway.demo import books
from gateway.sandbox import SandboxSip2


def run(port: int, say: Callable[[str], None]) -> None:
    """Serve until SIGINT or SIGTERM, and `say` each frame."""
    asyncio.run(_serve(port, say))


async def _serve(port: int, say: Callable[[str], None]) -> None:
    ils = SandboxSip2(books.library_of(*books.PULS), institution="MAIN", keep_log=False)
    ils.on_frame = lambda frame: say(f"{'in ' if frame.inbound else 'out'} {frame.text}")
    try:
        await ils.start(port)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise ConfigError(f"cannot listen on port {port}: {cause}. Try another --port") from None
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    try:
        say(f"A sandbox ILS speaks SIP2 on {ils.address}. Ctrl-C stops it.")
        for user, password in ils.accounts.items():
            say(f'Login:   user "{user}", password "{password}"')
        say(f"Patrons: {' '.join(ils.library.patrons)}")
        say(f"Items:   {' '.join(ils.library.items)}")
        await stop.wait()
    finally:
        await ils.stop()
