"""Stores of every format: made new, left by an earlier release, or by a later one."""

import json
import sqlite3
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import inspect, text

from gateway.circulation.machines import MACHINES
from storage import queries, rows
from storage.copies.copying import copy_store
from storage.database import Database
from storage.errors import StoreError
from storage.ids import lookup as ids
from storage.opening import todays_format
from storage.tables import metadata
from tests.support.cli import run
from tests.support.process import command
from tests.support.site import PATRON
from tests.support.stores import FIXTURES, contents, restore_fixture

SEEN = json.loads((FIXTURES / "format_1.json").read_text())  # through the staff API, back then


def structure(database):
    """What Alembic's comparison leaves out too: primary keys, and indexes' conditions."""
    with database.reading() as connection:
        found = inspect(connection)
        return {
            table: (
                [
                    (c["name"], str(c["type"]), c["nullable"], c["default"])
                    for c in found.get_columns(table)
                ],
                found.get_pk_constraint(table)["constrained_columns"],
                found.get_table_options(table),
                {
                    i["name"]: (
                        i["column_names"],
                        i["unique"],
                        [*map(str, i.get("dialect_options", {}).values())],
                    )
                    for i in found.get_indexes(table)
                },
            )
            for table in set(found.get_table_names()) - {"alembic_version"}
        }


def describable(name, *_):
    """Not the text index, which is plain SQL. `structure` compares that."""
    return not (name or "").startswith("search_index")


def test_the_migrations_build_exactly_the_schema(store_url):
    with closing(Database(store_url)) as database:
        database.migrate()
        with database.reading() as connection:
            context = MigrationContext.configure(connection, opts={"include_name": describable})
            assert compare_metadata(context, metadata) == []
        migrated = structure(database)
        assert "lane IS NOT NULL" in str(migrated["transactions"])
        with database.writing() as connection:
            metadata.drop_all(connection)
            metadata.create_all(connection)
        assert structure(database) == migrated


def test_today_s_format_has_a_fixture():
    assert (FIXTURES / f"format_{todays_format()}.sql").exists(), "run make_fixture.py"


@pytest.fixture
def old_store(store_url, store_kind, tmp_path):
    url = restore_fixture(tmp_path / "gateway.db")
    with closing(Database(url)) as source, closing(Database(store_url)) as target:
        source.migrate()
        if store_kind == "postgres":
            copy_store(source, target)
    return store_url


def test_every_record_of_format_1_reads_whole(old_store):
    with closing(Database(old_store)) as database, database.reading() as connection:
        found = queries.search(connection, queries.Search()).transactions
        histories = queries.histories(connection, [txn.id for txn in found])
        stored = {row.id: row for row in connection.execute(text("SELECT * FROM transactions"))}
        assert ids.by_ids(connection, "PUL", "item", ["i2"]) == {"i2": ("i2", "31002", "b2")}
        assert ids.by_barcode(connection, "PUL", "issued", PATRON)
        assert queries.placeholders_in_use(connection, "PUL") == {"ill0001", "ill0002"}
    assert {txn.type for txn in found} == set(MACHINES)
    for txn, seen in zip(found, SEEN, strict=True):
        assert txn.key == (seen["source"], seen["trackingId"])
        assert (txn.state, txn.attention) == (seen["state"], seen["attention"])
        assert (txn.details, txn.records) == (seen["details"], seen["records"])
        assert len(histories[txn.id]) == txn.lines
        # A field that today's records no longer knew would be dropped here.
        groups = {name: {} for name in ("hold", "book", "borrowing", "reply")}
        assert json.loads(rows.document_of(txn)) == groups | json.loads(stored[txn.id].document)


async def test_the_pending_jobs_of_format_1_run(old_store, unstarted):
    site = await unstarted.start()
    for tracking_id in ("unplaced", "reserved", "untold"):
        await site.settled(tracking_id)
    assert sorted(site.holds()) == [(PATRON, "ILL0002"), ("21002", "31001")]
    assert [(c.name, c.tracking_id) for c in site.central.calls] == [("itemshipped", "untold")]

    await site.act("resolve", "unknown", happened=False)
    assert (PATRON, "31003") in site.holds()


def from_the_future(url):
    with closing(Database(url)) as database, database.writing() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '999'"))


@pytest.mark.one_store
@pytest.mark.parametrize("journal", ["WAL", "DELETE"])
async def test_a_newer_store_is_refused_and_not_a_byte_changes(old_store, unstarted, journal):
    site, path = unstarted, unstarted.folder / "gateway.db"
    from_the_future(old_store)
    with closing(sqlite3.connect(path)) as connection:
        connection.execute(f"PRAGMA journal_mode={journal}")
    before = path.read_bytes()
    (site.folder / "ids.csv").write_text("id,barcode\ni9,31009\n")

    status, _, said = await command("serve", "--config", site.write_config())
    assert status == 1 and "newer release" in said and "Traceback" not in said
    for arguments in (
        ("check",),
        ("import", "items", site.folder / "ids.csv", "--ils", "PUL"),
        ("transactions", "list"),
        ("transactions", "retry", "lakes", "unplaced"),
        ("db", "backup", site.folder / "backup.db"),
    ):
        done = await run(site, *arguments)
        assert done.exit_code == 1 and "newer release" in done.output, arguments
    assert path.read_bytes() == before


def test_a_newer_store_keeps_every_row(old_store):
    from_the_future(old_store)
    before = contents(old_store)
    with closing(Database(old_store)) as database, pytest.raises(StoreError, match="format 999"):
        database.migrate()
    assert contents(old_store) == before
