"""What leaves the store with time, and what an earlier release should not have put there."""

import json
from contextlib import closing

from sqlalchemy import text

from gateway.health import retention
from storage.database import Database
from tests.support.process import ROOT
from tests.support.stores import contents, restore_dump
from tests.support.waiting import until

DATE = "20231114    221320"
LOOK = (
    f"63001{DATE}  Y       AOPUL|AA21001|AC|",
    f"64              001{DATE}000000000002000000000000AOPUL|AA21001|AESample, Pat|BLY"
    "|AU3777000777|AUILL0001|BD1 Elmstreet|BEpat@example.org|PB19800101|",
)
PRIVATE = ("3777000777", "Elmstreet", "pat@example.org", "19800101", "put back")


def traces(site, words):
    """Those that are in any row."""
    found = str(contents(site.store_url))
    return [word for word in words if word in found]


async def test_what_the_release_stored_is_trimmed(store_url, unstarted, monkeypatch):
    site = unstarted
    monkeypatch.setattr(retention, "_AT_ONCE", 2)
    restore_dump(ROOT / "tests/release/f0c0965/store.sql", store_url)
    with closing(Database(store_url)) as database, database.writing() as connection:
        for id, name, stored in connection.execute(
            text("SELECT id, tracking_id, document FROM transactions")
        ).all():
            more = {"answer": {"fields": {"AB": "1", "BE": "pat@example.org"}}}
            more["erased"], note = (True, "put back") if name == "lent" else (False, "")
            values = {
                "id": id,
                "document": json.dumps(json.loads(stored) | more),
                "detail": json.dumps([note, [LOOK]]),
            }
            for change in (
                "UPDATE transactions SET document = :document WHERE id = :id",
                "UPDATE history SET detail = :detail WHERE transaction_id = :id",
            ):
                connection.execute(text(change), values)
    await site.ils.stop()
    await site.start()
    await until(lambda: not traces(site, (*PRIVATE, "untrimmed")))
    assert traces(site, ["AA21001|BLY|AUILL0001|"])
    await site.stop()
    files = b"".join(path.read_bytes() for path in site.folder.glob("gateway.db*"))
    assert [word for word in PRIVATE if word.encode() in files] == []


async def test_finished_transactions_are_deleted_once_they_are_old_enough(unstarted):
    site = unstarted
    site.settings["storage"]["delete_transactions_after_days"] = 1
    await site.start()
    await site.d2ir("localhold", "ended", patronName="Goneforgood", title="Forgotten")
    await site.d2ir("cancelrequest", "ended")
    await site.d2ir("localhold", "open")
    await site.d2ir("itemhold", "book out", itemId="31002")
    await site.act("itemshipped", "book out")
    await site.d2ir("cancelrequest", "book out")
    await until(lambda: len(contents(site.store_url)["counted"]) == 3)
    await retention.delete_old_transactions(site.daemon.gateway.services)
    before = contents(site.store_url)
    assert len(before["transactions"]) == 3
    await site.stop()

    site.settings["storage"]["delete_transactions_after_days"] = 0
    await site.start()
    await until(lambda: not traces(site, ("Goneforgood", "goneforgood", "Forgotten")))
    assert [txn["trackingId"] for txn in await site.transactions()] == ["book out", "open"]
    after = contents(site.store_url)
    assert {row[0] for row in after["history"]} == {row[0] for row in after["transactions"]}
    assert sum(row[4] for row in after["period_sums"] if row[0] == "day") == 3
