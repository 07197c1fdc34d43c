"""The store as the event loop sees it: nothing here blocks."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from typing import Concatenate, ParamSpec, TypeVar, cast

from sqlalchemy import Connection, delete, insert
from sqlalchemy.exc import DBAPIError

from storage import soundness
from storage.database import Database, plain_errors
from storage.errors import StoreDamaged, StoreError
from storage.ids import lookup as ids
from storage.records import Transaction
from storage.repository import ReadSet, Repository
from storage.schema import settings
from storage.writer import MAX_QUEUED, Writer

T = TypeVar("T")
P = ParamSpec("P")
_NOTHING = ReadSet()
_GIVE_WAY = 0.003  # seconds


class Store:
    """Every method raises `StoreError` when the database fails."""

    def __init__(self, database: Database) -> None:
        self.database = database
        self.on_commit: Callable[[Repository], None] = lambda repository: None
        self.changes = 0  # to transactions, by this daemon
        self._writer = Writer(database)
        self._quick = ThreadPoolExecutor(3, "store-read")
        self._slow = ThreadPoolExecutor(2, "store-scan")
        self._reads = 0
        self._urgent = 0  # writes and quick reads under way
        self._unusable: str | None = None  # what the last probe found
        self._damage: str | None = None  # stays, since other pages of the file may read well
        self._awaited: dict[asyncio.Event, Callable[[Transaction], bool]] = {}

    @property
    def failure(self) -> str | None:
        """Why the store cannot be relied on now, as far as its last uses have shown."""
        return self._damage or self._unusable or self._writer.failure

    async def write(self, work: Callable[[Repository], T], read_set: ReadSet = _NOTHING) -> T:
        """Run `work`, and return its result once its changes are durable."""
        write = self._writer.submit(work, read_set)
        await self._urgently(write.done)
        if write.error:
            with self._noting_damage():
                raise write.error
        repository = cast(Repository, write.repository)
        self.changes += len(repository.changed)
        self.on_commit(repository)
        for stored, wanted in self._awaited.items():
            if any(map(wanted, repository.changed)):
                stored.set()
        return cast(T, write.result)

    async def wait_for(self, wanted: Callable[[Transaction], bool], patience: float) -> None:
        """Wait until this daemon next stores such a transaction, or `patience` seconds pass."""
        self._awaited[stored := asyncio.Event()] = wanted
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(patience):
                    await stored.wait()
        finally:
            del self._awaited[stored]

    async def read(
        self, query: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        reading = self._run(self._quick, lambda connection: query(connection, *args, **kwargs))
        return await self._urgently(reading)

    async def scan(
        self, query: Callable[Concatenate[Connection, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """A read that may be slow. It has threads of its own, so no kiosk waits behind it."""
        return await self._run(self._slow, lambda connection: query(connection, *args, **kwargs))

    async def maintain(
        self, chore: Callable[Concatenate[Database, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        """Work that makes its own commits, and changes no transaction's document."""
        work = partial(chore, self.database, *args, **kwargs)
        with self._noting_damage():
            return await asyncio.get_running_loop().run_in_executor(self._slow, work)

    async def give_way(self) -> None:
        """For long work on the event loop to call between its parts.

        A busy loop keeps the interpreter's lock from the store's threads, so while someone waits
        for one of those, it is not enough to let other tasks have a turn.
        """
        await asyncio.sleep(_GIVE_WAY if self._urgent else 0)

    async def issue_patron_id(self, ils: str, barcode: str) -> str:
        return await self.maintain(ids.issue, ils, barcode)

    async def probe(self) -> str | None:
        """Look at every table now, and return `failure`."""
        try:
            await self.read(soundness.probe)
        except StoreError as error:
            self._unusable = str(error)
        else:
            self._unusable = None
        return self.failure

    async def try_writing(self) -> None:
        """Clear `failure` if the store takes writes again, without waiting for a caller's."""

        def touch() -> None:
            with self.database.writing("touch") as connection:
                connection.execute(delete(settings).where(settings.c.name == "touched_at"))
                connection.execute(insert(settings).values(name="touched_at", value=time.ctime()))

        if self._writer.failure and not self._damage:
            await asyncio.get_running_loop().run_in_executor(self._slow, touch)
            self._writer.failure = None

    async def close(self) -> None:
        for stop in (self._writer.stop, self._quick.shutdown, self._slow.shutdown):
            await asyncio.to_thread(stop)
        self.database.close()

    @contextmanager
    def _noting_damage(self) -> Iterator[None]:
        try:
            yield
        except StoreDamaged as error:
            self._damage = str(error)
            raise

    async def _urgently(self, work: Awaitable[T]) -> T:
        self._urgent += 1
        try:
            return await work
        finally:
            self._urgent -= 1

    async def _run(self, threads: ThreadPoolExecutor, query: Callable[[Connection], T]) -> T:
        if self._reads >= MAX_QUEUED:
            raise StoreError("the store is overloaded")
        self._reads += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(threads, self._query, query)
        finally:
            self._reads -= 1

    def _query(self, query: Callable[[Connection], T]) -> T:
        with self._noting_damage(), plain_errors():
            try:
                with self.database.engine.connect() as connection:
                    return query(connection)
            except DBAPIError as error:
                if not error.connection_invalidated:
                    raise
            with self.database.engine.connect() as connection:  # the pooled one had been cut
                return query(connection)
