"""A daemon ends at the worst moment: just before a 15 is marked as sent, or just after."""

import asyncio
import signal

import aiohttp
import pytest

from gateway.circulation.vocabulary import StepKind
from gateway.direct.request import Request
from gateway.sandbox import DropBefore, Gate, once
from tests.support.site import ITEM, PATRON
from tests.support.waiting import until

HELD = [(PATRON, ITEM)]
LOGIN, HOLD = "93", "15"  # a job has a logged-in connection before it is marked


async def stop_at(site, command, process=True):
    gate = Gate()
    site.ils.fault = once(gate, lambda request: request.command == command)
    site.settings["jobs"]["lease"] = 2
    site.pul["timeout"] = 60
    await site.start(process=process)
    return gate


async def crash(site, gate, fault=None):
    await gate.reached()
    await site.served.kill()
    gate.open(fault)
    site.pul["timeout"] = 1
    await site.start()


async def scsb_hold(site):
    (txn,) = await site.transactions(q=ITEM)
    return await site.when(
        lambda txn: txn["state"] != "PENDING", txn["trackingId"], source=txn["source"]
    )


@pytest.mark.parametrize(
    ("command", "fault", "sent"), [(LOGIN, None, 1), (HOLD, None, 1), (HOLD, DropBefore(), 2)]
)
async def test_an_acknowledged_hold_is_placed_once(unstarted, command, fault, sent):
    site = unstarted
    gate = await stop_at(site, command)
    assert (await site.send("localhold")).status == 200
    await crash(site, gate, fault)
    txn = await site.settled()
    assert (site.holds(), len(site.ils.received(HOLD)), txn["attention"]) == (HELD, sent, None)
    assert ("hold unsettled" in [line["event"] for line in txn["history"]]) == (command == HOLD)


@pytest.mark.parametrize(
    ("command", "fault", "state"),
    [(LOGIN, None, "FAILED"), (HOLD, None, "HOLD_PLACED"), (HOLD, DropBefore(), "FAILED")],
)
async def test_scsb_s_hold_never_goes_out_once_its_caller_has_gone(
    unstarted, command, fault, state
):
    site = unstarted
    gate = await stop_at(site, command)
    call = asyncio.create_task(site.scsb("holdItem"))
    await crash(site, gate, fault)
    with pytest.raises(aiohttp.ClientError):
        await call
    assert (await scsb_hold(site))["state"] == state
    assert len(site.ils.received(HOLD)) == (command == HOLD)
    assert site.holds() == (HELD if state == "HOLD_PLACED" else [])

    assert (await site.scsb("holdItem"))["success"]  # SCSB tries again
    assert site.holds() == HELD


@pytest.mark.one_store
async def test_without_a_list_of_holds_staff_are_asked(unstarted):
    site = unstarted
    site.pul["lists_hold_barcodes"] = False
    gate = await stop_at(site, HOLD)
    await site.send("localhold")
    await crash(site, gate)
    assert "outcome is unknown" in (await site.settled())["attention"]
    assert len(site.ils.received(HOLD)) == 1


@pytest.mark.one_store
async def test_a_list_that_changed_while_it_was_read_is_read_again(unstarted):
    site = unstarted
    site.library.place_hold(PATRON, "31002")
    gate = await stop_at(site, HOLD)
    await site.send("localhold")
    await gate.reached()

    def another_hold_between_two_pages(request):
        if request.command == "63" and len(site.ils.received("63")) == 2:
            site.library.place_hold(PATRON, "31003")

    site.ils.fault = another_hold_between_two_pages
    await crash(site, gate, DropBefore())
    assert (await site.settled())["attention"] is None
    assert [item for _, item in site.holds()] == ["31002", "31003", ITEM]


@pytest.mark.one_store
async def test_sigterm_finishes_what_is_in_flight(unstarted):
    site = unstarted
    gate = await stop_at(site, HOLD)
    call = asyncio.create_task(site.scsb("holdItem"))
    await gate.reached()
    site.served.process.send_signal(signal.SIGTERM)
    await until(lambda: site.served.events("stopping"))
    gate.open()
    assert (await call)["success"]
    assert await site.served.process.wait() == 0
    await site.start()
    assert [txn["state"] for txn in await site.transactions()] == ["HOLD_PLACED"]


@pytest.mark.one_store
async def test_a_cancelled_call_lets_its_lease_run_out(unstarted):
    site = unstarted
    gate = await stop_at(site, LOGIN, process=False)
    request = Request(source="scsb", kind=StepKind.HOLD, ils="PUL", item=ITEM, patron=PATRON)
    call = asyncio.create_task(site.daemon.gateway.direct.perform(request))
    await gate.reached()
    call.cancel()
    gate.open()
    assert ((await scsb_hold(site))["state"], site.holds()) == ("FAILED", [])
