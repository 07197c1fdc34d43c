"""The desk's scans and their list, without JavaScript."""

import asyncio

import pytest

from tests.support.site import ITEM, LENDERS_BARCODE, PATRON, PROXY
from tests.support.waiting import until


async def test_a_scan_that_is_sent_again_takes_no_second_step(site, staff):
    await site.d2ir("itemhold")
    await site.act("itemshipped")
    await site.d2ir("intransit")
    await site.d2ir("itemhold", "next")
    address, form = (await staff.open("/staff/")).control("Next step")
    for _ in range(2):
        await asyncio.gather(*(staff.open(address, form | {"barcode": ITEM}) for _ in range(3)))
    assert staff.page.text.count("Ship again to Riverside, stop 14") == 1
    assert (site.loans(), "1 scan needs you" in staff.page.text) == ([], True)
    page = await staff.press("Ship it now")
    assert (site.loans(), "needs you" in page.text) == ([(PROXY, ITEM)], False)
    assert page.text.index("Ship to Riverside") < page.text.index("Ship again to Riverside")


@pytest.mark.one_store
async def test_a_book_that_was_just_lent_goes_home_only_when_staff_say_so(site, staff):
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped")
    await staff.scan(LENDERS_BARCODE)
    await staff.press("Check out to patron")
    assert "Has the patron handed it back?" in (await staff.scan(LENDERS_BARCODE)).text
    assert "needs you" not in (await staff.press("No, leave it")).text
    await site.settled()
    assert (site.loans(), site.told()) == ([(PATRON, "ILL0001")], ["itemreceived"])


@pytest.mark.one_store
async def test_a_packed_book_s_loan_ends_only_when_staff_say_so(site, staff, monkeypatch):
    monkeypatch.setattr("gateway.staff.matching._DOUBLE_SCAN", 0)
    await site.d2ir("itemhold")
    await staff.scan(ITEM)
    assert "Has it come back?" in (await staff.scan(ITEM)).text
    asked = await site.scan(ITEM, askFirst=True)
    assert (asked.status, asked.json["confirm"]) == (409, "finalcheckin")
    assert site.loans() == [(PROXY, ITEM)]
    page = await staff.press("Yes, check it in")
    assert page.text.index("Reshelve") < page.text.index("Ship to Riverside")
    assert site.loans() == []


@pytest.mark.one_store
async def test_a_look_up_and_a_slip_s_barcode_change_nothing(site, staff):
    await site.d2ir("itemhold", "510001")
    await staff.open("/staff/")
    await staff.press("Next step", barcode=ITEM, look="on")
    assert ("input", {"type": "checkbox", "name": "look", "checked": None}) in staff.page.tags
    page = await staff.scan("510001")
    assert page.text.count("Requested for Riverside, stop 14") == 2
    for reply in (await site.scan("510001"), await site.scan(ITEM, lookUp=True)):
        assert (reply.json["action"], reply.json["transaction"]["state"]) == (None, "ITEM_HOLD")
    assert site.loans() == []


@pytest.mark.one_store
async def test_a_pile_a_cut_scan_and_a_stale_one(site, staff):
    for name, barcode in zip("abc", (ITEM, "31002", "31003"), strict=True):
        await site.d2ir("itemhold", name, itemId=barcode)
    address, form = (await staff.open("/staff/")).control("Next step")
    await staff.open(address, form | {"barcode": "31003", "waited": "7200"})
    await staff.open(address, form | {"barcode": "39931002", "start": "399"})
    page = await staff.press("Send the pile", pile=f"777\r\n\r\n {ITEM} \r\n")
    for text in ("3 scans need you", "still at the desk?", "was cut off", "No open INN-Reach"):
        assert text in page.text
    assert sorted(site.loans()) == [(PROXY, ITEM), (PROXY, "31002")]


@pytest.mark.one_store
async def test_a_book_that_was_set_aside_stays_in_view_when_its_step_goes_through(site, staff):
    await site.d2ir("itemhold")
    site.library.items[ITEM].loanable = False
    assert "Set the book aside" in (await staff.scan(ITEM)).text
    site.library.items[ITEM].loanable = True
    await site.act("retry")
    await until(site.loans)
    page = await staff.open("/staff/")
    for text in ("1 scan needs you", "Ship to Riverside", "can now go on", "Shipping slip"):
        assert text in page.text
