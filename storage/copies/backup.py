"""A consistent copy of a SQLite store that is in use."""

from __future__ import annotations

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from storage.database import Database
from storage.errors import StoreError
from storage.opening import require_store


def back_up(database: Database, target: Path) -> None:
    """The file appears whole and checked, or not at all. It never replaces another."""
    if not database.path:
        raise StoreError("this backs up SQLite stores; for PostgreSQL, use pg_dump")
    require_store(database)
    taken = StoreError(f"{target} already exists; choose another name")
    if os.path.lexists(target):
        raise taken
    try:
        with tempfile.TemporaryDirectory(".partial", f".{target.name}.", target.parent) as folder:
            partial = Path(folder, "store")
            partial.touch(0o600)
            with database.reading() as connection:  # one snapshot, which blocks no writer
                connection.exec_driver_sql("VACUUM INTO ?", (str(partial),))
            _verify(partial)
            _sync(partial)
            _name(partial, target)
        _sync(target.parent)
    except FileExistsError:
        raise taken from None
    except OSError as error:
        raise StoreError(f"cannot write {target}: {error.strerror}") from None


def _verify(path: Path) -> None:
    try:
        with closing(sqlite3.connect(path)) as copy:
            (verdict,) = copy.execute("PRAGMA integrity_check(1)").fetchone()
    except sqlite3.Error as error:
        verdict = str(error)
    if verdict != "ok":
        raise StoreError(f"the backup failed its integrity check, and was not kept: {verdict}")


def _name(partial: Path, target: Path) -> None:
    try:
        os.link(partial, target)  # unlike a rename, it fails if the name has just been taken
    except FileExistsError:
        raise
    except OSError:  # network shares often lack links
        target.touch(0o600, exist_ok=False)
        partial.replace(target)


def _sync(path: Path) -> None:
    file = os.open(path, os.O_RDONLY)
    try:
        os.fsync(file)
    finally:
        os.close(file)
