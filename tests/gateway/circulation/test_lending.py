"""ITEM transactions: we lend."""

from datetime import timedelta

import pytest

from tests.support.site import ITEM, PATRON, PROXY


async def shipped(site):
    await site.d2ir("itemhold")
    return await site.act("itemshipped")


def due(site):
    return site.library.loans[ITEM].due


async def test_a_loan_runs_from_request_to_return(site):
    txn = await site.d2ir("itemhold")
    assert (txn["type"], txn["state"]) == ("ITEM", "ITEM_HOLD")
    assert site.holds() == [(PROXY, ITEM)]

    txn = await site.act("itemshipped", callNumber="QA76\n.73")
    assert txn["state"] == "ITEM_SHIPPED"
    assert (site.holds(), site.loans()) == ([], [(PROXY, ITEM)])
    assert site.central.calls[0].body == {"itemBarcode": ITEM, "callNumber": "QA76 .73"}

    assert (await site.d2ir("itemreceived"))["state"] == "ITEM_RECEIVED"
    assert (await site.d2ir("intransit"))["state"] == "ITEM_IN_TRANSIT"
    txn = await site.act("finalcheckin")
    assert (txn["state"], txn["attention"]) == ("FINAL_CHECKIN", None)
    assert site.loans() == []
    assert site.told() == ["itemshipped", "finalcheckin"]
    assert {"event": "itemshipped", "by": "desk"}.items() <= txn["history"][3].items()


@pytest.mark.parametrize(
    ("cancel", "state", "told"),
    [
        (lambda site: site.d2ir("cancelitemhold"), "BORROWING_SITE_CANCEL", []),
        (lambda site: site.d2ir("cancelrequest"), "CANCEL_REQUEST", []),
        (lambda site: site.act("owningsitecancel"), "CANCEL_REQUEST", ["owningsitecancel"]),
    ],
)
async def test_each_cancellation_removes_the_hold(site, cancel, state, told):
    await site.d2ir("itemhold")
    txn = await cancel(site)
    assert (txn["state"], txn["attention"], site.holds(), site.told()) == (state, None, [], told)


async def test_a_refused_hold_cancels_with_the_ils_reason(site):
    site.library.items[ITEM].holdable = False
    txn = await site.d2ir("itemhold")
    assert txn["state"] == "CANCEL_REQUEST"
    assert site.central.calls[0].body == {
        "localBibId": ITEM,
        "reasonCode": 7,
        "patronName": "Sample, Remote",
        "reason": "Item cannot be requested.",
    }


async def test_the_proxy_patron_is_chosen_by_agency_then_type(unstarted):
    unstarted.lakes["proxy_patrons_by_type"] = {"5": "21002"}
    unstarted.lakes["proxy_patrons_by_agency"] = {"hill1": PATRON}
    site = await unstarted.start()
    await site.d2ir("itemhold", "a", centralPatronType=5, patronAgencyCode="hill1")
    await site.d2ir("itemhold", "b", centralPatronType=5)
    await site.d2ir("itemhold", "c")
    assert [patron for patron, _ in site.holds()] == [PATRON, "21002", PROXY]


async def test_itemreceived_is_accepted_from_item_shipped_only(site):
    await site.d2ir("itemhold")
    early = await site.send("itemreceived")
    assert (early.status, early.json["reason"]) == (400, "Unexpected transaction state: ITEM_HOLD")
    await site.act("itemshipped")
    body = site.body("itemreceived", "t1")
    statuses = [(await site.central.send("itemreceived", "t1", body)).status for _ in range(2)]
    assert statuses == [200, 400]


async def test_early_itemreceived_can_be_allowed_and_makes_the_checkout(unstarted):
    unstarted.lakes["accept_early_itemreceived"] = True
    site = await unstarted.start()
    await site.d2ir("itemhold")
    assert (await site.d2ir("itemreceived"))["state"] == "ITEM_RECEIVED"
    assert (site.holds(), site.loans(), site.told()) == ([], [(PROXY, ITEM)], [])


@pytest.mark.parametrize(
    ("call", "state"),
    [("receiveunshipped", "RECEIVE_UNANNOUNCED"), ("intransit", "ITEM_IN_TRANSIT")],
)
async def test_news_of_an_unshipped_book_makes_the_missing_checkout(site, call, state):
    await site.d2ir("itemhold")
    assert (await site.d2ir(call))["state"] == state
    assert (site.holds(), site.loans(), site.told()) == ([], [(PROXY, ITEM)], [])


async def test_a_granted_renewal_is_made_once_and_not_echoed(site):
    await shipped(site)
    wanted = due(site) + timedelta(days=10)
    body = site.body("borrowerrenew", "t1", dueDateTime=int(wanted.timestamp()))
    for _ in range(2):
        assert (await site.central.send("borrowerrenew", "t1", body)).status == 200
        txn = await site.settled()
    assert (txn["state"], site.told()) == ("BORROWER_RENEW", ["itemshipped"])
    assert site.library.loans[ITEM].renewals == 1
    assert due(site) >= wanted


@pytest.mark.parametrize(("renewable", "days"), [(False, 10), (True, 300)])
async def test_a_renewal_refused_or_cut_short_sends_recall(site, renewable, days):
    await shipped(site)
    site.library.items[ITEM].renewable = renewable
    before = int(due(site).timestamp())
    txn = await site.d2ir("borrowerrenew", dueDateTime=before + days * 86400)
    assert (txn["state"], site.told()) == ("RECALL", ["itemshipped", "recall"])
    assert site.central.calls[-1].body == {"dueDateTime": before}


async def test_claims_returned_becomes_a_task_and_the_loan_can_still_end(site):
    await shipped(site)
    txn = await site.d2ir("claimsreturned", claimsReturnedDate=-1)
    assert txn["state"] == "CLAIMS_RETURNED"
    assert f"mark item {ITEM} as claimed returned" in txn["attention"]
    txn = await site.act("finalcheckin")
    assert (txn["state"], txn["attention"]) == ("FINAL_CHECKIN", None)


async def test_a_transfer_moves_the_hold_and_then_tells_the_central(site):
    await site.d2ir("itemhold")
    txn = await site.act("transferrequest", newItemId="31002")
    assert (txn["state"], txn["records"]["item"]["barcode"]) == ("TRANSFER", "31002")
    assert site.holds() == [(PROXY, "31002")]
    assert site.central.calls[0].body == {"newItemId": "31002"}
    await site.act("itemshipped")
    assert site.loans() == [(PROXY, "31002")]


async def test_a_refused_transfer_keeps_the_first_copy_and_tells_nobody(site):
    await site.d2ir("itemhold")
    site.library.items["31002"].holdable = False
    txn = await site.act("transferrequest", newItemId="31002")
    assert (txn["state"], site.holds(), site.told()) == ("ITEM_HOLD", [(PROXY, ITEM)], [])
    assert "Nothing was transferred" in txn["attention"]


async def test_a_refused_checkout_is_not_reported_as_shipped_until_retried(site):
    await site.d2ir("itemhold")
    site.library.items[ITEM].loanable = False
    txn = await site.act("itemshipped")
    assert (txn["state"], site.told()) == ("ITEM_HOLD", [])
    assert "Item cannot be borrowed" in txn["attention"]
    site.library.items[ITEM].loanable = True
    txn = await site.act("retry")
    assert (txn["state"], txn["attention"], site.told()) == ("ITEM_SHIPPED", None, ["itemshipped"])


async def test_shipping_during_an_outage_waits_for_the_ils(site):
    await site.d2ir("itemhold")
    await site.ils.stop()
    reply = await site.post_action("itemshipped")
    assert (reply.json["state"], reply.json["pending"], site.told()) == ("ITEM_HOLD", 1, [])
    assert (await site.post_action("itemshipped")).status == 409
    await site.ils.start()
    assert (await site.settled())["state"] == "ITEM_SHIPPED"
    assert site.told() == ["itemshipped"]


async def test_cancelling_one_of_two_requests_leaves_the_other_s_hold(site):
    await site.d2ir("itemhold", "a")
    await site.d2ir("itemhold", "b")
    await site.d2ir("cancelitemhold", "a")
    await site.d2ir("cancelrequest", "a")
    assert site.holds() == [(PROXY, ITEM)]


async def test_a_cancel_while_the_book_is_away_asks_for_attention_until_it_is_back(site):
    await shipped(site)
    assert (await site.send("cancelitemhold")).status == 400
    txn = await site.d2ir("cancelrequest")
    assert "cancelled while our book is lent" in txn["attention"]
    scan = await site.scan(ITEM)
    assert (scan.json["instruction"], scan.json["transaction"]["attention"]) == ("Reshelve", None)
    assert (site.loans(), site.told()) == ([], ["itemshipped"])


async def test_a_cancel_notices_a_loan_that_the_desk_made_unseen(site):
    await site.d2ir("itemhold")
    site.library.checkout(PROXY, ITEM)
    txn = await site.d2ir("cancelitemhold")
    assert "cancelled while our book is lent" in txn["attention"]


async def test_a_closed_transaction_stays_closed(site):
    await shipped(site)
    await site.act("finalcheckin")
    for name in ("intransit", "returnuncirculated", "cancelitemhold", "itemhold"):
        assert (await site.send(name)).status == 400
    assert (await site.d2ir("receiveunshipped"))["state"] == "FINAL_CHECKIN"
    reply = await site.post_action("itemshipped")
    assert (reply.status, reply.json["allowed"]) == (409, [])


async def test_without_holds_in_the_ils_the_step_is_a_task_and_the_loan_goes_on(unstarted):
    await unstarted.use_ils(supported="YYYYYYYYYYYYYNYY")
    site = await unstarted.start()
    txn = await site.d2ir("itemhold")
    assert f"Please place a hold on item {ITEM}" in txn["attention"]
    assert site.ils.received("15") == []
    txn = await site.act("itemshipped")
    assert (txn["attention"], site.told()) == (None, ["itemshipped"])


async def test_a_cancel_that_staff_must_make_by_hand_does_not_hold_up_the_central(unstarted):
    unstarted.pul["holds"] = "no"
    site = await unstarted.start()
    await site.d2ir("itemhold")
    await site.act("resolve")
    txn = await site.act("owningsitecancel", reason="Missing")
    assert "Please cancel the hold" in txn["attention"]
    assert site.told() == ["owningsitecancel"]
    assert (await site.act("resolve"))["attention"] is None


async def test_asking_again_for_the_same_date_is_no_second_renewal(site):
    await shipped(site)
    wanted = int(due(site).timestamp()) + 5 * 86400
    for _ in range(2):
        await site.d2ir("borrowerrenew", dueDateTime=wanted)
    assert len(site.ils.received("29")) == 1


async def test_finalcheckin_does_not_end_a_local_patron_s_later_loan(site):
    await shipped(site)
    site.library.checkin(ITEM)
    site.library.checkout(PATRON, ITEM).due += timedelta(days=3)
    assert "on loan to another patron" in (await site.act("finalcheckin"))["attention"]
    assert (await site.act("resolve", happened=True))["state"] == "FINAL_CHECKIN"
    assert site.loans() == [(PATRON, ITEM)]


async def test_a_refused_shipment_that_staff_merely_resolve_is_given_up(site):
    await site.d2ir("itemhold")
    site.library.items[ITEM].loanable = False
    await site.act("itemshipped")
    txn = await site.act("resolve")
    assert (txn["state"], txn["attention"], site.told()) == ("ITEM_HOLD", None, [])
