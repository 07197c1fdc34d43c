"""Lost, damaged and unclaimed books, new cards and notes, by the staff API."""

from datetime import UTC, datetime

import pytest

from gateway.sandbox import Reply
from tests.support.site import ITEM, LENDERS_BARCODE, PATRON, PROXY

pytestmark = pytest.mark.one_store
BORROWED = ("itemreceived", "checkout", "intransit")
TOLD = {"itemreceived": ["itemreceived"], "checkout": [], "intransit": ["intransit"]}


async def borrow(site, steps, name="t1"):
    await site.d2ir("patronhold", name)
    await site.d2ir("itemshipped", name)
    for step in BORROWED[:steps]:
        await site.act(step, name)
    return [call for step in BORROWED[:steps] for call in TOLD[step]]


def assert_nothing_is_left(site, txn):
    assert (txn["placeholder"], site.holds(), site.loans()) == (None, [], [])
    assert site.library.items["ILL0001"].status.name == "AVAILABLE"


async def test_a_borrowed_book_is_written_off_at_any_point_and_the_central_hears_nothing(site):
    for steps, remedy in enumerate(("neverarrived", "lost", "lost", "neverarrived")):
        told = await borrow(site, steps, name := f"t{steps}")
        txn = await site.act(remedy, name, text="Searched twice")
        assert (txn["state"], site.told(name)) == ("CANCEL_REQUEST", told)
        assert ("bill them" in txn["attention"]) == (steps == 2)
        assert_nothing_is_left(site, txn)
        await site.act("resolve", name)
        assert (await site.post_action("lost", name)).status == 409
    assert "written off" in (await site.scan(LENDERS_BARCODE)).json["instruction"]
    await site.d2ir("finalcheckin", "t2")


async def test_a_damaged_borrowed_book_goes_home(site):
    for steps, last in enumerate(("returnuncirculated", "returnuncirculated", "intransit")):
        await borrow(site, steps, name := f"t{steps}")
        txn = await site.act("damaged", name)
        assert (site.told(name), len(txn["tasks"])) == (["itemreceived", last], 1)
        assert_nothing_is_left(site, txn)


async def test_our_lost_book_is_not_called_home_until_it_turns_up(site):
    await site.d2ir("itemhold")
    await site.act("itemshipped")
    txn = await site.act("neverarrived")
    assert (site.told(), site.loans()) == (["itemshipped"], [(PROXY, ITEM)])
    assert f"Mark item {ITEM} as lost" in txn["attention"]
    await site.act("resolve")
    await site.d2ir("intransit")
    assert (await site.scan(ITEM)).json["instruction"] == "Reshelve"
    assert (await site.settled())["state"] == "FINAL_CHECKIN"
    assert (site.told(), site.loans()) == (["itemshipped", "finalcheckin"], [])


async def test_our_damaged_book_is_not_supplied_or_not_reshelved(site):
    await site.d2ir("itemhold", "here")
    await site.act("damaged", "here", text="Sample, Pat spilt tea on it")
    assert (site.central.calls[-1].body["reason"], site.holds()) == ("Damaged", [])
    await site.d2ir("itemhold")
    await site.act("itemshipped")
    await site.act("damaged")
    assert (site.told(), site.loans()) == (["itemshipped", "finalcheckin"], [])
    assert (await site.scan(ITEM)).json["instruction"] == "Send for repair"


async def test_an_unclaimed_book_goes_home_even_if_the_ils_will_not_cancel(site):
    await borrow(site, 1)
    refusal = Reply(body=b"160N20260101    120000AOPUL|AA21001|AFNot allowed|\r")
    site.ils.fault = lambda request: refusal if request.command == "15" else None
    txn = await site.act("unclaimed")
    assert site.told() == ["itemreceived", "returnuncirculated"]
    assert (txn["placeholder"], "Not allowed" in txn["attention"]) == ("ILL0001", True)
    site.ils.fault = None
    assert_nothing_is_left(site, await site.act("retry"))


async def test_a_book_that_was_collected_unseen_is_not_unclaimed(site):
    await borrow(site, 1)
    site.library.checkout(PATRON, "ILL0001")
    assert (await site.post_action("unclaimed")).status == 409
    assert (site.loans(), site.told()) == ([(PATRON, "ILL0001")], ["itemreceived"])


async def test_an_unclaimed_local_hold_makes_way_for_the_next_reader(site):
    await site.d2ir("localhold")
    await site.scan(ITEM)
    site.library.place_hold("21002", ITEM)
    await site.act("unclaimed")
    assert site.told() == ["owningsitecancel"]
    assert [hold.item for hold in site.library.ready_holds_of("21002")] == [ITEM]


async def test_a_new_card_and_a_note(site):
    await site.d2ir("patronhold", patronId="gone")
    assert "does not know" in (await site.post_action("newcard", card="nobody")).text
    await site.act("newcard", card="21002")
    await site.act("retry")
    await site.d2ir("patronhold", patronId="gone", pickupLocation="north:North:N")
    assert site.holds() == [("21002", "ILL0001")]
    txn = await site.act("note", text="Phoned twice")
    assert [(note["text"], note["by"]) for note in txn["notes"]] == [("Phoned twice", "desk")]


@pytest.mark.parametrize("forced", [True, False])
async def test_a_due_date_at_shipping_is_taken_or_staff_are_told(unstarted, forced):
    unstarted.pul["force_due_dates"] = forced
    site = await unstarted.start()
    await site.d2ir("itemhold")
    assert (await site.post_action("itemshipped", dueDateTime=1_000_000_000)).status == 400
    due = datetime(2040, 1, 31, 23, 59, 59, tzinfo=UTC)
    txn = await site.act("itemshipped", dueDateTime=int(due.timestamp()))
    assert (site.library.loans[ITEM].due == due, not txn["attention"]) == (forced, forced)
    assert txn["details"]["dueDateTime"] == site.library.loans[ITEM].due.timestamp()
