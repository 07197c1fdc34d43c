"""Stores as the commands see them."""

import sqlite3
from contextlib import closing

from sqlalchemy import select

from storage.database import Database
from storage.schema import metadata
from tests.support.process import ROOT

FIXTURES = ROOT / "tests/storage/fixtures"


def restore_fixture(path, format="1"):
    """Make the SQLite store that a release with this format left behind. Returns its URL."""
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript((FIXTURES / f"format_{format}.sql").read_text("utf-8"))
        connection.execute("PRAGMA journal_mode=WAL")
    return f"sqlite:///{path}"


def contents(url):
    """Every row of every table."""
    with closing(Database(url)) as database, database.reading() as connection:
        return {
            t.name: set(map(tuple, connection.execute(select(t)))) for t in metadata.sorted_tables
        }
