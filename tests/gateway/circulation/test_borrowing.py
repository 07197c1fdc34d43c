"""PATRON transactions: we borrow."""

import pytest

from gateway.sandbox import Gate, SandboxCentral, once
from tests.support.site import ITEM, LENDERS_BARCODE, PATRON

HELD = [(PATRON, "ILL0001")]
DAY = 86400


async def received(site):
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped")
    return await site.act("itemreceived")


async def lent(site):
    await received(site)
    return await site.act("checkout")


async def test_a_loan_runs_from_request_to_return(site):
    txn = await site.d2ir("patronhold")
    assert txn["records"] == {
        "instance": {"title": "Tide Tables", "author": "Sample, A."},
        "holdings": {"callNumber": "GC356"},
        "item": {"barcode": None, "callNumber": "GC356"},
    }
    assert site.holds() == HELD
    assert next(iter(site.library.holds_of())).pickup == "ELM"

    txn = await site.d2ir("itemshipped", callNumber="GC357")
    assert txn["records"]["item"] == {"barcode": LENDERS_BARCODE, "callNumber": "GC357"}
    assert txn["details"]["title"] == "Tide Tables"

    assert (await site.act("itemreceived"))["state"] == "ITEM_RECEIVED"
    assert len(site.library.ready_holds_of(PATRON)) == 1
    txn = await site.act("checkout")
    assert (site.holds(), site.loans()) == ([], HELD)
    assert txn["details"]["dueDateTime"] == site.library.loans["ILL0001"].due.timestamp()

    assert (await site.act("borrowerrenew"))["state"] == "BORROWER_RENEW"
    renewed = site.library.loans["ILL0001"].due.timestamp()
    assert site.central.calls[-1].body == {"dueDateTime": renewed}

    txn = await site.act("intransit")
    assert (txn["state"], txn["placeholder"], site.loans()) == ("ITEM_IN_TRANSIT", None, [])
    txn = await site.d2ir("finalcheckin")
    assert (txn["state"], txn["attention"]) == ("FINAL_CHECKIN", None)
    assert site.told() == ["itemreceived", "borrowerrenew", "intransit"]


@pytest.mark.parametrize("code", [7, "7"])
async def test_cancelrequest_cancels_the_hold_and_clears_the_records(site, code):
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped")
    txn = await site.d2ir("cancelrequest", reasonCode=code, reason="No copy is left")
    assert txn["state"] == "CANCEL_REQUEST"
    assert txn["cancellation"] == {
        "reason": "INN-Reach",
        "additionalInformation": "No copy is left",
    }
    assert txn["records"]["item"] == {"barcode": None, "callNumber": None}
    assert txn["records"]["holdings"] == {"callNumber": None}
    assert (site.holds(), site.told(), txn["placeholder"]) == ([], [], None)
    assert (await site.scan(LENDERS_BARCODE)).json["instruction"] == "Return to Riverside"


async def test_cancelitemhold_by_staff(site):
    await site.d2ir("patronhold")
    txn = await site.act("cancelitemhold")
    assert (txn["state"], txn["placeholder"]) == ("BORROWING_SITE_CANCEL", None)
    assert (site.holds(), site.told()) == ([], ["cancelitemhold"])


async def test_a_cancel_that_overtakes_an_unsent_hold_sends_nothing(site):
    await site.ils.stop()
    assert (await site.send("patronhold")).status == 200
    txn = await site.d2ir("cancelrequest")
    await site.ils.start()
    await site.d2ir("patronhold", "later")
    assert txn["placeholder"] is None
    assert len(site.ils.received("15")) == 1


async def test_a_cancel_that_overtakes_a_hold_in_flight_leaves_none_behind(site):
    gate = Gate()
    site.ils.fault = once(gate, lambda request: request.command == "15")
    await site.send("patronhold")
    await gate.reached()
    await site.send("cancelrequest")
    gate.open()
    await site.settled()
    assert [entry.action for entry in site.library.ledger] == ["hold", "cancel"]


async def test_without_a_free_placeholder_it_waits_for_one(site):
    for name in "abc":
        txn = await site.d2ir("patronhold", name)
    assert "No placeholder" in txn["attention"]
    await site.d2ir("cancelrequest", "a")
    txn = await site.when(lambda txn: txn["attention"] is None, "c")
    assert txn["placeholder"] == "ILL0001"
    assert sorted(site.holds()) == [(PATRON, "ILL0001"), (PATRON, "ILL0002")]


async def test_a_lender_s_barcode_never_touches_the_local_book(site):
    site.library.checkout("21002", ITEM)
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped", itemBarcode=ITEM)
    for action in ("itemreceived", "checkout", "intransit"):
        await site.act(action)
    assert [entry for entry in site.library.ledger if entry.item == ITEM] == [
        ("checkout", "21002", ITEM)
    ]


async def test_a_repeat_moves_the_hold_only_if_the_patron_or_pickup_changed(site):
    await site.d2ir("patronhold")
    txn = await site.d2ir("patronhold", itemId="i78", title="Tide Tables, 2nd ed.")
    assert (len(site.ils.received("15")), txn["details"]["itemId"]) == (1, "i78")
    await site.d2ir("patronhold", pickupLocation="east:East:EAST")
    assert [hold.pickup for hold in site.library.holds_of()] == ["east"]


async def test_transferrequest_must_name_the_stored_item(site):
    await site.d2ir("patronhold")
    body = site.body("transferrequest", "t1", newItemId="i78")
    assert (await site.send("transferrequest", newItemId="i78", itemId="i1")).status == 400
    assert (await site.send("transferrequest", newItemId="x", itemAgencyCode="hill1")).status == 400
    for _ in range(2):  # the second is an identical repeat
        assert (await site.central.send("transferrequest", "t1", body)).status == 200
    txn = await site.settled()
    assert (txn["state"], txn["details"]["itemId"], site.holds()) == ("TRANSFER", "i78", HELD)


async def test_a_recall_before_the_loan_cancels_the_hold_and_the_book_goes_back(site):
    await received(site)
    txn = await site.d2ir("recall", dueDateTime=1_900_000_000)
    assert (txn["state"], site.holds()) == ("RECALL", [])
    assert "hold shelf" in txn["attention"]
    assert (await site.scan(LENDERS_BARCODE)).json["instruction"] == "Return to Riverside"
    assert (await site.settled())["attention"] is None
    assert site.told() == ["itemreceived", "returnuncirculated"]


async def test_a_recall_of_a_loan_made_at_the_desk_is_a_task_where_the_ils_cannot(site):
    await received(site)
    site.library.checkout(PATRON, "ILL0001")
    txn = await site.d2ir("recall", dueDateTime=1_900_000_000)
    assert "Please recall item ILL0001 (due 2030-03-17)" in txn["attention"]


async def test_ownerrenew_renews_and_is_not_echoed(site):
    before = (await lent(site))["details"]["dueDateTime"]
    txn = await site.d2ir("ownerrenew", dueDateTime=before + 21 * DAY)
    assert (txn["state"], txn["attention"]) == ("OWNER_RENEW", None)
    assert site.library.loans["ILL0001"].due.timestamp() == before + 21 * DAY
    assert site.told() == ["itemreceived"]


async def test_a_renewal_longer_than_the_lender_allows_asks_for_attention(site):
    before = (await lent(site))["details"]["dueDateTime"]
    txn = await site.d2ir("ownerrenew", dueDateTime=before + 2 * DAY)
    assert "Shorten the loan" in txn["attention"]


async def test_claimsreturned_tells_the_central_and_leaves_a_task(site):
    await lent(site)
    txn = await site.act("claimsreturned", claimsReturnedDate=1_900_000_000)
    assert (txn["state"], "claimed returned" in txn["attention"]) == ("CLAIMS_RETURNED", True)
    assert site.central.calls[-1].body == {"claimsReturnedDate": 1_900_000_000}


async def test_a_cancel_while_lent_keeps_the_placeholder_until_the_book_is_back(site):
    await lent(site)
    txn = await site.d2ir("cancelrequest")
    assert (txn["placeholder"], "with the patron" in txn["attention"]) == ("ILL0001", True)
    txn = (await site.scan(LENDERS_BARCODE)).json["transaction"]
    assert (txn["state"], txn["placeholder"], txn["attention"]) == ("CANCEL_REQUEST", None, None)
    assert (site.loans(), site.told()) == ([], ["itemreceived"])


async def test_finalcheckin_ends_a_loan_that_is_still_open_here(site):
    await lent(site)
    txn = await site.d2ir("finalcheckin")
    assert (site.loans(), txn["placeholder"], site.told()) == ([], None, ["itemreceived"])


async def test_a_book_that_arrives_unannounced(site):
    await site.d2ir("patronhold")
    txn = await site.act("receiveunshipped", itemBarcode="3999")
    assert (txn["state"], txn["records"]["item"]["barcode"]) == ("RECEIVE_UNANNOUNCED", "3999")
    assert (await site.d2ir("itemshipped", itemBarcode="3999"))["state"] == "RECEIVE_UNANNOUNCED"
    assert site.told() == ["receiveunshipped"]


@pytest.mark.parametrize("announced", [LENDERS_BARCODE, None])
async def test_staff_give_the_barcode_of_the_copy_that_came(site, announced):
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped", itemBarcode=announced)
    txn = await site.act("itemreceived", itemBarcode="3999")
    assert (txn["state"], txn["records"]["item"]["barcode"]) == ("ITEM_RECEIVED", "3999")
    assert site.central.calls[0].body == {}
    await (await site.kiosk()).checkout(PATRON, "3999")
    assert site.loans() == HELD


async def test_a_barcode_that_staff_give_is_checked_against_our_own(site):
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped")
    await site.act("itemreceived", itemBarcode=ITEM)
    await (await site.kiosk()).checkout("21002", ITEM)
    assert site.loans() == [("21002", ITEM)]


async def test_the_central_may_ask_for_itemreceived_instead(site):
    await site.d2ir("patronhold")
    site.central.fault = once(SandboxCentral.out_of_sequence("[ITEM RECEIVED]"))
    txn = await site.act("receiveunshipped", itemBarcode="3999")
    assert (txn["state"], txn["attention"]) == ("ITEM_RECEIVED", None)
    assert site.told() == ["itemreceived"]


async def test_a_refused_hold_asks_for_attention_and_can_be_retried(site):
    site.library.patrons[PATRON].blocked = True
    assert "Patron is blocked" in (await site.d2ir("patronhold"))["attention"]
    site.library.patrons[PATRON].blocked = False
    assert (await site.act("retry"))["attention"] is None
    assert (site.holds(), site.told()) == (HELD, [])


async def test_borrowing_on_a_temporary_record_with_voyager_s_recall(unstarted):
    await unstarted.use_ils(dialect="voyager")
    unstarted.pul["dialect"] = "voyager"
    unstarted.lakes |= {"temporary_records": True, "placeholder_items": []}
    site = await unstarted.start()
    barcode = (await lent(site))["placeholder"]
    assert site.library.items[barcode].title == "Tide Tables"
    assert site.loans() == [(PATRON, barcode)]
    assert (await site.d2ir("recall", dueDateTime=1_900_000_000))["attention"] is None
    assert site.library.ledger[-1].action == "recall"
    txn = await site.act("intransit")
    assert (txn["placeholder"], site.holds(), site.loans()) == (None, [], [])


async def test_a_refused_hold_that_staff_placed_by_hand_is_cancelled_with_its_request(site):
    site.library.patrons[PATRON].blocked = True
    await site.d2ir("patronhold")
    site.library.patrons[PATRON].blocked = False
    site.library.place_hold(PATRON, "ILL0001")
    await site.act("resolve")
    await site.d2ir("cancelrequest")
    assert site.holds() == []
