"""Opening a database: SQLite or PostgreSQL, behind one interface."""

from __future__ import annotations

import fcntl
import os
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import alembic.command
import alembic.config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Connection, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError, SQLAlchemyError

from storage import postgres
from storage.errors import StoreDamaged, StoreError, StoreInUse
from storage.statements import execute

_MIGRATIONS = str(Path(__file__).with_name("migrations"))
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_CLAIM_TRIES = 25


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except SQLAlchemyError as error:
        raise plain_error(error) from None
    except OSError as error:
        raise StoreError(f"the store failed: {error}") from None


def plain_error(error: SQLAlchemyError) -> StoreError:
    # Only the first line: PostgreSQL's DETAIL quotes the row.
    cause = str(error.orig if isinstance(error, DBAPIError) else error).partition("\n")[0]
    if getattr(getattr(error, "orig", None), "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
        return StoreDamaged(cause)
    return StoreError(f"the store failed: {cause}")


class Database:
    """Blocking. The daemon reaches it through `Store`'s threads."""

    def __init__(self, url: str) -> None:
        try:
            parsed = make_url(url)
        except (ArgumentError, ValueError):
            raise StoreError("the store's URL is not valid") from None
        self.path: Path | None = None  # of a SQLite store
        self._lock: IO[bytes] | None = None
        if parsed.get_backend_name() == "sqlite":
            self.path = Path(parsed.database or "").resolve()
            self.name = str(self.path)
            self.engine = _sqlite_engine(self.path)
        else:
            self.name = parsed.set(query={}).render_as_string(hide_password=True)
            self.engine = postgres.engine(parsed)

    def close(self) -> None:
        self.engine.dispose()
        if self._lock:
            self._lock.close()

    def claim_for_daemon(self) -> None:
        """Keep other daemons off a SQLite file until this process ends."""
        if not self.path:
            return None
        with plain_errors():
            self._lock = self.path.with_name(self.path.name + ".lock").open("ab")
        for _ in range(_CLAIM_TRIES):  # `is_claimed` holds the lock for an instant
            with suppress(BlockingIOError):
                return fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            time.sleep(0.02)
        raise StoreInUse(
            f"another daemon is already using {self.name}."
            " A SQLite store serves one daemon; use PostgreSQL for several"
        )

    def is_claimed(self) -> bool:
        """Whether a daemon is using this SQLite file now."""
        if not self.path:
            return False
        try:
            with Path(f"{self.path}.lock").open("rb") as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, FileNotFoundError)
        return False

    def begin(self, connection: Connection, locks: Iterable[str] = ()) -> None:
        """Start writing. Writers that name the same lock take turns; on SQLite, all do."""
        if self.path:
            execute(connection, "BEGIN IMMEDIATE")
        else:
            postgres.begin(connection, locks)

    @contextmanager
    def writing(self, *locks: str) -> Iterator[Connection]:
        with plain_errors(), self.engine.connect() as connection:
            self.begin(connection, locks)
            yield connection
            connection.commit()

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with plain_errors(), self.engine.connect() as connection:
            yield connection

    def format(self) -> str | None:
        """The store's format, or None if it is empty. Writes nothing; refuses a newer one."""
        if self.path and not self.path.exists():
            return None
        with self.reading() as connection:
            found = MigrationContext.configure(connection).get_current_revision()
        known = {script.revision for script in ScriptDirectory(_MIGRATIONS).walk_revisions()}
        if found is not None and found not in known:
            raise StoreError(
                f"{self.name} has store format {found}, from a newer release of sip2-gateway."
                " It was left untouched; upgrade the gateway"
            )
        return found

    def migrate(self) -> None:
        """Bring the store to today's format, once however many processes try together."""
        if self.format() != ScriptDirectory(_MIGRATIONS).get_current_head():
            if self.path:
                _create_privately(self.path)
            with self.writing("migrate") as connection:
                upgrade(connection, "head")
        if self.path:
            with self.reading() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode=WAL")


def upgrade(connection: Connection, format: str) -> None:
    config = alembic.config.Config(attributes={"connection": connection})
    config.set_main_option("script_location", _MIGRATIONS.replace("%", "%%"))
    alembic.command.upgrade(config, format)


def _create_privately(path: Path) -> None:
    """Create the file unless it exists. One that exists is never opened, except by SQLite.

    Closing any descriptor of a file drops all of this process's POSIX locks on it. The next
    process would then take itself for the store's last user, and delete the write-ahead log.
    """
    with plain_errors(), suppress(FileExistsError):
        os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_RDONLY, 0o600))


def _sqlite_engine(path: Path) -> Engine:
    engine = create_engine(
        URL.create("sqlite", database=str(path)),
        # With no isolation level, the driver leaves it to `begin` to open a transaction.
        connect_args={"timeout": 10, "isolation_level": None, "cached_statements": 400},
        hide_parameters=True,
        pool_size=8,
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _record: object) -> None:
        connection.execute("PRAGMA synchronous=FULL")
        # Fewer, larger checkpoints copy a busy page once. The log is 16 MB instead of 4.
        connection.execute("PRAGMA wal_autocheckpoint=4000")
        connection.execute("PRAGMA secure_delete=ON")  # erased patrons leave no trace in the file

    @event.listens_for(engine, "checkin")
    def end_transaction(connection: Any, _record: object) -> None:
        # SQLAlchemy takes a failed COMMIT for the end. SQLite may keep it open, and its lock too.
        if connection:
            connection.rollback()

    return engine
