"""Nothing that cannot be taken back is done on one status code, or on an old scan."""

from datetime import timedelta

import pytest

from gateway.sandbox import Status
from tests.support.days import (
    WATCHING,
    causes,
    frame,
    in_state,
    moment,
    more_looks,
    receive,
    say_of_item,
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


async def test_an_arrival_that_waited_does_not_end_the_reader_s_loan(site):
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped")
    await site.ils.stop()
    assert (await site.post_action("itemreceived")).status == 200
    site.library.checkout(PATRON, "ILL0001")
    await site.ils.start()
    txn = await site.settled()
    assert (site.loans(), site.ils.received("09")) == ([(PATRON, "ILL0001")], [])
    assert (txn["attention"], site.told()) == (None, ["itemreceived"])


async def test_an_unannounced_book_keeps_its_barcode_when_a_loan_overtakes_its_arrival(site):
    await site.d2ir("patronhold")
    await site.ils.stop()
    assert (await site.post_action("receiveunshipped", itemBarcode=LENDERS_BARCODE)).status == 200
    site.library.checkout(PATRON, "ILL0001")
    await site.ils.start()
    await site.settled()
    assert (await site.scan(LENDERS_BARCODE)).json["route"] == "return"
    await site.settled()
    assert (site.loans(), site.told()) == ([], ["receiveunshipped", "intransit"])


async def test_a_return_that_waited_does_not_end_the_next_loan_of_the_same_term(site):
    await ship(site)
    await site.ils.stop()
    await site.post_action("finalcheckin")
    site.library.checkout(PATRON, ITEM, site.library.checkin(ITEM).loan.due)
    await site.ils.start()
    await site.settled()
    assert (site.loans(), site.ils.received("09")) == ([(PATRON, ITEM)], [])


@pytest.mark.parametrize(("status", "fields"), [("10", "AH20400101    235900|"), ("03", "")])
async def test_a_loan_that_is_still_listed_is_still_out(watched, status, fields):
    site = watched
    await ship(site)
    say_of_item(site, ITEM, status, fields)
    txn = await more_looks(site)
    assert (txn["attention"], site.told()) == (None, ["itemshipped"])
    site.library.checkin(ITEM)
    await site.when(in_state("FINAL_CHECKIN"))


async def test_a_lost_book_on_the_proxy_s_list_is_no_shipment(watched):
    site = watched
    site.library.checkout(PROXY, ITEM)  # for a request of long ago
    say_of_item(site, ITEM, "12", "AH20400101    235900|")
    about_the_item = site.ils.fault
    placed = frame(f"161Y{DATE}AOPUL|AA{PROXY}|AB{ITEM}|")
    site.ils.fault = lambda message: placed if message.command == "15" else about_the_item(message)
    await site.d2ir("itemhold")
    txn = await site.when(lambda txn: txn["tasks"])
    assert (txn["state"], site.told(), "is lost" in txn["attention"]) == ("ITEM_HOLD", [], True)


async def test_a_paged_book_is_not_on_loan(watched):
    site = watched
    say_of_item(site, "ILL0001", "07")
    await site.d2ir("patronhold")
    assert ((await more_looks(site))["attention"], site.holds()) == (None, [(PATRON, "ILL0001")])


async def test_a_placeholder_that_is_still_on_loan_is_skipped_and_reported_once(site):
    site.library.checkout("21002", "ILL0001")
    txn = await receive(site)
    assert (txn["placeholder"], causes(txn)) == ("ILL0002", ["placeholder_in_use"])
    assert "ILL0001" in txn["attention"]
    await site.send("patronhold", "t2")
    assert causes(await site.when(lambda txn: txn["tasks"], "t2")) == ["no_placeholder"]
    assert site.loans() == [("21002", "ILL0001")]
    site.library.checkin("ILL0001")
    await site.when(lambda txn: txn["placeholder"] == "ILL0001" and not txn["tasks"], "t2")
    assert (PATRON, "ILL0001") in site.holds()


async def test_a_book_that_came_before_its_placeholder_is_trapped_later(unstarted):
    unstarted.lakes["placeholder_items"] = ["ILL0001"]
    site = await unstarted.start()
    await site.d2ir("patronhold", "t0", patronId="21002")
    assert (await receive(site))["placeholder"] is None
    await site.d2ir("cancelrequest", "t0")
    await site.when(lambda txn: txn["placeholder"])
    assert [(hold.patron, hold.ready) for hold in site.library.holds_of()] == [(PATRON, True)]


async def test_resolving_one_doubt_silences_no_other_and_a_look_takes_one_back(watched):
    site = watched
    await ship(site)
    site.library.items[ITEM].status = Status.MISSING
    await site.when(lambda txn: "missing" in (txn["attention"] or ""))
    await site.act("resolve")
    assert (await more_looks(site))["attention"] is None
    site.library.items[ITEM].status = Status.LOST
    await site.when(lambda txn: "lost" in (txn["attention"] or ""))
    site.library.items[ITEM].status = Status.ON_LOAN
    await site.when(lambda txn: not txn["tasks"])


@pytest.mark.parametrize("due", [moment(2040, 3, 1), moment(2040, 2, 29, 3)])
async def test_a_loan_that_already_covers_the_date_is_not_renewed(site, due):
    await ship(site)
    site.library.loans[ITEM].due, site.library.items[ITEM].renewable = due, False
    txn = await site.d2ir("borrowerrenew", dueDateTime=int(moment(2040, 3, 1).timestamp()))
    assert (txn["state"], site.told(), site.ils.received("29")) == (
        "BORROWER_RENEW",
        ["itemshipped"],
        [],
    )


async def test_the_same_date_in_another_time_zone_is_granted(unstarted):
    unstarted.pul["timezone"] = "America/New_York"
    site = await unstarted.start()
    await ship(site)
    granted = frame(f"301YNN{DATE}AOPUL|AA{PROXY}|AB{ITEM}|AJTides|AH20400301    235900|")
    site.ils.fault = lambda message: granted if message.command == "29" else None
    in_the_pacific = int(moment(2040, 3, 2, 7, 59).timestamp())
    await site.d2ir("borrowerrenew", dueDateTime=in_the_pacific)
    assert (len(site.ils.received("29")), site.told()) == (1, ["itemshipped"])


async def test_a_recall_on_the_hold_shelf_stands_whoever_lends_the_book(watched):
    site = watched
    await receive(site)
    await site.d2ir("recall", dueDateTime=1_900_000_000)
    reply = await (await site.kiosk()).checkout(PATRON, LENDERS_BARCODE)
    assert reply.startswith("120") and "wants it back" in reply and site.loans() == []
    site.library.checkout(PATRON, "ILL0001")
    txn = await site.when(lambda txn: causes(txn) == ["by_hand"])
    assert "Please recall" in txn["attention"]
    await site.act("resolve")
    assert (await more_looks(site))["attention"] is None
    site.library.renew(PATRON, "ILL0001", moment(2040, 3, 1))
    await site.when(lambda txn: causes(txn) == ["by_hand"])


async def test_our_own_recall_outlives_the_borrower_s_renewal(site):
    await ship(site)
    await site.act("recall", dueDateTime=1_900_000_000)
    txn = await site.d2ir("borrowerrenew", dueDateTime=2_000_000_000)
    assert (txn["state"], site.ils.received("29")) == ("RECALL", [])
    assert [call.body for call in site.central.calls[1:]] == [{"dueDateTime": 1_900_000_000}] * 2


async def test_the_call_number_comes_from_the_ils_when_nothing_else_has_it(site):
    await site.d2ir("itemhold")
    say_of_item(site, ITEM, "03", "CSGB451 .T5|")
    await (await site.kiosk()).checkout(PROXY, ITEM)
    await until(lambda: site.central.calls)
    assert site.central.calls[0].body == {"itemBarcode": ITEM, "callNumber": "GB451 .T5"}


async def test_an_old_loan_to_the_proxy_is_no_shipment_where_holds_are_placed_by_hand(unstarted):
    unstarted.pul |= WATCHING | {"holds": "no"}
    unstarted.library.checkout(PROXY, ITEM)  # written off long ago, and never marked lost
    site = await unstarted.start()
    await site.d2ir("itemhold")
    await site.d2ir("itemhold", "t2", itemId="31002")
    txn = await site.when(lambda txn: "ambiguous" in causes(txn))
    assert "may have been before the request came" in txn["attention"]
    await more_looks(site, item="31002")
    site.library.checkout(PROXY, "31002")
    await site.when(in_state("ITEM_SHIPPED"), "t2")
    assert (site.told(), site.told("t2")) == ([], ["itemshipped"])


@pytest.mark.parametrize("lists", [True, False])
async def test_a_loan_that_a_second_request_finds_is_the_first_request_s(unstarted, lists):
    unstarted.pul |= {"watch_interval": 3600, "lists_hold_barcodes": lists}
    site = await unstarted.start()
    await site.d2ir("itemhold")
    site.library.checkout(PROXY, ITEM)
    await site.d2ir("itemhold", "t2")
    await site.when(in_state("ITEM_SHIPPED"))
    assert (await site.settled("t2"))["state"] == "ITEM_HOLD"
    assert (site.told(), site.told("t2")) == (["itemshipped"], [])


@pytest.mark.parametrize(
    ("call", "fields", "cause"),
    [
        ("recall", {"dueDateTime": 1_900_000_000}, "send_back"),
        ("cancelrequest", {}, "cancelled_while_out"),
    ],
)
async def test_a_book_shelved_in_the_ils_s_own_client_is_fetched_back(site, call, fields, cause):
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped")
    site.library.checkin("ILL0001")
    txn = await site.d2ir(call, **fields)
    assert (causes(txn), txn["placeholder"], site.holds()) == ([cause], "ILL0001", [])
    assert site.told() == []  # a clerk may have scanned the placeholder without its book
    assert (await site.scan(LENDERS_BARCODE)).json["route"] == "return"
    await site.when(lambda txn: not txn["placeholder"] and not txn["tasks"])


async def test_a_renewal_does_not_hide_that_the_ils_has_shortened_the_loan(site):
    await ship(site)
    loan = site.library.loans[ITEM]
    loan.due -= timedelta(days=7)
    txn = await site.d2ir("borrowerrenew", dueDateTime=int(loan.due.timestamp()))
    assert "was shortened in the ILS" in txn["attention"]
    assert (site.ils.received("29"), site.told()) == ([], ["itemshipped"])
