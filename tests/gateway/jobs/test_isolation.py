"""A dead or hung system holds up no other, and overload is refused in the caller's protocol.

Timeouts here are longer than any test may take, so whatever passes did not wait for one.
"""

import asyncio

import pytest

from gateway.central.client import CONNECTIONS
from gateway.sandbox import Gate, Library, SandboxCentral, SandboxSip2
from tests.support.site import ITEM, PATRON
from tests.support.waiting import until

NEVER = 3600
HILLS = "hills-secret-0123456789"


@pytest.fixture
async def pair(unstarted):
    """Besides PUL and lakes: the ILS "CUL", and the central "hills", which uses it."""
    site = unstarted
    site.library.invent = True
    site.cul = await site.run(SandboxSip2(Library(invent=True), encoding="utf-8"))
    site.hills = await site.run(SandboxCentral("hills", key="hills-key", secret=HILLS))
    site.pul["timeout"] = site.lakes["timeout"] = NEVER
    site.settings["ils"]["CUL"] = site.pul | {"address": site.cul.address}
    site.settings["central"]["hills"] = site.lakes | {
        "key": "hills-key",
        "secret": HILLS,
        "url": site.hills.url,
        "ils": "CUL",
        "placeholder_items": ["HILL1"],
    }
    site.settings["selfcheck"]["accounts"]["kiosk2"] = {"password": "kiosk-password", "ils": "CUL"}
    await site.start()
    site.hills.gateway_url = site.url
    return site


async def fail(system, how):
    gate = Gate()
    system.fault = lambda _: gate.wait()
    if how == "dead":
        await system.stop()
    return gate


async def recover(system, how, gate):
    gate.open()
    if how == "dead":
        await system.start()


async def the_others_work(site):
    assert (await site.hills.send("itemhold", "h1", site.body("itemhold", "h1"))).status == 200
    await site.act("itemshipped", "h1", "hills")
    assert site.hills.names("h1") == ["itemshipped"]
    assert (await site.scsb("holdItem", "31002", itemOwningInstitution="CUL"))["success"]
    kiosk = await (await site.kiosk(login=False)).login("kiosk2")
    assert (await kiosk.checkout(PATRON, "31003")).startswith("121")
    assert (await site.http("GET", "/readyz")).status == 200


@pytest.mark.parametrize("how", ["dead", "hung"])
async def test_a_failing_ils_holds_up_no_other(pair, how):
    gate = await fail(pair.ils, how)
    names = [f"t{number}" for number in range(40)]  # more than its lane runs at once
    for name in names:
        assert (await pair.send("localhold", name, itemId=name)).status == 200
    callers = asyncio.gather(*(pair.scsb("holdItem", f"s{number}") for number in range(20)))
    await (gate.reached() if how == "hung" else callers)

    await the_others_work(pair)
    assert pair.holds() == []

    await recover(pair.ils, how, gate)
    assert {answer["success"] for answer in await callers} == {how == "hung"}
    for name in names:
        await pair.settled(name)
    assert len(pair.holds()) == len(names) + 20 * (how == "hung")


@pytest.mark.parametrize("how", ["dead", "hung"])
async def test_a_failing_central_holds_up_no_other_and_no_ils(pair, how):
    gate = await fail(pair.central, how)
    names = [f"t{number}" for number in range(CONNECTIONS + 2)]
    for name in names:
        await pair.d2ir("itemhold", name, itemId=name)
        assert (await pair.post_action("itemshipped", name)).json["state"] == "ITEM_SHIPPED"

    await the_others_work(pair)
    assert (await pair.d2ir("localhold", "ours"))["attention"] is None
    assert (pair.holds(), pair.central.calls) == ([(PATRON, ITEM)], [])

    await recover(pair.central, how, gate)
    await until(lambda: all(pair.told(name) == ["itemshipped"] for name in names))


@pytest.mark.one_store
async def test_a_full_queue_for_the_ils_refuses_scsb_and_kiosks(unstarted):
    unstarted.pul |= {"timeout": NEVER, "connections": 1, "max_waiting": 2}
    site = await unstarted.start()
    site.library.invent = True
    await site.scsb("itemInformation")
    gate = await fail(site.ils, "hung")
    callers = [asyncio.create_task(site.scsb("holdItem", f"s{number}")) for number in range(3)]
    await until(lambda: site.daemon.gateway.services.backends["PUL"].health().waiting == 2)

    refusal = await site.scsb("holdItem")
    assert (refusal["success"], refusal["screenMessage"][:8]) == (False, "ILS Busy")
    reply = await (await site.kiosk()).checkout(PATRON, "31002")
    assert (reply[:3], "try again later" in reply) == ("120", True)

    gate.open()
    assert all(answer["success"] for answer in await asyncio.gather(*callers))
    await site.stop()  # whatever was still to be sent has been by now
    assert (sorted(item for _, item in site.holds()), site.loans()) == (["s0", "s1", "s2"], [])


@pytest.mark.one_store
async def test_too_many_calls_of_one_protocol_leave_the_others_alone(unstarted):
    unstarted.pul["timeout"] = NEVER
    unstarted.settings["http"]["max_requests"] = 1
    site = await unstarted.start()
    gate = await fail(site.ils, "hung")
    first = asyncio.create_task(site.scsb("holdItem"))
    await gate.reached()
    refusal = await site.scsb("holdItem", "31002")
    assert (refusal["success"], "busy" in refusal["screenMessage"]) == (False, True)
    assert (await site.send("localhold", itemId="31003")).status == 200
    gate.open()
    assert (await first)["success"]


async def test_past_max_backlog_new_requests_are_refused_but_cancels_are_not(unstarted):
    unstarted.settings["jobs"]["max_backlog"] = 2
    site = await unstarted.start()
    await site.ils.stop()
    for name in "ab":
        assert (await site.send("localhold", name)).status == 200
    await until(lambda: site.daemon.gateway.is_backlogged("PUL"))

    refusal = await site.send("localhold", "c")
    assert (refusal.status, refusal.json["status"]) == (503, "failed")
    assert len(await site.transactions()) == 2
    assert (await site.send("cancelrequest", "a")).status == 200

    await site.ils.start()
    await until(lambda: not site.daemon.gateway.is_backlogged("PUL"))
    assert (await site.send("localhold", "c")).status == 200
