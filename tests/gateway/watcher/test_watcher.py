"""Circulation done in the ILS's own client."""

import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from gateway.sandbox import Gate, Status
from tests.support.site import ITEM, PATRON, PROXY
from tests.support.waiting import until


@pytest.fixture
def watched(unstarted):
    unstarted.pul |= {"watch_interval": 0.02, "watch_rate": 500}
    return unstarted


@pytest.fixture
async def site(watched):
    return await watched.start()


def state(name):
    return lambda txn: txn["state"] == name


async def after_more_looks(site, tracking_id="t1"):
    looks = len(site.ils.received("17"))
    await until(lambda: len(site.ils.received("17")) >= looks + 6)
    return await site.settled(tracking_id)


async def received(site):
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped")
    await site.act("itemreceived")


async def test_a_lending_runs_on_the_watcher_alone(site):
    await site.d2ir("itemhold")
    site.library.checkout(PROXY, ITEM)
    await site.when(state("ITEM_SHIPPED"))
    await after_more_looks(site)
    site.library.checkin(ITEM)
    txn = await site.when(state("FINAL_CHECKIN"))
    assert site.told() == ["itemshipped", "finalcheckin"]
    assert {"event": "finalcheckin", "by": "watcher"}.items() <= txn["history"][-2].items()


async def test_a_loan_to_someone_else_is_not_a_shipment(site):
    await site.d2ir("itemhold")
    site.library.checkout(PATRON, ITEM)
    await after_more_looks(site)
    site.library.checkin(ITEM)
    txn = await after_more_looks(site)
    assert (txn["state"], txn["attention"], site.told()) == ("ITEM_HOLD", None, [])


async def test_a_borrowed_book_is_lent_renewed_and_returned_at_the_desk(site):
    await received(site)
    site.library.checkout(PATRON, "ILL0001")
    await site.when(lambda txn: "dueDateTime" in txn["details"])
    loan = site.library.renew(PATRON, "ILL0001")
    await site.when(state("BORROWER_RENEW"))
    assert site.central.calls[-1].body == {"dueDateTime": loan.due.timestamp()}
    await after_more_looks(site)
    site.library.checkin("ILL0001")
    assert (await site.when(state("ITEM_IN_TRANSIT")))["placeholder"] is None
    assert site.told() == ["itemreceived", "borrowerrenew", "intransit"]


async def test_our_own_jobs_are_not_news(site):
    await received(site)
    due = (await site.act("checkout"))["details"]["dueDateTime"]
    await site.d2ir("ownerrenew", dueDateTime=due + 21 * 86400)
    assert (await after_more_looks(site))["state"] == "OWNER_RENEW"
    assert site.told() == ["itemreceived"]


async def test_a_recall_in_the_ils_reaches_the_borrower(site):
    await site.d2ir("itemhold")
    await site.act("itemshipped")
    site.library.loans[ITEM].due -= timedelta(days=7)
    site.library.recall(PATRON, ITEM)
    await site.when(state("RECALL"))
    assert (await after_more_looks(site))["attention"] is None
    assert site.central.calls[1].body == {"dueDateTime": site.library.loans[ITEM].due.timestamp()}
    assert site.told() == ["itemshipped", "recall"]


async def test_a_loan_that_is_never_due(watched):
    watched.pul["timezone"] = (zone := ZoneInfo("America/New_York")).key
    await watched.use_ils(timezone=zone)
    site = await watched.start()
    await site.d2ir("itemhold")
    site.library.checkout(PROXY, ITEM, datetime(9999, 12, 31, 23, 59, 59, tzinfo=zone))
    await site.when(state("ITEM_SHIPPED"))
    await after_more_looks(site)
    await site.act("finalcheckin")
    assert (site.told(), site.loans()) == (["itemshipped", "finalcheckin"], [])


async def test_a_lost_book_asks_once_and_does_not_end_the_loan(site):
    await site.d2ir("itemhold")
    await site.act("itemshipped")
    site.library.items[ITEM].status = Status.LOST
    assert '"lost"' in (await site.when(lambda txn: txn["attention"]))["attention"]
    await site.act("resolve")
    txn = await after_more_looks(site)
    assert (txn["state"], txn["attention"]) == ("ITEM_SHIPPED", None)


async def test_a_loan_that_fits_two_requests_is_left_to_staff(site):
    for name in "ab":
        await site.d2ir("itemhold", name)
    site.library.checkout(PROXY, ITEM)
    assert "2 requests" in (await site.when(lambda txn: txn["attention"], "a"))["attention"]
    await site.act("itemshipped", "b")
    assert (await after_more_looks(site, "a"))["state"] == "ITEM_HOLD"
    assert [call.tracking_id for call in site.central.calls] == ["b"]


async def test_a_hold_that_vanishes_asks_for_attention(site):
    await site.d2ir("localhold")
    site.library.cancel_hold(PATRON, ITEM)
    assert "no longer in the ILS" in (await site.when(lambda t: t["attention"]))["attention"]
    assert (await site.act("owningsitecancel"))["attention"] is None


async def test_a_request_that_is_stuck_asks_for_attention(watched):
    watched.pul["stuck_after_days"] = 1e-6
    site = await watched.start()
    await site.d2ir("itemhold")
    assert "in ITEM_HOLD for more" in (await site.when(lambda t: t["attention"]))["attention"]


async def test_scsb_s_holds_follow_the_loan_or_expire(site):
    await site.scsb("holdItem", trackingId="s1")
    site.library.checkout(PATRON, ITEM)
    await site.when(state("CHECKED_OUT"), "s1", "scsb")
    site.library.checkin(ITEM)
    await site.when(state("RETURNED"), "s1", "scsb")
    soon = time.strftime("%Y%m%d %H%M%S", time.gmtime(time.time() + 1))
    await site.scsb("holdItem", "31002", trackingId="s2", expirationDate=soon)
    await site.when(state("EXPIRED"), "s2", "scsb")
    assert site.central.calls == []


async def test_a_shorter_interval_applies_to_transactions_already_open(unstarted):
    site = await unstarted.start()
    await site.d2ir("itemhold")
    await site.stop()
    site.pul["watch_interval"] = 0.05
    site.library.checkout(PROXY, ITEM)
    await site.start()
    await site.when(state("ITEM_SHIPPED"))
    assert site.told() == ["itemshipped"]


@pytest.mark.parametrize("lists", [True, False])
async def test_a_loan_older_than_the_request_is_not_its_shipment(watched, lists):
    watched.pul["lists_hold_barcodes"] = lists
    site = await watched.start()
    site.library.checkout(PROXY, ITEM)
    await site.d2ir("itemhold")
    txn = await site.when(lambda txn: txn["attention"])
    assert (txn["state"], "before the request came" in txn["attention"]) == ("ITEM_HOLD", True)
    site.library.checkin(ITEM)
    await after_more_looks(site)
    site.library.checkout(PROXY, ITEM)
    assert (await site.when(state("ITEM_SHIPPED")))["attention"] is None


@pytest.mark.parametrize("way", ["staff", "kiosk"])
async def test_a_loan_that_ends_during_a_look_is_not_the_next_request_s(watched, way):
    watched.pul["lists_hold_barcodes"], watched.pul["timeout"] = False, 60
    site = await watched.start()
    await lent_with_a_request_waiting(site)
    await after_more_looks(site, "b")
    gate = Gate()

    ils = site.daemon.gateway.services.backends["PUL"]
    has_loan = ils.has_loan

    async def has_loan_slowly(*args):
        lent = await has_loan(*args)
        ils.has_loan = has_loan
        await gate.wait()
        return lent

    ils.has_loan = has_loan_slowly
    await gate.reached()
    await (site.act("finalcheckin", "a") if way == "staff" else (await site.kiosk()).checkin(ITEM))
    gate.open()
    txn = await after_more_looks(site, "b")
    assert (txn["state"], txn["attention"]) == ("ITEM_HOLD", None)


async def lent_with_a_request_waiting(site):
    await site.d2ir("itemhold", "a")
    await site.act("itemshipped", "a")
    await site.d2ir("itemhold", "b")


async def test_a_request_may_wait_behind_another_s_loan(site):
    await lent_with_a_request_waiting(site)
    txn = await after_more_looks(site, "b")
    assert (txn["state"], txn["attention"]) == ("ITEM_HOLD", None)
    site.library.checkin(ITEM)
    await site.when(state("FINAL_CHECKIN"), "a")
    site.library.checkout(PROXY, ITEM)
    assert (await site.when(state("ITEM_SHIPPED"), "b"))["attention"] is None


@pytest.mark.parametrize("days_later", [0, 3])
async def test_a_book_that_came_back_and_went_again_between_looks_is_left_to_staff(
    site, days_later
):
    await lent_with_a_request_waiting(site)
    site.library.checkin(ITEM)
    site.library.checkout(PROXY, ITEM).due += timedelta(days=days_later)
    assert "shipped again" in (await site.when(lambda txn: txn["attention"], "b"))["attention"]


async def test_without_hold_lists_an_expired_hold_is_cancelled_and_not_forgotten(watched):
    watched.pul["lists_hold_barcodes"] = False
    site = await watched.start()
    await site.d2ir("patronhold", needBefore=int(time.time()) + 3)
    await site.d2ir("itemshipped")
    await until(lambda: not site.holds())
    await site.act("itemreceived")
    assert site.told() == ["itemreceived", "returnuncirculated"]
