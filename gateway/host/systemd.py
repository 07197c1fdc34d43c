"""systemd's two small protocols: notification, and sockets that it passes on."""

from __future__ import annotations

import asyncio
import os
import socket
from collections.abc import Callable
from contextlib import suppress

_FIRST_PASSED = 3


def notify(*lines: str, patience: float = 10) -> None:
    """It waits, because at boot systemd's queue may be full, and READY is said only once."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.settimeout(patience)
            sock.connect("\0" + address[1:] if address.startswith("@") else address)
            sock.send("\n".join(lines).encode())


async def feed_watchdog() -> None:
    """It runs on the event loop, so a loop that hangs gets the daemon restarted."""
    interval = int(os.environ.get("WATCHDOG_USEC") or 0) / 1e6
    while interval and os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid()):
        notify("WATCHDOG=1", patience=0)  # another follows, so it need not hold up the loop
        await asyncio.sleep(interval / 3)


async def without_start_limit(work: Callable[[], None], every: float = 60) -> None:
    """Run `work` on a thread. A migration that systemd killed would begin again at each start."""
    running = asyncio.create_task(asyncio.to_thread(work))
    while not (await asyncio.wait([running], timeout=every))[0]:
        notify(f"EXTEND_TIMEOUT_USEC={int(3 * every * 1e6)}", "STATUS=Upgrading the store")
    running.result()


def passed_sockets() -> list[tuple[str, socket.socket]]:
    """Each with its FileDescriptorName."""
    if os.environ.pop("LISTEN_PID", None) != str(os.getpid()):
        return []
    names = os.environ.pop("LISTEN_FDNAMES", "").split(":")
    count = int(os.environ.pop("LISTEN_FDS", 0))
    names += [""] * count
    return [(names[n], socket.socket(fileno=_FIRST_PASSED + n)) for n in range(count)]
