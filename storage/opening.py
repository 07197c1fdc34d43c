"""Opening a store from a command, which may be running beside a daemon of another release."""

from __future__ import annotations

from pathlib import Path

from alembic.script import ScriptDirectory

from storage.database import Database
from storage.errors import StoreError


def todays_format() -> str | None:
    return ScriptDirectory(str(Path(__file__).with_name("migrations"))).get_current_head()


def require_store(database: Database) -> str:
    """The store's format. Raises `StoreError` if there is no store, and creates none."""
    if (found := database.format()) is None:
        raise StoreError(f'there is no store at {database.name} yet; "serve" creates it')
    return found


def require_todays_format(database: Database) -> None:
    """Only `serve` migrates: a command would pull the tables from under an older daemon."""
    if (found := require_store(database)) != todays_format():
        raise StoreError(
            f"{database.name} has the older store format {found}."
            ' Restart "serve" from this release to migrate it'
        )
