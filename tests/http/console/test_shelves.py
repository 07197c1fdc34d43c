"""Routing a returned book, the pull list, the hold shelf and their slips."""

from datetime import UTC, datetime, timedelta

import pytest

from gateway.sandbox import Reply, once
from tests.support.site import ITEM, LENDERS_BARCODE, PROXY

pytestmark = pytest.mark.one_store


def answer(site, command, frame, act=True):
    reply = Reply(body=f"{frame}\r".encode(), act=act)
    site.ils.fault = once(reply, lambda request: request.command == command)


async def test_a_returned_book_goes_where_the_ils_says(site, staff):
    cases = [
        ("Y", "CV01|CTMain|DALee, Jo|", "hold_shelf", "Put on the hold shelf at Main", "Lee, Jo"),
        ("Y", "CV02|CTNorth|DALee, Jo|", "branch", "Send to North", "Send to North"),
        ("Y", "CV04|CTNorth|", "branch", "Send to North", "Transit slip"),
        ("Y", "", "aside", "Set the book aside", None),
        ("N", "CV|CT|", "reshelve", "Reshelve", None),
    ]  # fmt: skip
    for number, (alert, fields, route, words, on_the_slip) in enumerate(cases):
        await site.d2ir("itemhold", name := f"t{number}")
        await site.act("itemshipped", name)
        await site.d2ir("intransit", name)
        answer(site, "09", f"101YN{alert}20260101    120000AOPUL|AB{ITEM}|AQMAIN|{fields}")
        said = (await site.scan(ITEM, scanId=name)).json
        assert (said["route"], said["instruction"][: len(words)]) == (route, words)
        assert words in (await staff.open("/staff/")).text
        slip = await staff.transaction(name, "slip")
        assert on_the_slip in slip.text if on_the_slip else slip.status == 404


async def test_the_ils_decides_between_its_own_hold_and_our_next_request(site, staff):
    for first, words in [("ils", "Put on the hold shelf"), ("ours", "Ship again to Riverside")]:
        barcode = {"ils": ITEM, "ours": "31002"}[first]
        await site.d2ir("itemhold", first, itemId=barcode)
        await site.act("itemshipped", first)
        await site.d2ir("intransit", first)
        if first == "ils":
            site.library.place_hold("21002", barcode)
        await site.d2ir("itemhold", f"after-{first}", itemId=barcode)
        assert "1 more request waits" in (await staff.open("/staff/pull-list")).text
        assert (await site.scan(barcode)).json["instruction"].startswith(words)


async def test_the_pull_list_its_slips_and_a_book_that_is_not_on_the_shelf(site, staff):
    site.library.checkout("21002", "31003")
    await site.d2ir("itemhold", "away", itemId="31003")
    await site.d2ir("itemhold")
    page = await staff.open("/staff/pull-list")
    assert ("MAIN QA76" in page.text, ITEM in page.text, "31003" in page.text) == (
        True,
        True,
        False,
    )
    site.library.checkin("31003")
    assert (await staff.press("Slips for all")).text.count("Ship to Riverside") == 2

    await staff.open("/staff/not-on-the-shelf?source=lakes&trackingId=t1")
    assert "31002" in (await staff.press("Use this copy", itemBarcode="31002")).text
    await staff.open("/staff/not-on-the-shelf?source=lakes&trackingId=away")
    assert "31003" not in (await staff.press("Cancel the request")).text
    await site.settled(), await site.settled("away")
    assert (site.told(), site.told("away")) == (["transferrequest"], ["owningsitecancel"])
    assert site.holds() == [(PROXY, "31002")]
    await staff.open("/staff/")
    await staff.press("Next step", barcode="31002")
    due = site.library.loans["31002"].due
    assert f"Due {due.day} {due:%b %Y}" in (await staff.press("Shipping slip")).text


@pytest.mark.parametrize(
    ("by", "holder"), [("name", "Sample, Pat"), ("number", "Card ending 1001")]
)
async def test_the_hold_shelf_and_its_slips(unstarted, visitor, by, holder):
    unstarted.settings["staff"] |= {"hold_slips": by, "pickup_days": 10}
    site = await unstarted.start()
    await site.d2ir("localhold", "local")
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped")
    await visitor.sign_in()
    days = [datetime.now(UTC) + timedelta(days=10)]
    await visitor.scan(ITEM)
    days.append(datetime.now(UTC) + timedelta(days=10))
    slip = (await visitor.press("Hold slip")).text
    assert any(f"Hold for {holder} Collect by {day.day} {day:%b %Y}" in slip for day in days)
    assert ("Sample, Pat" in slip) == (by == "name")

    await site.act("itemreceived")
    answer(site, "17", "1808000120260101    120000ABILL0001|AJLoan|CM20200105    235900|")
    shelf = (await visitor.open("/staff/hold-shelf")).text
    assert shelf.index("5 Jan 2020Not collected") < shelf.index(LENDERS_BARCODE) < shelf.index(ITEM)
    await visitor.press("Send it home")
    assert "Return to Riverside" in (await visitor.press("Send home unclaimed")).text
    assert LENDERS_BARCODE not in (await visitor.press("Hold shelf")).text
