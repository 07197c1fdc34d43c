"""Imports take turns, under a lock that ends with its process."""

from __future__ import annotations

import fcntl
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import text

from storage.database import Database, plain_errors

_RETRY = 0.2
# The table's own number tells apart stores that share a PostgreSQL database.
_TRY_LOCK = text(
    "SELECT pg_try_advisory_xact_lock(CAST(CAST('imports' AS regclass) AS integer), 1)"
)


@contextmanager
def turn(database: Database, on_wait: Callable[[], None]) -> Iterator[Callable[[], object]]:
    """Wait for the lock. Gives a function that raises once the lock has been lost."""
    lock = _in_a_file(database.path) if database.path else _in_postgres(database)
    with plain_errors(), lock as try_lock:
        if not try_lock():
            on_wait()
            while not try_lock():
                time.sleep(_RETRY)
        yield try_lock  # its holder gets it again, unless the connection is gone


@contextmanager
def _in_a_file(store: Path) -> Iterator[Callable[[], bool]]:
    def try_lock() -> bool:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    file = os.open(f"{store}.import.lock", os.O_CREAT | os.O_RDONLY, 0o644)
    try:
        yield try_lock
    finally:
        os.close(file)


@contextmanager
def _in_postgres(database: Database) -> Iterator[Callable[[], bool]]:
    """A transaction's lock and not a session's, because behind a pooler no session is ours."""
    with database.reading() as connection:
        connection.execute(text("SET LOCAL idle_in_transaction_session_timeout = 0"))
        yield lambda: bool(connection.scalar(_TRY_LOCK))
