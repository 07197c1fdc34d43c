"""A transaction's calls keep their order, and nothing waits for what it does not depend on."""

import asyncio

import pytest

from gateway.sandbox import Gate, Reply, once
from tests.support.days import causes, receive
from tests.support.site import LENDERS_BARCODE, PATRON
from tests.support.waiting import until


async def test_a_hanging_central_holds_up_no_checkout(site):
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped")
    site.central.fault = once(gate := Gate())
    await site.post_action("itemreceived")
    await gate.reached()
    await site.post_action("checkout")
    await until(site.loans)
    assert (site.loans(), site.told()) == ([(PATRON, "ILL0001")], [])
    await site.post_action("intransit")
    gate.open()
    await site.settled()
    assert site.told() == ["itemreceived", "intransit"]


async def test_a_hanging_question_holds_up_nothing(site):
    await site.d2ir("patronhold")
    site.ils.fault = once(gate := Gate(), lambda m: m.get("AB") == LENDERS_BARCODE)
    await site.send("itemshipped")
    await gate.reached()
    await site.post_action("itemreceived")
    assert await until(site.told, 4) == ["itemreceived"]  # sooner than the question times out
    gate.open()


@pytest.mark.one_store
async def test_a_call_that_arrives_during_a_look_does_not_discard_it(site):
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped")
    site.central.fault = once(call := Gate())
    await site.post_action("itemreceived")
    site.library.checkout(PATRON, "ILL0001")
    site.ils.fault = once(look := Gate(), lambda message: message.get("AB") == "ILL0001")
    scan = asyncio.create_task((await site.kiosk()).checkin(LENDERS_BARCODE))
    await look.reached()
    call.open()
    await site.settled()
    look.open()
    assert "|CV03|" in await scan


@pytest.mark.one_store
async def test_a_web_page_is_an_outage(site):
    page = Reply(404, b"<html>Not Found</html>", {"Content-Type": "text/html"})
    site.central.fault = lambda call: page
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped")
    for action in ("itemreceived", "checkout", "intransit"):
        await site.post_action(action)
    await until(lambda: len(site.central.attempts) > 3)
    site.central.fault = None
    assert ((await site.settled())["attention"], site.told()) == (
        None,
        ["itemreceived", "intransit"],
    )


@pytest.mark.one_store
async def test_a_refused_call_cannot_be_retried_after_a_later_one(site):
    site.central.fault = once(site.central.failed("Try again"))
    assert causes(await receive(site)) == ["refused"]
    await site.act("checkout")
    txn = await site.act("intransit")
    assert "retry" not in txn["actions"] and "cannot be retried" in txn["attention"]
    assert site.told() == ["intransit"]


@pytest.mark.one_store
async def test_a_retry_goes_ahead_of_the_later_calls_that_wait(unstarted):
    unstarted.settings["jobs"]["max_backoff"] = 0.5
    site = await unstarted.start()
    site.central.fault = once(site.central.failed("Try again"))
    await receive(site)
    await site.act("checkout")
    site.central.fault = lambda call: Reply(503)
    await site.post_action("intransit")

    async def retried():
        return (await site.post_action("retry")).status == 200

    await until(retried)
    site.central.fault = None
    await site.settled()
    assert site.told() == ["itemreceived", "intransit"]
