"""What the watcher looks at first, and what it does when one item gives trouble."""

import re

import pytest

from gateway.sandbox import DropBefore
from tests.support.days import WATCHING, in_state, more_looks, ship
from tests.support.site import ITEM, PATRON
from tests.support.waiting import until

pytestmark = pytest.mark.one_store


@pytest.fixture
async def site(unstarted):
    unstarted.pul |= WATCHING
    return await unstarted.start()


async def test_an_item_that_makes_the_ils_hang_up_is_skipped_and_reported(site):
    await ship(site)
    await ship(site, "t2", itemId="31002")
    site.ils.fault = lambda m: DropBefore() if (m.command, m.get("AB")) == ("17", ITEM) else None
    await site.when(lambda txn: "cannot be watched" in (txn["attention"] or ""))
    site.library.checkin("31002")
    assert (await site.when(in_state("FINAL_CHECKIN"), "t2"))["attention"] is None
    site.ils.fault = None
    await site.when(lambda txn: not txn["tasks"])


async def test_an_outage_is_no_item_s_fault(site):
    await ship(site)
    site.ils.fault = lambda message: DropBefore()
    tries = site.ils.connections
    await until(lambda: site.ils.connections > tries + 4)
    site.ils.fault = None
    assert "attention" not in [line["event"] for line in (await more_looks(site))["history"]]


async def test_an_scsb_hold_that_is_gone_is_closed(site):
    await site.scsb("holdItem", trackingId="s1")
    site.library.cancel_hold(PATRON, ITEM)
    await site.when(in_state("CANCELLED"), "s1", "scsb")


async def test_a_loan_is_ours_only_while_the_list_has_it(site):
    await ship(site)
    await more_looks(site)
    site.library.checkout(PATRON, ITEM, site.library.checkin(ITEM).loan.due)
    await site.when(lambda txn: txn["tasks"] or txn["state"] == "FINAL_CHECKIN")
    assert site.loans() == [(PATRON, ITEM)]


async def test_loans_come_before_scsb_s_holds_and_the_lag_is_a_metric(unstarted):
    unstarted.pul |= {"watch_interval": 0.01, "watch_rate": 1}
    unstarted.library.invent = True
    site = await unstarted.start()
    for number in range(30):
        await site.scsb("holdItem", item=f"5{number}")
    await ship(site)
    await site.d2ir("intransit")
    before = len(site.ils.received("17"))
    site.library.checkin(ITEM)
    await site.when(in_state("FINAL_CHECKIN"))
    assert len(site.ils.received("17")) - before < 8
    page = (await site.http("GET", "/metrics")).text
    assert float(re.search(r'gateway_watch_lag_seconds{ils="PUL"} (\S+)', page)[1]) > 0
