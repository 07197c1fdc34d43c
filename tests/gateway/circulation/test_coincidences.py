"""Two ordinary things at once. The simulated year found each of these."""

import pytest

from gateway.jobs import outcomes
from tests.support.days import (
    WATCHING,
    causes,
    frame,
    import_ids,
    in_state,
    moment,
    more_looks,
    receive,
    ship,
)
from tests.support.kiosk import DATE
from tests.support.site import ITEM, LENDERS_BARCODE, PATRON, PROXY
from tests.support.waiting import until

pytestmark = pytest.mark.one_store


@pytest.fixture
async def watched(unstarted):
    unstarted.pul |= WATCHING
    return await unstarted.start()


async def test_a_second_request_waits_while_the_proxy_has_the_first_one_s_hold(site):
    await site.d2ir("itemhold", "a")
    repeat = frame(f"160N{DATE}AOPUL|AA{PROXY}|")
    site.ils.fault = lambda message: repeat if message.command == "15" and site.holds() else None
    await site.send("itemhold", "b")
    await until(lambda: len(site.ils.received("15")) > 5)
    await site.act("itemshipped", "a")
    assert (await site.settled("b"))["state"] == "ITEM_HOLD"
    assert (site.holds(), len(site.central.calls)) == ([(PROXY, ITEM)], 1)


async def test_a_book_on_its_way_back_that_is_lent_to_our_own_reader_has_come_home(watched):
    site = watched
    await ship(site)
    await site.d2ir("intransit")
    site.library.checkin(ITEM)
    site.library.checkout(PATRON, ITEM)
    assert (await site.when(in_state("FINAL_CHECKIN")))["attention"] is None
    assert site.loans() == [(PATRON, ITEM)]


async def test_a_return_that_waited_is_reported_although_the_book_is_lent_again(site):
    await ship(site)
    await site.ils.stop()
    await site.post_action("finalcheckin")
    site.library.checkin(ITEM)
    site.library.checkout(PATRON, ITEM)
    await site.ils.start()
    assert (await site.settled())["attention"] is None
    assert (site.told(), site.loans()) == (["itemshipped", "finalcheckin"], [(PATRON, ITEM)])


async def all_have_tried(site):
    return sum("retry" in txn["actions"] for txn in await site.transactions()) == 3


async def test_an_outage_is_one_notice_however_many_requests_wait(site, monkeypatch):
    monkeypatch.setattr(outcomes, "STALLED_AFTER", 0)
    for _ in range(2):  # and the next outage is a new one
        await site.ils.stop()
        ids = [f"t{len(site.holds()) + number}" for number in range(3)]
        for id in ids:
            site.library.add_item(f"i{id}")
            await site.send("itemhold", id, itemId=f"i{id}")
        await until(lambda: all_have_tried(site))
        waiting = await site.transactions(attention="true")
        assert [causes(txn) for txn in waiting] == [["stalled"]]
        await site.ils.start()
        assert [(await site.settled(id))["attention"] for id in ids] == [None] * 3


async def test_an_arrival_does_not_touch_a_placeholder_that_may_be_another_book_s(site):
    site.library.checkout("21002", "ILL0001")
    await site.ils.stop()
    for name in ("patronhold", "itemshipped"):
        await site.send(name)
    await site.post_action("itemreceived")
    await site.ils.start()
    assert causes(await site.settled()) == ["placeholder_in_use"]
    assert [checkin.get("AB") for checkin in site.ils.received("09")] == ["ILL0002"]
    assert [(hold.patron, hold.ready) for hold in site.library.holds_of()] == [(PATRON, True)]


async def test_a_local_book_that_is_scanned_before_its_hold_is_trapped_later(unstarted):
    unstarted.pul["holds"] = "no"
    site = await unstarted.start()
    await site.d2ir("localhold")
    await site.scan(ITEM)
    hold = site.library.place_hold(PATRON, ITEM, "ELM")
    await site.act("resolve")
    await until(lambda: hold.ready)


async def test_without_lists_an_empty_queue_explains_a_refused_cancel(unstarted):
    unstarted.pul["lists_hold_barcodes"] = False
    site = await unstarted.start()
    await site.d2ir("localhold")
    site.library.cancel_hold(PATRON, ITEM)
    txn = await site.act("owningsitecancel")
    assert (txn["state"], txn["attention"]) == ("CANCEL_REQUEST", None)


async def test_a_barcode_that_changed_since_the_import_cancels_nothing(site):
    await import_ids(site, "items", i1="30999")
    txn = await site.d2ir("itemhold", itemId="i1")
    assert ("Import the items again" in txn["attention"], site.told()) == (True, [])
    await import_ids(site, "items", i1=ITEM)
    await site.when(lambda txn: txn["records"]["item"]["barcode"] == ITEM)
    await site.act("retry")
    assert site.holds() == [(PROXY, ITEM)]


async def test_without_lists_a_refusal_that_may_be_a_repeat_cancels_nothing(unstarted):
    unstarted.pul["lists_hold_barcodes"] = False
    site = await unstarted.start()
    site.library.place_hold(PATRON, ITEM, "ELM")
    repeat = frame(f"160N{DATE}AOPUL|AA{PATRON}|")
    site.ils.fault = lambda message: repeat if message.command == "15" else None
    txn = await site.d2ir("localhold")
    assert ("this patron's own" in txn["attention"], site.told()) == (True, [])


async def come_home_unseen(site):
    await ship(site, "a")
    await site.d2ir("itemhold", "b")
    await site.d2ir("intransit", "a")
    return site.library.checkin(ITEM).loan.due


@pytest.mark.parametrize("way", ["kiosk", "client"])
async def test_a_book_that_goes_out_again_has_come_home(site, way):
    due = await come_home_unseen(site)
    if way == "kiosk":
        await (await site.kiosk()).checkout(PROXY, ITEM)
    else:
        site.library.checkout(PROXY, ITEM, due)
        await site.d2ir("receiveunshipped", "b")
    await site.when(in_state("FINAL_CHECKIN"), "a")
    assert (await site.settled("b"))["attention"] is None
    assert (site.loans(), site.ils.received("09")) == ([(PROXY, ITEM)], [])


async def test_closing_the_first_request_does_not_end_the_loan_of_the_next(watched):
    site = watched
    await ship(site, "a")
    await site.d2ir("itemhold", "b")
    site.library.checkout(PROXY, ITEM, site.library.checkin(ITEM).loan.due)
    await site.when(lambda txn: txn["attention"], "a")
    assert "refused" in causes(await site.act("finalcheckin", "a"))
    assert (await site.act("itemshipped", "b"))["state"] == "ITEM_SHIPPED"
    assert (site.loans(), len(site.ils.received("11"))) == ([(PROXY, ITEM)], 1)


async def test_a_cancelled_book_that_is_scanned_twice_is_sent_home_twice(site):
    await receive(site)
    await site.d2ir("cancelrequest")
    for _ in range(2):
        assert (await site.scan(LENDERS_BARCODE)).json["instruction"] == "Return to Riverside"
        await site.settled()


@pytest.mark.parametrize("lists", [True, False])
async def test_a_new_date_and_a_filled_hold_show_the_next_shipment(unstarted, lists):
    unstarted.pul |= WATCHING | {"lists_hold_barcodes": lists}
    site = await unstarted.start()
    await ship(site, "a")
    await site.d2ir("itemhold", "b")
    await site.d2ir("intransit", "a")
    await more_looks(site, "b")
    site.library.checkin(ITEM)
    site.library.checkout(PROXY, ITEM, moment(2040, 3, 1))
    await site.when(in_state("FINAL_CHECKIN"), "a")
    assert (await site.when(in_state("ITEM_SHIPPED"), "b"))["attention"] is None


async def test_a_return_that_waited_ends_no_loan_that_the_list_cannot_show_to_be_ours(site):
    await ship(site)
    await site.ils.stop()
    await site.post_action("finalcheckin")
    site.library.checkout(PATRON, ITEM, site.library.checkin(ITEM).loan.due)
    uncounted = frame(f"64{' ' * 14}001{DATE}{' ' * 24}AOPUL|AA{PROXY}|AEProxy|BLY|")
    site.ils.fault = lambda message: uncounted if message.command == "63" else None
    await site.ils.start()
    assert causes(await site.settled()) == ["refused"]
    assert site.loans() == [(PATRON, ITEM)]
