"""The real daemon and its commands in front of a FOLIO."""

import click
import pytest

from gateway.sandbox import Reply, once
from tests.support.cli import run
from tests.support.folio import is_call, use_folio
from tests.support.site import ITEM, LENDERS_BARCODE, PATRON, PROXY

pytestmark = pytest.mark.one_store


@pytest.fixture
async def site(unstarted):
    await use_folio(unstarted)
    return unstarted


async def check(site):
    site.write_config()
    done = await run(site, "check")
    lines = click.unstyle(done.stdout).splitlines()
    return done.exit_code, [line for line in lines if not line.startswith("ok")]


async def test_check_passes_a_sound_folio_and_writes_nothing(site):
    assert await check(site) == (0, [])
    posted = {request.path for request in site.folio.requests if request.method != "GET"}
    assert posted == {"/authn/login-with-expiry", "/patron-pin/verify"}


async def test_check_names_what_is_missing(site):
    site.folio.denied |= {
        "circulation.requests.item.put",
        "inventory.instances.item.get",
        "usergroups.item.get",
        "patron-pin.validate",
    }
    site.pul |= {"service_point": "ELN", "pickup_locations": {"x": "STORE"}}
    site.pul["cancellation_reason"] = "Whim"
    site.lakes |= {"temporary_records": True, "placeholder_items": []}
    nothing = Reply(200, {"locations": [], "totalRecords": 0})
    site.folio.fault = once(nothing, lambda request: "/locations" in request.path)
    status, lines = await check(site)
    assert status == 1
    for verdict, words in [
        ("FAIL", 'no service point with the code "ELN"'),
        ("FAIL", '"STORE" is not a pickup location'),
        ("FAIL", "lacks the permission circulation.requests.item.put"),
        ("FAIL", "lacks the permission usergroups.item.get"),
        ("FAIL", "lacks the permission inventory.instances.item.get"),
        ("FAIL", "nothing in /locations with this id"),
        ("warn", "compare them with FOLIO's: temporary_material_type"),
        ("warn", "lacks the permission patron-pin.validate"),
        ("warn", 'no reason "Whim"'),
    ]:
        assert any(line.startswith(verdict) and words in line for line in lines), words


async def test_check_does_not_fail_for_questions_that_only_it_asks(site):
    def narrow(request):
        if request.path.startswith(("/locations", "/loan-types", "/bl-users")):
            return Reply(404, b"Not found")
        return Reply(400, b"Bad index") if request.query.get("query", "")[:3] == "id=" else None

    site.lakes |= {"temporary_records": True, "placeholder_items": []}
    site.folio.fault = narrow
    assert (await check(site))[0] == 0
    site.pul["service_point"] = "ELN"
    assert (await check(site))[0] == 1


async def test_check_says_what_it_could_not_prove(site):
    site.folio.eureka = True
    status, [line] = await check(site)
    assert status == 0 and "without writing" in line and "requests.item.post" in line


@pytest.mark.parametrize(("key", "words"), [("tenant", "no such tenant"), ("api_password", "422")])
async def test_check_fails_a_wrong_sign_in(site, key, words):
    site.pul[key] = "mistaken"
    status, [line] = await check(site)
    assert status == 1 and words in line and "mistaken" not in line


async def test_a_catalogue_places_a_hold_over_vxws(site):
    await site.start()
    path = f"/vxws/record/1/items/{ITEM}/hold?patron={PATRON}&patron_homedb=1@ELMDB"
    body = (
        "<hold-request-parameters><pickup-location>12</pickup-location><comment>By noon</comment>"
        "<last-interest-date>20990131</last-interest-date><dbkey>1@ELMDB</dbkey>"
        "</hold-request-parameters>"
    )
    assert "successful" in (await site.http("PUT", path, data=body)).text
    assert "already placed" in (await site.http("GET", path)).text
    [hold] = site.library.holds_of()
    assert (hold.pickup, hold.note, str(hold.expires)) == ("12", "By noon", "2099-01-31")


async def test_a_408_that_took_effect_is_settled_although_the_request_has_closed(site):
    def then_lend(request):
        if is_call("GET", "/requests")(request) and site.holds():
            site.library.checkout(PROXY, ITEM)
        return time_out(request)

    time_out = once(Reply(408, act=True), is_call("POST", "/requests"))
    site.folio.fault = then_lend
    await site.start()
    assert (await site.d2ir("itemhold"))["attention"] is None
    assert ([entry.action for entry in site.library.ledger], site.told()) == (
        ["hold", "checkout"],
        [],
    )


async def test_a_borrowed_book_s_record_is_made_lent_at_a_kiosk_and_removed(site):
    site.lakes |= {"temporary_records": True, "placeholder_items": []}
    await site.start()
    barcode = (await site.d2ir("patronhold"))["placeholder"]
    await site.d2ir("itemshipped")
    await site.act("itemreceived")
    kiosk = await site.kiosk()
    assert (await kiosk.checkout(PATRON, LENDERS_BARCODE)).startswith("121")
    assert site.loans() == [(PATRON, barcode)]
    await kiosk.checkin(LENDERS_BARCODE)
    await site.when(lambda txn: txn["state"] == "ITEM_IN_TRANSIT")
    await site.d2ir("finalcheckin")
    assert site.told() == ["itemreceived", "intransit"]
    assert (barcode in site.library.items, site.folio.inventory.instances) == (False, {})


async def test_the_watcher_asks_about_many_items_at_once(site):
    barcodes = [site.library.add_item(f"33{number}").barcode for number in range(12)]
    site.pul["watch_interval"] = 0.2
    await site.start()
    for barcode in barcodes:
        await site.d2ir("itemhold", barcode, itemId=barcode)
    site.library.checkout(PROXY, barcodes[0])
    await site.when(lambda txn: txn["state"] == "ITEM_SHIPPED", barcodes[0])
    asked = [request.query["query"] for request in site.folio.requests if "/items" in request.path]
    assert max(query.count(" or ") for query in asked) > 1


async def test_a_wrong_code_of_ours_cancels_no_request(site):
    site.pul["default_pickup"] = "ELN"
    await site.start()
    txn = await site.d2ir("itemhold")
    assert 'no pickup location with the code "ELN"' in str(txn["attention"])
    assert (txn["state"], site.told()) == ("ITEM_HOLD", [])

    await site.stop()
    site.pul["default_pickup"] = "ELM"
    await site.start()
    assert (await site.act("retry"))["attention"] is None
    assert [hold.pickup for hold in site.library.holds_of()] == ["ELM"]


async def test_a_recall_and_a_claim_reach_folio(site):
    await site.start()
    placeholder = (await site.d2ir("patronhold"))["placeholder"]
    await site.d2ir("itemshipped")
    await site.act("itemreceived")
    await site.act("checkout")
    due = int(site.library.loans[placeholder].due.timestamp())
    assert (await site.d2ir("recall", dueDateTime=due))["attention"] is None
    assert site.library.ledger[-1] == ("recall", PROXY, placeholder)

    await site.d2ir("itemhold", "t2")
    await site.act("itemshipped", "t2")
    await site.d2ir("itemreceived", "t2")
    assert (await site.d2ir("claimsreturned", "t2", claimsReturnedDate=-1))["attention"] is None
    assert site.library.ledger[-1] == ("claim", PROXY, ITEM)
