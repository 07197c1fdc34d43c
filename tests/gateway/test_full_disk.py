"""While the store cannot write nothing is acknowledged, and service resumes by itself."""

import asyncio
import resource
import sqlite3
from contextlib import closing, contextmanager

import pytest

from gateway.sandbox import Gate, once
from tests.support.site import ITEM, PATRON, PROXY, Site
from tests.support.waiting import until

pytestmark = pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")

_GUARD = "CREATE OR REPLACE FUNCTION guard() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN {}; END$$"
_TRIGGER = "CREATE TRIGGER no BEFORE INSERT OR UPDATE ON {} EXECUTE FUNCTION guard()"


@contextmanager
def unwritable(site, condition="disk_full"):
    """SQLite: the kernel refuses the daemon every write to a file. PostgreSQL: its own error."""
    if site.store_url.startswith("sqlite"):
        pid = site.served.process.pid
        usual = resource.prlimit(pid, resource.RLIMIT_FSIZE)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, usual[1]))
        yield
        resource.prlimit(pid, resource.RLIMIT_FSIZE, usual)
        return
    import psycopg

    with psycopg.connect(site.store_url, autocommit=True) as connection:
        connection.execute(_GUARD.format(f"RAISE {condition}"))
        for table in ("transactions", "settings"):
            connection.execute(_TRIGGER.format(table))
        yield
        connection.execute(_GUARD.format("RETURN NULL"))


def readiness(site, status):
    async def reached():
        return (await site.http("GET", "/readyz")).status == status

    return until(reached)


async def test_nothing_is_acknowledged_until_the_store_is_back(unstarted):
    site = await unstarted.start(process=True)
    await site.d2ir("itemhold", "lent", itemId="31002")
    await site.act("itemshipped", "lent")
    kiosk = await site.kiosk()
    with unwritable(site):
        answer = await site.send("localhold")
        assert (answer.status, answer.json["status"]) == (500, "failed")
        answer = await site.scsb("holdItem", "31003")
        assert (answer["success"], answer["screenMessage"][:8]) == (False, "Not sent")
        assert (await site.post_action("recall", "lent")).status == 500
        reply = await kiosk.checkin("31002")
        assert (reply[:3], "cannot be recorded" in reply) == ("100", True)
        assert (await site.http("GET", "/readyz")).status == 503
        assert (await site.http("GET", "/healthz")).status == 200
        assert [txn["state"] for txn in await site.transactions()] == ["ITEM_SHIPPED"]

    await readiness(site, 200)  # with no caller's write to show it
    assert (await site.d2ir("localhold"))["state"] == "LOCAL_HOLD"
    assert (await kiosk.checkin("31002")).startswith("101")
    await site.settled("lent")
    assert (site.holds(), site.told("lent")) == ([(PATRON, ITEM)], ["itemshipped", "finalcheckin"])


async def test_an_answer_that_cannot_be_stored_is_kept_until_it_can(unstarted):
    unstarted.pul |= {"timeout": 60, "lists_hold_barcodes": False}  # so no look could settle it
    site = await unstarted.start(process=True)
    site.ils.fault = once(gate := Gate(), lambda request: request.command == "15")
    call = asyncio.create_task(site.scsb("holdItem"))
    await gate.reached()
    with unwritable(site):
        gate.open()
        answer = await call
        assert (answer["success"], answer["screenMessage"][:15]) == (False, "Outcome unknown")
    await until(lambda: site.transactions(state="HOLD_PLACED"))
    assert (await site.scsb("holdItem"))["success"]
    assert site.holds() == [(PATRON, ITEM)]


async def test_a_write_that_cannot_be_marked_as_sent_waits(unstarted):
    unstarted.pul["timeout"] = 60
    site = await unstarted.start(process=True)
    site.ils.fault = once(gate := Gate(), lambda request: request.command == "93")
    await site.send("itemhold")
    await gate.reached()
    with unwritable(site):
        gate.open()
        await readiness(site, 503)
        assert site.ils.received("15") == []
    await site.settled()
    assert site.holds() == [(PROXY, ITEM)]


async def test_a_read_only_server_is_not_ready(tmp_path, postgres_url):
    async with Site(tmp_path, postgres_url) as site:
        await site.start()
        with unwritable(site, "read_only_sql_transaction"):
            assert (await site.send("localhold")).status == 500
            assert (await site.http("GET", "/readyz")).status == 503
        await readiness(site, 200)


@pytest.mark.one_store
async def test_a_daemon_starts_although_it_cannot_free_its_old_leases(unstarted):
    site = unstarted
    site.settings["jobs"]["lease"], site.pul["timeout"] = 2, 60
    site.ils.fault = once(gate := Gate(), lambda request: request.command == "93")
    await site.start(process=True)
    await site.send("localhold")
    await gate.reached()
    await site.served.kill()
    with closing(sqlite3.connect(site.folder / "gateway.db", timeout=30)) as connection:
        connection.execute(
            "CREATE TRIGGER full_disk BEFORE UPDATE ON transactions"
            " BEGIN SELECT RAISE(FAIL, 'no room'); END"
        )
        await site.start()
        connection.execute("DROP TRIGGER full_disk")
    await site.settled()
    assert site.holds() == [(PATRON, ITEM)]
