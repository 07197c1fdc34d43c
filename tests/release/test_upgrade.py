"""A store that the release left with work unfinished is taken over by today's daemon."""

import json
import sqlite3
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest
from sqlalchemy import text

from storage.database import Database
from storage.errors import StoreError
from tests.support.process import command
from tests.support.site import LENDERS_BARCODE, PATRON
from tests.support.stores import restore_dump

RECORD = Path(__file__).with_name("f0c0965")
LEFT = json.loads((RECORD / "store.json").read_text())


async def beside(site, *arguments):
    """In a process of its own, because locks on a file belong to processes."""
    status, out, err = await command(*arguments, "--config", site.config_path)
    assert status == 0, out + err
    return out


async def test_open_loans_finish_and_a_kill_loses_nothing(store_url, unstarted):
    site = unstarted
    restore_dump(RECORD / "store.sql", store_url)
    site.library.add_item("31004", "Sample title")
    for patron, item, due in LEFT["loans"]:
        site.library.checkout(patron, item, datetime.fromisoformat(due))
    site.pul["lists_hold_barcodes"] = False
    await site.start(process=True)
    assert "borrowed" in await beside(site, "transactions", "list")

    for old in LEFT["transactions"]:
        txn = await site.settled(old["trackingId"])
        assert (txn["state"], txn["placeholder"]) == (old["state"], old["placeholder"])
        assert txn["details"].items() >= old["details"].items()
        assert txn["history"][: len(old["history"])] == old["history"]
    assert (site.holds(), site.told("untold")) == ([(PATRON, "31002")], ["itemshipped"])
    assert "outcome is unknown" in (await site.transaction("unknown"))["attention"]

    await site.act("resolve", "unknown", happened=False)
    await site.d2ir("intransit", "lent", itemId="i1")
    for barcode in ("31001", LENDERS_BARCODE):
        assert (await site.scan(barcode)).status == 200
    await site.settled("borrowed")
    await site.d2ir("finalcheckin", "borrowed")
    await site.settled("lent")
    new = site.body("localhold", "new", patronId=LEFT["issued"], itemId="i1")
    assert (await site.central.send("localhold", "new", new)).status == 200
    await site.settled("new")
    before = await site.transactions()

    await site.served.kill()
    await site.start()
    assert await site.transactions() == before
    assert (await site.central.send("localhold", "new", new)).status == 200
    await site.settled("new")
    assert sorted(site.holds()) == [(PATRON, item) for item in ("31001", "31002", "31003")]
    assert [item for _, item in site.loans()] == ["31004"]
    assert (site.told("lent"), site.told("borrowed")) == (["finalcheckin"], ["intransit"])
    states = {txn["trackingId"]: (txn["state"], txn["attention"]) for txn in before}
    assert states["lent"] == states["borrowed"] == ("FINAL_CHECKIN", None)


@pytest.mark.one_store
async def test_a_command_leaves_the_log_of_a_daemon_that_made_its_store(unstarted):
    site, path = unstarted, unstarted.folder / "gateway.db"
    with closing(sqlite3.connect(path)) as empty:
        empty.execute("PRAGMA journal_mode=WAL")
    await site.start(process=True)
    await beside(site, "check")
    await site.d2ir("localhold")
    await site.served.kill()
    await site.start()
    assert [txn["trackingId"] for txn in await site.transactions()] == ["t1"]


def test_a_migration_that_fails_at_its_end_leaves_the_old_store(store_url, monkeypatch):
    def everything(database):
        with database.reading() as connection:
            tables = ("transactions", "history", "ids", "settings")
            return [set(connection.execute(text(f"SELECT * FROM {name}"))) for name in tables]

    def fail(*_):
        raise OSError("No space left on device")

    restore_dump(RECORD / "store.sql", store_url)
    with closing(Database(store_url)) as database:
        before = everything(database)
        with monkeypatch.context() as patch, pytest.raises(StoreError, match="No space"):
            # Alembic notes the new format after the last step of the upgrade.
            patch.setattr("alembic.runtime.migration.HeadMaintainer.update_to_step", fail)
            database.migrate()
        assert (database.format(), everything(database)) == ("1", before)
        database.migrate()
        assert database.format() != "1" and everything(database) != before
