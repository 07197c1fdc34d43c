import pytest

from tests.support.site import ITEM, LENDERS_BARCODE, PATRON, STAFF


async def test_search_filters_and_pages(site):
    await site.d2ir("localhold", "a", title="Über 100% Tides")
    await site.d2ir("patronhold", "b")
    await site.d2ir("itemshipped", "b")
    site.library.patrons[PATRON].blocked = True
    await site.d2ir("patronhold", "c", title="Moss")

    async def found(**query):
        return "".join(txn["trackingId"] for txn in await site.transactions(**query))

    assert await found() == "cba"
    assert await found(q="a") == "a"
    assert await found(q=LENDERS_BARCODE) == await found(q="ILL0001") == "b"
    assert await found(q="tide") == "ba"
    assert await found(q="üBER") == await found(q="%") == "a"
    assert await found(state="ITEM_SHIPPED") == "b"
    assert await found(type="PATRON") == "cb"
    assert await found(attention="true") == "c"
    page = (await site.http("GET", "/staff/api/transactions?limit=2", headers=STAFF)).json
    assert await found(limit=2, cursor=page["next"]) == "a"
    page = (await site.http("GET", "/staff/api/transactions?limit=3&q=", headers=STAFF)).json
    assert page["next"] is None


@pytest.mark.one_store
async def test_errors(site):
    await site.d2ir("itemhold")
    assert (await site.http("GET", "/staff/api/transactions")).status == 401
    assert (await site.http("GET", "/staff/api/transactions?limit=x", headers=STAFF)).status == 400
    assert (await site.http("GET", "/staff/api/transactions/lakes/t9", headers=STAFF)).status == 404
    assert (await site.post_action("itemshipped", "t9")).status == 404
    assert (await site.post_action("transferrequest")).json == {"error": "newItemId is required"}
    assert (await site.post_action("itemshipped", itemBarcode="31002")).status == 400
    for inbound_or_early in ("itemreceived", "finalcheckin", "resolve"):
        reply = await site.post_action(inbound_or_early)
        assert reply.status == 409
        assert reply.json["allowed"] == ["itemshipped", "transferrequest", "owningsitecancel"]


async def scanned(site, barcode, **fields):
    reply = await site.scan(barcode, **fields)
    assert reply.status == 200, reply.text
    return reply.json["action"], reply.json["instruction"]


async def test_scanning_a_book_that_we_lend(site):
    assert (await site.scan(ITEM)).status == 404
    await site.d2ir("itemhold")
    assert await scanned(site, ITEM) == ("itemshipped", "Ship to Riverside, stop 14")
    assert await scanned(site, ITEM) == (None, "Ship to Riverside, stop 14")
    await site.d2ir("intransit")
    assert await scanned(site, ITEM) == ("finalcheckin", "Reshelve")


async def test_scanning_a_book_that_we_borrow(site):
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped")
    shelf = "Put on the hold shelf at Elm Desk"
    assert await scanned(site, LENDERS_BARCODE) == ("itemreceived", shelf)
    assert await scanned(site, LENDERS_BARCODE) == (None, shelf)
    site.library.checkout(PATRON, "ILL0001")  # at the desk, unseen
    assert await scanned(site, LENDERS_BARCODE) == ("intransit", "Return to Riverside")
    assert await scanned(site, LENDERS_BARCODE) == (None, "Return to Riverside")
    await site.settled()
    assert (site.loans(), site.told()) == ([], ["itemreceived", "intransit"])


async def test_a_scan_that_fits_several_asks(site):
    for name in "ab":
        await site.d2ir("itemhold", name)
    reply = await site.scan(ITEM)
    assert (reply.status, [each["trackingId"] for each in reply.json["choices"]]) == (
        409,
        ["a", "b"],
    )
    assert site.loans() == []
    await scanned(site, ITEM, source="lakes", trackingId="b")
    await site.settled("b")
    assert (site.told("a"), site.told("b")) == ([], ["itemshipped"])
