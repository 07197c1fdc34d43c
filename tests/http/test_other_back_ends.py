"""SCSB and D2IR in front of the back ends that speak HTTP."""

from datetime import UTC, datetime

import pytest

from gateway.sandbox import Reply, SandboxSierra, SandboxVoyager
from tests.support.alma import use_alma
from tests.support.folio import use_folio
from tests.support.site import API_KEY, ITEM, LENDERS_BARCODE, PATRON, PROXY

pytestmark = pytest.mark.one_store


async def use_sierra(site):
    site.sierra = await site.run(SandboxSierra(site.library))
    site.settings["ils"]["PUL"] = {
        "kind": "sierra",
        "url": site.sierra.url,
        "client_key": "sierra-key",
        "client_secret": "sierra-secret",
        "default_pickup": "lb",
        "hold_months": 12,
        "timezone": "UTC",
        "ids_are_barcodes": True,
    }
    del site.settings["selfcheck"]


async def use_voyager(site):
    await site.use_ils(dialect="voyager")
    vxws = await site.run(SandboxVoyager(site.library))
    site.pul |= {"kind": "voyager", "url": vxws.url, "dbkey": "1@CULDB", "default_pickup": "12"}
    site.pul["pickup_locations"] = {"elmcd": "12"}


@pytest.fixture
async def sierra(unstarted):
    await use_sierra(unstarted)
    return await unstarted.start()


@pytest.fixture(params=[use_sierra, use_voyager, use_folio, use_alma])
async def either(request, unstarted):
    await request.param(unstarted)
    return unstarted


async def test_a_hold_that_began_in_sierra_is_only_recorded(sierra):
    for _ in range(2):
        answer = await sierra.scsb("holdItem", trackingId="1023", expirationDate="20170205 221545")
        assert (answer["success"], answer["trackingId"], len(answer)) == (True, "1023", 18)
    expiry = datetime.strptime(answer["expirationDate"], "%d-%b-%Y %H:%M:%S").replace(tzinfo=UTC)
    assert 364 <= (expiry - datetime.now(UTC)).days <= 366
    assert sierra.sierra.requests == []
    assert len(await sierra.transactions()) == 1
    assert (await sierra.transaction("1023", "scsb"))["state"] == "HOLD_PLACED"


async def test_refile_checks_in_at_sierra(sierra):
    sierra.library.checkout(PATRON, ITEM)
    query = {"itemBarcode": ITEM, "owningInstitution": "PUL"}
    reply = await sierra.http(
        "POST", "/requestItem/refileItemInILS", params=query, headers={"api_key": API_KEY}
    )
    assert (reply.json["success"], reply.json["itemBarcode"], sierra.loans()) == (True, ITEM, [])


@pytest.mark.parametrize(
    ("status", "shown"), [({"code": "-", "display": "IN"}, "IN"), ({"code": "-"}, "AVAILABLE")]
)
async def test_a_sierra_item_s_information(sierra, status, shown):
    record = {
        "id": sierra.library.items[ITEM].id,
        "createdDate": "2009-02-03T00:51:47Z",
        "updatedDate": "2017-06-16T05:49:35Z",
        "deleted": False,
        "bibIds": ["77", "78"],
        "location": {"code": "rc2ma", "name": "Offsite"},
        "status": status,
        "callNumber": "GC356",
        "itemType": "Book, limited circulation",
    }
    sierra.sierra.fault = lambda request: Reply(200, record) if request.method == "GET" else None
    assert (await sierra.scsb("itemInformation")).items() >= {
        "success": True,
        "circulationStatus": shown,
        "currentLocation": "Offsite",
        "bibID": "77",
        "bibIds": ["77", "78"],
        "callNumber": "GC356",
        "itemType": "Book, limited circulation",
        "createdDate": "03-Feb-2009 00:51:47",
        "updatedDate": "16-Jun-2017 05:49:35",
        "securityMarker": None,
        "feeType": None,
    }.items()


async def test_an_outage_while_sierra_counts_loans_is_not_a_patron_without_any(sierra):
    sierra.library.checkout(PATRON, ITEM)
    assert (await sierra.scsb("patronInformation"))["chargedItemsCount"] == 1
    sierra.sierra.fault = lambda request: Reply(502) if "/checkouts" in request.path else None
    answer = await sierra.scsb("patronInformation")
    assert (answer["success"], answer["screenMessage"][:21]) == (False, "ILS Connection Failed")


async def test_scsb_s_calls(either):
    site = await either.start()
    for name, holds, loans in [
        ("holdItem", 1, 0),
        ("holdItem", 1, 0),
        ("itemInformation", 1, 0),
        ("patronInformation", 1, 0),
        ("cancelHoldItem", 0, 0),
        ("checkoutItem", 0, 1),
        ("checkinItem", 0, 0),
    ]:
        answer = await site.scsb(name)
        assert answer["success"], (name, answer)
        assert (len(site.holds()), len(site.loans())) == (holds, loans), name
    made = await site.scsb("createBib", "NEW1", titleIdentifier="A title")
    assert made["bibId"] == site.library.items["NEW1"].bib_id


async def test_lending(either):
    site = await either.start()
    await site.d2ir("itemhold")
    assert site.holds() == [(PROXY, ITEM)]
    await site.act("itemshipped")
    assert (site.holds(), site.loans()) == ([], [(PROXY, ITEM)])
    await site.act("finalcheckin")
    assert (site.loans(), site.told()) == ([], ["itemshipped", "finalcheckin"])


async def test_borrowing_on_temporary_records(either):
    either.lakes |= {"temporary_records": True, "placeholder_items": []}
    site = await either.start()
    barcode = (await site.d2ir("patronhold"))["placeholder"]
    assert site.library.items[barcode].temporary and site.holds() == [(PATRON, barcode)]
    await site.d2ir("itemshipped")
    await site.scan(LENDERS_BARCODE)
    await site.settled()
    await site.act("checkout")
    await site.scan(LENDERS_BARCODE)
    assert (await site.settled())["attention"] is None
    assert (site.holds(), site.loans(), site.told()) == ([], [], ["itemreceived", "intransit"])


@pytest.mark.parametrize("opted_in", [False, True])
async def test_sierra_s_temporary_record_is_removed_only_on_request(unstarted, opted_in):
    await use_sierra(unstarted)
    unstarted.settings["ils"]["PUL"]["remove_temporary_records"] = opted_in
    unstarted.lakes |= {"temporary_records": True, "placeholder_items": []}
    site = await unstarted.start()
    barcode = (await site.d2ir("patronhold"))["placeholder"]
    assert (await site.d2ir("cancelrequest"))["attention"] is None
    assert (barcode in site.library.items) == bool(site.sierra.bibs) == (not opted_in)


async def test_without_a_date_voyager_s_form_gives_it(unstarted):
    await use_voyager(unstarted)
    site = await unstarted.start()
    answer = await site.scsb("holdItem")
    (hold,) = site.library.holds_of()
    assert 89 <= (hold.expires - datetime.now(UTC).date()).days <= 90
    assert answer["expirationDate"].startswith(f"{hold.expires:%d-%b-%Y}")
