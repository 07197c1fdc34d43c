"""Background work that runs over and over, and outlasts its own failures."""

from __future__ import annotations

import asyncio
import contextvars
import time
from collections.abc import Awaitable, Callable

import structlog

from storage.errors import StoreError

log = structlog.get_logger()

Chore = Callable[[], Awaitable[None]]
Pause = float | Callable[[], float]  # a function, where a reload can change it


class Chores:
    def __init__(self) -> None:
        self._tasks: dict[str, asyncio.Task[None]] = {}

    def repeat(self, name: str, chore: Chore, pause: Pause = 1) -> None:
        """Start it, unless one of this name is running."""
        if name not in self._tasks:
            forever = _forever(name, chore, pause)
            self._tasks[name] = asyncio.create_task(forever, context=contextvars.Context())

    def cancel(self, name: str) -> None:
        if task := self._tasks.pop(name, None):
            task.cancel()

    async def stop(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        await asyncio.wait(self._tasks.values())


async def _forever(name: str, chore: Chore, pause: Pause) -> None:
    complained = 0.0
    while True:
        try:
            await chore()
        except StoreError as error:
            if time.time() > complained + 60:
                complained = time.time()
                log.error("chore is waiting for the store", chore=name, error=str(error))
        except Exception:
            log.exception("chore crashed", chore=name)
        await asyncio.sleep(pause() if callable(pause) else pause)
