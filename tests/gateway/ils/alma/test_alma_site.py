"""A library on Alma, through the real daemon and `check`."""

import re
from datetime import timedelta

import aiohttp
import click
import pytest

from gateway.sandbox import DropAfter, DropBefore, SandboxAlma, once
from tests.support.alma import use_alma
from tests.support.cli import run
from tests.support.console import Browser
from tests.support.site import ITEM, PATRON, PROXY
from tests.support.waiting import until

pytestmark = pytest.mark.one_store

VXWS = """<hold-request-parameters><pickup-location>12</pickup-location><dbkey>1@ELMDB</dbkey>
<last-interest-date>20991019</last-interest-date></hold-request-parameters>"""


@pytest.fixture
async def site(unstarted):
    await use_alma(unstarted)
    return unstarted


async def test_a_lending(site):
    await site.start()
    await site.d2ir("itemhold")
    assert site.holds() == [(PROXY, ITEM)]
    await site.act("itemshipped")
    assert (site.holds(), site.loans()) == ([], [(PROXY, ITEM)])
    await site.d2ir("itemreceived")
    await site.d2ir("intransit")
    txn = await site.act("finalcheckin")
    assert (txn["state"], txn["attention"], site.loans()) == ("FINAL_CHECKIN", None, [])
    assert site.told() == ["itemshipped", "finalcheckin"] and not site.ils.log


async def test_a_borrowing_on_a_temporary_record_whose_making_is_interrupted(site):
    site.lakes |= {"temporary_records": True, "placeholder_items": []}
    site.alma.fault = once(DropAfter(), lambda request: request.path.endswith("/holdings"))
    await site.start()
    barcode = (await site.d2ir("patronhold"))["placeholder"]
    assert (site.holds(), len(site.alma.inventory.bibs)) == ([(PATRON, barcode)], 1)
    await site.d2ir("itemshipped")
    await site.act("itemreceived")
    await site.act("checkout")
    assert site.loans() == [(PATRON, barcode)]
    await site.act("borrowerrenew")
    await site.act("intransit")
    txn = await site.d2ir("finalcheckin")
    assert (txn["state"], txn["attention"], site.loans()) == ("FINAL_CHECKIN", None, [])
    assert site.told() == ["itemreceived", "borrowerrenew", "intransit"]
    await until(lambda: not site.alma.inventory.bibs)
    assert barcode not in site.library.items


@pytest.mark.parametrize("fault", [DropBefore(), DropAfter()], ids=repr)
async def test_a_lost_reply_to_a_hold_is_settled_without_staff(site, fault):
    site.alma.fault = once(fault, lambda request: request.method == "POST")
    await site.start()
    txn = await site.d2ir("itemhold")
    assert (txn["attention"], site.holds()) == (None, [(PROXY, ITEM)])


async def test_a_lost_renewal_that_adds_less_than_a_day_is_not_made_again(site):
    await site.start()
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped")
    await site.act("itemreceived")
    await site.act("checkout")
    site.library.loan_period = timedelta(seconds=1)
    site.alma.fault = once(DropAfter(), lambda request: request.query.get("op") == "renew")
    await site.act("borrowerrenew")
    await site.when(lambda txn: txn["state"] == "BORROWER_RENEW")
    assert [loan.renewals for loan in site.library.loans.values()] == [1]


@pytest.mark.parametrize("order", [("t1", "t2"), ("t2", "t1")])
async def test_a_hold_that_two_requests_share_goes_with_the_last(site, order):
    await site.start()
    for tracking_id in ("t1", "t2"):
        await site.d2ir("itemhold", tracking_id)
    for tracking_id in order:
        assert site.holds() == [(PROXY, ITEM)]
        assert (await site.d2ir("cancelitemhold", tracking_id))["attention"] is None
    assert site.holds() == []


async def test_scsb_vxws_and_a_kiosk(site):
    await site.start()
    site.library.place_hold(PATRON, "31002")  # as Princeton's catalogue does
    for item in (ITEM, "31002"):
        assert (await site.scsb("holdItem", item, pickupLocation="elmcd"))["success"]
    assert [(hold.item, hold.pickup) for hold in site.library.holds_of()] == [
        ("31002", ""),
        (ITEM, "ELM"),
    ]
    assert (await site.scsb("cancelHoldItem", "31002"))["success"]
    assert (await site.scsb("checkoutItem"))["success"] and site.loans() == [(PATRON, ITEM)]
    assert (await site.scsb("itemInformation"))["circulationStatus"] == "CHARGED"
    assert (await site.scsb("checkinItem"))["success"] and site.loans() == site.holds() == []
    assert not (await site.scsb("holdItem", "*"))["success"]

    path = f"/vxws/record/1/items/31003/hold?patron={PATRON}&patron_homedb=1@ELMDB"
    assert "was successful" in (await site.http("PUT", path, data=VXWS)).text
    assert site.holds() == [(PATRON, "31003")] and not site.ils.log

    kiosk = await site.kiosk()
    assert (await kiosk.checkout(PATRON, ITEM)).startswith("121")
    assert site.loans() == [(PATRON, ITEM)]


async def test_the_remainder_is_in_the_overview_and_the_metrics(site):
    await site.start()
    site.alma.calls_left = 1900
    assert (await site.scsb("holdItem"))["success"]
    assert 'gateway_ils_calls_left{ils="PUL"} 1895.0' in (await site.http("GET", "/metrics")).text
    browser = await site.run(aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True)))
    staff = Browser(site, browser)
    await staff.sign_in()
    page = (await staff.open("/staff/overview")).source
    assert "1,895 of today's calls left" in page and "Not watching" in page


async def test_a_low_quota_stops_the_watcher_but_not_holds(site):
    def looks_at(barcode):
        return sum(site.library.items[barcode].id in r.path for r in site.alma.requests)

    site.pul["watch_interval"] = 0.05
    other = await site.run(SandboxAlma(site.library))
    site.settings["ils"]["CUL"] = site.pul | {"url": other.url}
    await site.start()
    await site.d2ir("itemhold")
    await site.scsb("holdItem", "31003", itemOwningInstitution="CUL")
    looked = looks_at(ITEM)
    await until(lambda: looks_at(ITEM) > looked)

    site.alma.calls_left = 1900
    assert (await site.scsb("holdItem", "31002"))["success"]
    # The other Alma's watcher is the clock.
    looked, rounds = looks_at(ITEM), len(other.requests)
    await until(lambda: len(other.requests) > rounds + 12)
    assert looks_at(ITEM) <= looked + 2  # the look that was under way

    site.alma.calls_left = 90000
    await site.scsb("itemInformation", "31002")
    await until(lambda: looks_at(ITEM) > looked + 3)


async def check(site):
    site.write_config()
    lines = click.unstyle((await run(site, "check")).stdout).splitlines()
    return [line for line in lines if not line.startswith("ok")], "\n".join(lines)


async def test_check_proves_what_it_can_and_writes_nothing(site):
    site.lakes["temporary_records"] = True
    troubles, everything = await check(site)
    assert troubles == [] and site.library.ledger == []
    for words in ("write Users", "is a desk of main", "is a location", "calls left", "kiosks can"):
        assert words in everything
    assert all(r.method == "GET" or r.path.endswith("/test") for r in site.alma.requests)


async def test_check_names_what_is_missing(site):
    site.lakes["temporary_records"] = True
    site.pul |= {"circ_desk": "X", "cancellation_reason": "X", "temporary_location": "X"}
    site.pul |= {"pickup_locations": {"elmcd": "elm"}, "password": "wrong"}
    site.alma.permissions["users"], site.alma.calls_left = "r", 900
    troubles, everything = await check(site)
    assert [line.partition(":")[0] for line in troubles] == [
        "FAIL  ils.PUL.api_key",
        "FAIL  ils.PUL.pickup_locations.elmcd",
        "FAIL  ils.PUL.circ_desk",
        "FAIL  ils.PUL.cancellation_reason",
        "warn  ils.PUL.quota_reserve",
        "FAIL  ils.PUL.address",
        "FAIL  ils.PUL.temporary_location",
    ]
    assert "may read Users, but not write" in everything and "has: ELM, main" in everything

    del site.alma.permissions["conf"]
    assert "circ_desk could not be checked: the key would need Conf" in (await check(site))[1]
    site.pul["api_key"] = "wrong-key"
    (failure,), everything = await check(site)
    assert re.match("FAIL  ils.PUL: Login Failed.*Check api_key", failure)
    assert "wrong-key" not in everything
