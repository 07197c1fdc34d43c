"""One thread that commits whatever has queued, so that many writes share one sync to disk."""

from __future__ import annotations

import asyncio
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from attrs import define
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError, IntegrityError, OperationalError, SQLAlchemyError

from storage.batch import Batch
from storage.database import Database, plain_error
from storage.errors import StoreError
from storage.labels import plain
from storage.repository import ReadSet, Repository

MAX_QUEUED = 10_000
_MAX_BATCH = 500
_TRIES = 8
_DEADLOCK = "40P01"
# Read-only (a standby, or a hosted server with no space), a missing right, a missing table.
_UNUSABLE = ("25006", "42501", "42P01")
_VALUE_TOO_LARGE = "54000"


@define
class Write:
    work: Callable[[Repository], Any]
    read_set: ReadSet
    done: asyncio.Future[None]
    repository: Repository | None = None
    result: Any = None
    error: Exception | None = None


class Writer:
    def __init__(self, database: Database) -> None:
        self.failure: str | None = None  # why the last attempt to change something failed
        self._database = database
        self._loop = asyncio.get_running_loop()
        self._queue: queue.SimpleQueue[Write | None] = queue.SimpleQueue()
        self._connection: Connection | None = None
        self._thread = threading.Thread(target=self._run, name="store-writer", daemon=True)
        self._thread.start()

    def submit(self, work: Callable[[Repository], Any], read_set: ReadSet) -> Write:
        if self._queue.qsize() >= MAX_QUEUED:
            raise StoreError("the store is overloaded")
        write = Write(work, read_set, self._loop.create_future())
        self._queue.put(write)
        return write

    def stop(self) -> None:
        """Blocks until everything queued is committed."""
        self._queue.put(None)
        self._thread.join()

    def _run(self) -> None:
        stopping = False
        while not stopping:
            queued = [self._queue.get()]
            while len(queued) < _MAX_BATCH and not self._queue.empty():
                queued.append(self._queue.get())
            writes = [write for write in queued if write]
            stopping = len(writes) < len(queued)
            if writes:
                self._commit(writes)
                self._loop.call_soon_threadsafe(_announce, writes)
        self._disconnect()

    def _commit(self, writes: list[Write]) -> None:
        for attempt in range(1, _TRIES + 1):
            committing = False
            try:
                connection = self._connection = self._connection or self._database.engine.connect()
                self._apply(connection, writes)
                committing = True
                connection.commit()
            except Exception as error:
                self._disconnect()
                # After a failed COMMIT nobody knows whether it took effect, so it is not repeated.
                if committing or attempt == _TRIES or not _may_pass(error):
                    return self._fail(writes, error, committing)
            else:
                if any(write.repository and write.repository.changed for write in writes):
                    self.failure = None
                return None
        return None

    def _apply(self, connection: Connection, writes: list[Write]) -> None:
        keys = [key for write in writes for key in write.read_set.keys]
        barcodes = [plain(barcode) for write in writes for barcode in write.read_set.barcodes]
        locks = [*barcodes, *(key.tracking_id for key in keys)]
        locks += ["tallies"] if any(write.read_set.tallies for write in writes) else []
        self._database.begin(connection, locks)
        batch = Batch(connection)
        batch.fetch(keys, barcodes)
        batch.fetch_ids(key for write in writes for key in write.read_set.ids)
        for write in writes:
            write.repository, write.error = Repository(batch), None
            try:
                write.result = write.work(write.repository)
                write.repository.finish()
            except SQLAlchemyError:
                raise
            except Exception as error:  # its changes never reached the batch
                write.error = error
        batch.flush()

    def _fail(self, writes: list[Write], error: Exception, committing: bool) -> None:
        if isinstance(error, SQLAlchemyError) and (committing or _is_outage(error)):
            self.failure = str(plain_error(error))
        elif len(writes) > 1:  # one of them is at fault, and must not fail its neighbours
            for write in writes:
                self._commit([write])
            return
        for write in writes:
            write.error = plain_error(error) if isinstance(error, SQLAlchemyError) else error

    def _disconnect(self) -> None:
        if self._connection:
            with suppress(SQLAlchemyError):
                self._connection.close()
            self._connection = None


def _may_pass(error: Exception) -> bool:
    """A collision with another daemon, or a connection that had been cut."""
    return isinstance(error, DBAPIError) and (
        isinstance(error, IntegrityError)
        or error.connection_invalidated
        or _sqlstate(error) == _DEADLOCK
    )


def _is_outage(error: SQLAlchemyError) -> bool:
    """The database's fault, and not that of one write."""
    if isinstance(error, OperationalError):
        return _sqlstate(error) != _VALUE_TOO_LARGE
    return isinstance(error, DBAPIError) and (
        error.connection_invalidated or _sqlstate(error) in _UNUSABLE
    )


def _sqlstate(error: DBAPIError) -> str | None:
    return getattr(error.orig, "sqlstate", None)


def _announce(writes: list[Write]) -> None:
    for write in writes:
        if not write.done.done():
            write.done.set_result(None)
