"""One central's queue as the event loop sees it: nothing here blocks."""

from __future__ import annotations

import asyncio
import secrets
import time
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeVar

from sqlalchemy import Connection

from storage.catalogue import notes, progress, queue, sightings
from storage.catalogue.queue import Bib
from storage.catalogue.schema import lock
from storage.catalogue.sightings import News
from storage.store import Store

T = TypeVar("T")


class Outbox:
    def __init__(self, store: Store, central: str) -> None:
        self.central = central
        self._store = store
        self._holder = secrets.token_hex(8)
        self._has_lease = False
        self._ask_again_at = 0.0
        self._reported: list[str] | None = None

    async def lease(self, seconds: float) -> bool:
        """Whether this daemon is the one that sends. A SQLite store has no other."""
        if self._store.database.path:
            return True
        if (now := time.monotonic()) >= self._ask_again_at:
            self._has_lease = False
            self._has_lease = await self._write(
                lambda connection: notes.take_lease(connection, self.central, self._holder, seconds)
            )
            self._ask_again_at = now + (seconds / 3 if self._has_lease else 1)
            self._reported = self._reported if self._has_lease else None
        return self._has_lease

    async def release(self) -> None:
        if self._has_lease:
            self._ask_again_at = 0
            await self.lease(0)

    async def due(self, most: int, busy: Collection[str]) -> tuple[list[News], list[Bib]]:
        def read(connection: Connection) -> tuple[list[News], list[Bib]]:
            news = sightings.news(connection, self.central)
            return news, queue.due(connection, self.central, most, busy)

        return await self._store.scan(read)

    async def exchange(
        self,
        visited: Sequence[Bib],
        next_bibs: Collection[str] = (),
        next_items: Collection[str] = (),
        news: tuple[str, Sequence[News]] = ("", ()),
    ) -> None:
        """In one commit: what was sent, what is about to be, and an ILS's news."""

        def write(connection: Connection) -> None:
            queue.record(connection, self.central, visited)
            queue.mark_as_unknown(connection, self.central, next_bibs, next_items)
            if news[1]:
                queue.take_news(connection, self.central, *news)

        await self._write(write)

    async def retry(self, ids: Collection[str]) -> int:
        return await self._write(lambda connection: progress.retry(connection, self.central, ids))

    async def report(self, problems: Sequence[str]) -> None:
        """For the status, which another process may show."""
        if (present := list(filter(None, problems))) != self._reported:
            await self.write_note("problems", {"problems": present})
            self._reported = present

    async def read_note(self, name: notes.Name) -> dict[str, Any]:
        return await self._store.scan(notes.read, self.central, name)

    async def write_note(self, name: notes.Name, note: dict[str, Any]) -> None:
        await self._write(lambda connection: notes.write(connection, self.central, name, note))

    async def _write(self, change: Callable[[Connection], T]) -> T:
        """On SQLite it shares circulation's commit, which would otherwise wait for its own.

        On PostgreSQL it has a connection to itself, because it may have to wait for a load.
        """
        database, results = self._store.database, []

        def run(connection: Connection) -> None:
            results.append(change(connection))

        def apart() -> None:
            with database.writing(lock(self.central)) as connection:
                run(connection)

        if database.path:
            await self._store.write(lambda repository: repository.write(run))
        else:
            await asyncio.to_thread(apart)
        return results[-1]
