"""Calls to a central."""

import pytest

from gateway.sandbox import DropBefore, Reply, SandboxCentral, once
from tests.support.waiting import until

pytestmark = pytest.mark.one_store


async def test_headers_and_the_token_s_renewal(site):
    await site.d2ir("itemhold")
    for action in ("itemshipped", "recall"):
        await site.act(action)
    site.central.tokens.revoke()
    await site.act("finalcheckin")
    first, second, third = (call.headers for call in site.central.calls)
    assert first["Authorization"] == second["Authorization"] != third["Authorization"]
    assert (first["X-From-Code"], first["X-To-Code"]) == ("elmwd", "lakes")
    assert first["Accept"] == first["Content-Type"] == "application/json"


@pytest.mark.parametrize("outage", [Reply(502), Reply(200, b"<html>Sign in"), DropBefore()])
async def test_an_outage_delays_calls_and_keeps_their_order(site, outage):
    await site.d2ir("itemhold")
    site.central.fault = lambda call: outage
    for action in ("itemshipped", "recall"):
        assert (await site.post_action(action)).status == 200
    await until(lambda: len(site.central.attempts) >= 3)
    assert {call.name for call in site.central.attempts} == {"itemshipped"}
    site.central.fault = None
    assert (await site.settled())["attention"] is None
    assert site.told() == ["itemshipped", "recall"]


@pytest.mark.parametrize(
    ("refusal", "words"),
    [
        (SandboxCentral.failed("Invalid record key"), "Invalid record key"),
        (Reply(200, {"status": "ok", "errors": [{"messages": ["No such item"]}]}), "No such item"),
        (SandboxCentral.out_of_sequence("[RECALL]"), "It would accept: [RECALL]"),
    ],
)
async def test_a_refusal_asks_for_attention_in_the_central_s_words(site, refusal, words):
    await site.d2ir("itemhold")
    site.central.fault = once(refusal)
    assert words in (await site.act("itemshipped"))["attention"]
    assert len(site.central.attempts) == 1
    assert (await site.act("retry"))["attention"] is None
    assert (site.told(), len(site.ils.received("11"))) == (["itemshipped"], 1)


async def test_a_central_that_is_down_does_not_hold_up_work_in_the_ils(site):
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped")
    await site.central.stop()
    await site.post_action("itemreceived")
    await site.post_action("checkout")
    await until(site.loans)
    await site.post_action("intransit")
    await until(lambda: not site.loans())
    await site.central.start()
    await site.settled()
    assert site.told() == ["itemreceived", "intransit"]
