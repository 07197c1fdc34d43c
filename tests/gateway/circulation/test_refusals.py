"""A refusal has a cause, and only one about this item or reader is news for another library."""

from datetime import date

import pytest

from gateway.sandbox import SandboxSierra
from tests.support.days import causes, frame, in_state, moment, ship
from tests.support.kiosk import DATE
from tests.support.site import ITEM, PATRON, PROXY
from tests.support.waiting import until

NO = frame(f"160N{DATE}AOPUL|AA{PROXY}|AFThe item cannot be held|")
pytestmark = pytest.mark.one_store


async def lend(site, count):
    ids = [f"t{number}" for number in range(count)]
    for id in ids:
        site.library.add_item(f"i{id}")
        assert (await site.send("itemhold", id, itemId=f"i{id}")).status == 200
    return ids


async def test_a_hold_waits_out_the_nightly_backup(site):
    await site.scsb("holdItem", item="31002")  # so that the connection has seen the ILS on-line
    site.ils.offline = "System is off-line"
    asked = len(site.ils.requests)
    await site.send("itemhold")
    await until(lambda: len(site.ils.requests) > asked + 5)
    site.ils.offline = None
    txn = await site.settled()
    assert (txn["state"], site.told()) == ("ITEM_HOLD", [])
    assert site.holds().count((PROXY, ITEM)) == 1


@pytest.mark.parametrize("fault", [{"expires": date(2020, 1, 1)}, {"blocked": True}])
async def test_a_bad_proxy_card_is_one_notice_and_every_request_goes_on(site, fault):
    proxy = site.library.patrons[PROXY]
    for name, value in fault.items():
        setattr(proxy, name, value)
    ids = await lend(site, 4)
    await until(lambda: len(site.ils.received("15")) > 4 * 4)
    assert [causes(txn) for txn in await site.transactions(attention="true")] == [["our_account"]]
    proxy.expires, proxy.blocked = None, False
    assert [(await site.settled(id))["attention"] for id in ids] == [None] * 4
    assert (len(site.holds()), site.central.calls) == (4, [])


async def test_the_notice_moves_on_when_its_request_is_cancelled(site):
    site.library.patrons[PROXY].blocked = True
    ids = await lend(site, 2)
    (first,) = await until(lambda: site.transactions(attention="true"))
    await site.d2ir("cancelitemhold", first["trackingId"])
    (second,) = await until(lambda: site.transactions(attention="true"))
    assert {first["trackingId"], second["trackingId"]} == set(ids)


async def test_a_bad_proxy_card_is_no_reason_to_recall(site):
    await ship(site)
    site.library.patrons[PROXY].blocked = True
    await site.send("borrowerrenew", dueDateTime=int(moment(2040, 3, 1).timestamp()))
    assert causes((await until(lambda: site.transactions(attention="true")))[0]) == ["our_account"]
    site.library.patrons[PROXY].blocked = False
    site.library.loan_period *= 400
    assert ((await site.settled())["attention"], site.told()) == (None, ["itemshipped"])


async def test_a_bad_proxy_card_keeps_no_book_from_home_and_no_request_from_its_end(site):
    await ship(site)
    site.library.patrons[PROXY].blocked = True
    await site.send("borrowerrenew", dueDateTime=int(moment(2040, 3, 1).timestamp()))
    await site.send("itemhold", "t2", itemId="31002")
    await until(lambda: len(site.ils.received("29")) > 1 and len(site.ils.received("15")) > 2)
    assert (await site.act("finalcheckin"))["state"] == "FINAL_CHECKIN"
    assert (await site.act("owningsitecancel", "t2"))["state"] == "CANCEL_REQUEST"
    assert (site.loans(), await site.transactions(attention="true")) == ([], [])


async def test_sierra_s_list_decides_whether_a_refused_hold_is_there(unstarted):
    site = unstarted
    sierra = await site.run(SandboxSierra(site.library))
    keys = {"client_key": "sierra-key", "client_secret": "sierra-secret", "default_pickup": "lb"}
    site.settings["ils"]["PUL"] = {
        "kind": "sierra",
        "url": sierra.url,
        "ids_are_barcodes": True,
        **keys,
    }
    del site.settings["selfcheck"]
    site.library.refuse_repeat_holds = True
    site.library.place_hold(PROXY, ITEM)
    await site.start()
    assert ((await site.d2ir("itemhold"))["state"], site.told()) == ("ITEM_HOLD", [])
    await site.d2ir("cancelitemhold")
    assert site.holds() == []


@pytest.mark.parametrize(("refusals", "state"), [(2, "ITEM_HOLD"), (3, "CANCEL_REQUEST")])
async def test_a_refusal_is_believed_the_third_time(site, refusals, state):
    replies = [NO] * refusals
    site.ils.fault = lambda m: replies.pop() if m.command == "15" and replies else None
    assert (await site.d2ir("itemhold"))["state"] == state
    assert (len(site.ils.received("15")), len(site.holds())) == (3, 3 - refusals)


async def test_a_caller_who_waits_gets_the_first_refusal(site):
    site.ils.fault = lambda m: NO if m.command == "15" else None
    assert (await site.scsb("holdItem"))["success"] is False
    assert len(site.ils.received("15")) == 1


async def test_five_cancellations_in_a_row_stop_the_next(site):
    site.ils.fault = lambda m: NO if m.command == "15" else None
    ended = [await site.settled(id) for id in await lend(site, 6)]
    (stopped,) = [txn for txn in ended if txn["state"] == "ITEM_HOLD"]
    assert "5 requests in a row" in stopped["attention"]
    assert [call.name for call in site.central.calls] == ["owningsitecancel"] * 5
    site.ils.fault = None
    assert (await site.act("retry", stopped["trackingId"]))["attention"] is None
    site.library.items[ITEM].holdable = False  # a hold that worked has ended the run
    await site.send("localhold", "t9")
    await site.when(in_state("CANCEL_REQUEST"), "t9")


async def test_a_hold_that_staff_placed_during_an_outage_is_not_doubled(site):
    await site.ils.stop()
    await site.send("localhold")
    await until(lambda: _is_delayed(site))
    site.library.place_hold(PATRON, ITEM)
    await site.ils.start()
    await site.settled()
    assert site.holds() == [(PATRON, ITEM)]


async def _is_delayed(site):
    return "retry" in (await site.transaction())["actions"]


async def test_an_expiry_that_has_passed_is_not_sent(site):
    await site.d2ir("itemhold", needBefore=1_000_000_000)
    await site.d2ir("patronhold", "t2", needBefore=1_000_000_000)
    today = f"{date.today():%Y%m%d}"
    assert [hold.get("BW")[:8] > today for hold in site.ils.received("15")] == [True, True]
