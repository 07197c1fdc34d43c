"""People and books are ids. A card or a barcode is only their present label."""

import pytest

from tests.support.days import causes, import_ids, receive
from tests.support.site import ITEM, LENDERS_BARCODE, PATRON, PROXY


def replace_label(library, records, old, new):
    """As an ILS does: the record's holds stay with it."""
    holds = [hold for hold in library.holds_of() if old in (hold.patron, hold.item)]
    for hold in holds:
        library.cancel_hold_by_id(hold.id)
    records[new] = records.pop(old)
    records[new].barcode = new
    for hold in holds:
        library.place_hold(*(new if each == old else each for each in (hold.patron, hold.item)))


async def test_a_reader_with_a_new_card_borrows_and_returns(site):
    await import_ids(site, "patrons", p1=PATRON)
    await receive(site, patron="p1")
    replace_label(site.library, site.library.patrons, PATRON, "29999")
    await import_ids(site, "patrons", p1="29999")
    kiosk = await site.kiosk()
    assert (await kiosk.checkout("29999", LENDERS_BARCODE)).startswith("121")
    assert "|CV03|" in await kiosk.checkin(LENDERS_BARCODE)
    assert ((await site.settled())["attention"], site.told()) == (
        None,
        ["itemreceived", "intransit"],
    )


@pytest.mark.one_store
@pytest.mark.parametrize("route", ["desk", "kiosk"])
async def test_a_book_lent_on_a_card_that_is_not_yet_imported_goes_home(site, route):
    await receive(site)
    replace_label(site.library, site.library.patrons, PATRON, "29999")
    kiosk = await site.kiosk()
    assert (await kiosk.checkout("29999", LENDERS_BARCODE)).startswith("121")
    assert (await site.settled())["attention"] is None
    await (site.scan(LENDERS_BARCODE) if route == "desk" else kiosk.checkin(LENDERS_BARCODE))
    await site.settled()
    assert (site.loans(), site.told()) == ([], ["itemreceived", "intransit"])


@pytest.mark.one_store
async def test_a_retry_uses_the_new_card(site):
    await import_ids(site, "patrons", p1="20000")
    assert causes(await site.d2ir("patronhold", patronId="p1")) == ["refused"]
    await import_ids(site, "patrons", p1=PATRON)
    assert (await site.act("retry"))["attention"] is None
    assert site.holds() == [(PATRON, "ILL0001")]


@pytest.mark.one_store
@pytest.mark.parametrize("route", ["desk", "kiosk"])
async def test_a_relabelled_item_ships_under_its_new_barcode(site, route):
    await import_ids(site, "items", i1=ITEM)
    await site.d2ir("itemhold", itemId="i1")
    replace_label(site.library, site.library.items, ITEM, "39999")
    await import_ids(site, "items", i1="39999")
    await (site.scan("39999") if route == "desk" else (await site.kiosk()).checkout(PROXY, "39999"))
    assert ((await site.settled())["state"], site.loans()) == ("ITEM_SHIPPED", [(PROXY, "39999")])
    assert site.central.calls[0].body["itemBarcode"] == "39999"


@pytest.mark.one_store
async def test_a_hold_under_a_barcode_that_is_not_yet_imported_is_not_left_behind(site):
    await import_ids(site, "items", i1=ITEM)
    await site.d2ir("itemhold", itemId="i1")
    replace_label(site.library, site.library.items, ITEM, "39999")
    assert "Import the items again" in (await site.d2ir("cancelitemhold"))["attention"]
    await import_ids(site, "items", i1="39999")
    await site.act("retry")
    assert site.holds() == []


@pytest.mark.parametrize("route", ["desk", "kiosk"])
async def test_a_barcode_is_the_same_without_its_blanks_and_case(site, route):
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped", itemBarcode="3 9077 00441 298x")
    scanned = "3907700441298X"
    await (site.scan(scanned) if route == "desk" else (await site.kiosk()).checkin(scanned))
    assert (await site.settled())["state"] == "ITEM_RECEIVED"
