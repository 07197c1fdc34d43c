"""Stores as the commands see them."""

import sqlite3
from contextlib import closing

from sqlalchemy import MetaData, delete, insert, select

from storage.database import Database, upgrade
from storage.tables import metadata
from tests.support.process import ROOT

FIXTURES = ROOT / "tests/storage/fixtures"


def restore_fixture(path, format="1"):
    """Make the SQLite store that a release with this format left behind. Returns its URL."""
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript((FIXTURES / f"format_{format}.sql").read_text("utf-8"))
        connection.execute("PRAGMA journal_mode=WAL")
    return f"sqlite:///{path}"


def restore_dump(dump, url):
    """Make a store at `url` from a SQLite store's dump, in the dump's own format."""
    script = dump.read_text("utf-8")
    with closing(Database(url)) as database, closing(sqlite3.connect(database.path or "")) as old:
        old.executescript(script)
        if database.path:
            old.execute("PRAGMA journal_mode=WAL")
            return
        with database.writing() as connection:
            (format,) = old.execute("SELECT * FROM alembic_version").fetchone()
            upgrade(connection, format)
            (found := MetaData()).reflect(connection)
            for table in found.sorted_tables:
                rows = old.execute(f"SELECT {', '.join(table.c.keys())} FROM {table.name}")
                connection.execute(delete(table))
                for row in rows:
                    connection.execute(insert(table).values(row))


def contents(url):
    """Every row of every table."""
    with closing(Database(url)) as database, database.reading() as connection:
        return {
            t.name: set(map(tuple, connection.execute(select(t)))) for t in metadata.sorted_tables
        }
