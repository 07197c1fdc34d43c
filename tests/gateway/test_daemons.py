"""Several daemons on one PostgreSQL database, and restarts."""

import asyncio
import copy
import signal
import time
from contextlib import suppress

import pytest

from gateway.central.client import CentralUnavailable
from gateway.ils.interface import Call, LeaseOver
from gateway.sandbox import Gate, Reply, once
from storage import queries
from storage.records import Key
from tests.support.backends import for_one_turn
from tests.support.process import Served, command
from tests.support.site import ITEM, PATRON, PROXY, Site
from tests.support.waiting import until


@pytest.fixture
async def one(tmp_path, postgres_url):
    """Not started."""
    async with Site(tmp_path, postgres_url) as site:
        yield site


@pytest.fixture
async def two(one):
    """The same library and settings, served by another daemon."""
    site = copy.copy(one)
    yield site
    await site.stop()


def send(site, name, tracking_id, body):
    return site.central.send(name, tracking_id, body, gateway_url=site.url)


def events(txn):
    return [line["event"] for line in txn["history"]]


def gate_the_hold(site):
    gate = Gate()
    site.ils.fault = once(gate, lambda request: request.command == "15")
    return gate


async def test_simultaneous_first_starts_migrate_once(one):
    logs = [one.folder / f"{number}.log" for number in range(3)]
    daemons = [Served(one.write_config(), log) for log in logs]
    try:
        await asyncio.gather(*(daemon.start() for daemon in daemons))
        # One token opens them all only if they made one signing key between them.
        tokens = set()
        for daemon in daemons:
            one.url = f"http://127.0.0.1:{daemon.ports['http']}"
            body = one.body("localhold", "t1")
            assert (await send(one, "localhold", "t1", body)).status == 200
            tokens.add(one.central._bearer)
        assert len(tokens) == 1
    finally:
        await asyncio.gather(*(daemon.kill() for daemon in daemons))


@pytest.mark.one_store
async def test_a_second_daemon_on_one_sqlite_file_is_refused(site):
    status, _, error = await command("serve", "--config", site.config_path)
    assert (status, "another daemon is already using" in error) == (1, True)
    assert (await site.d2ir("localhold"))["state"] == "LOCAL_HOLD"


async def test_tokens_repeats_and_placeholders_outlive_a_restart(site):
    body = site.body("patronhold", "t1")
    await send(site, "patronhold", "t1", body)
    await site.settled()
    first, token = await site.scsb("holdItem"), site.central._bearer
    await site.stop()
    await site.start()
    assert (await send(site, "patronhold", "t1", body)).status == 200
    assert site.central._bearer == token
    assert (await site.scsb("holdItem"))["transactionDate"] == first["transactionDate"]
    assert (await site.d2ir("patronhold", "t2"))["placeholder"] == "ILL0002"
    assert events(await site.settled()).count("patronhold") == 1
    assert len(site.ils.received("15")) == 3


async def test_concurrent_repeats_at_two_daemons_place_one_hold(one, two):
    both = [await one.start(), await two.start()] * 8
    body = one.body("localhold", "t1", itemId="31002")
    scsb = asyncio.gather(*(site.scsb("holdItem") for site in both))
    d2ir = asyncio.gather(*(send(site, "localhold", "t1", body) for site in both))
    assert {answer["success"] for answer in await scsb} == {True}
    assert {answer.status for answer in await d2ir} == {200}
    assert events(await two.settled()).count("localhold") == 1
    assert sorted(one.holds()) == [(PATRON, ITEM), (PATRON, "31002")]


async def test_events_for_one_transaction_are_serialised(one, two):
    both = [await one.start(), await two.start()] * 10
    bodies = [one.body("localhold", "t1", itemId=f"3100{n % 3 + 1}") for n in range(len(both))]
    calls = [send(site, "localhold", "t1", body) for site, body in zip(both, bodies, strict=True)]
    assert {answer.status for answer in await asyncio.gather(*calls)} == {200}
    txn = await one.settled()
    assert events(txn).count("localhold") == len(both)
    assert one.holds() == [(PATRON, txn["details"]["itemId"])]


async def test_no_placeholder_is_lent_twice(one, two):
    one.library.invent = True
    one.lakes["placeholder_items"] = placeholders = [f"ILL{number:04}" for number in range(12)]
    both = [await one.start(), await two.start()] * 7
    names = [f"b{number}" for number in range(len(both))]
    calls = [
        send(site, "patronhold", name, one.body("patronhold", name))
        for site, name in zip(both, names, strict=True)
    ]
    assert {answer.status for answer in await asyncio.gather(*calls)} == {200}
    taken = [(await one.settled(name))["placeholder"] for name in names]
    assert sorted(filter(None, taken)) == sorted(item for _, item in one.holds()) == placeholders


async def test_two_watchers_report_a_loan_once_and_one_carries_on_alone(one, two):
    one.pul["watch_interval"] = 0.05
    await two.start()
    await one.start()
    await one.d2ir("itemhold")
    one.library.checkout(PROXY, ITEM)
    await one.when(lambda txn: txn["state"] == "ITEM_SHIPPED")
    await one.stop()
    one.library.checkin(ITEM)
    await two.when(lambda txn: txn["state"] == "FINAL_CHECKIN")
    assert one.told() == ["itemshipped", "finalcheckin"]


async def test_a_slow_job_keeps_its_lease(one, two):
    one.settings["jobs"]["lease"], one.pul["timeout"] = 3, 60
    gate = gate_the_hold(one)
    await one.start()
    await two.start()
    await one.send("localhold")
    await gate.reached()

    async def job():
        return (await one.daemon.gateway.services.store.read(queries.get, Key("lakes", "t1"))).jobs[
            0
        ]

    first = await job()
    await until(lambda: time.time() > first.due + 0.5)  # both daemons have polled since
    assert (await job()).lease == first.lease
    gate.open()
    assert events(await one.settled()) == ["localhold", "hold done"]


async def freeze(site, gate):
    await gate.reached()
    site.served.process.send_signal(signal.SIGSTOP)
    site.pul["timeout"] = 1  # for the daemon that takes over


async def test_a_daemon_that_lost_its_lease_cannot_write_a_result(one, two):
    one.settings["jobs"]["lease"], one.pul["timeout"] = 2, 120
    gate = gate_the_hold(one)
    await one.start(process=True)
    call = asyncio.create_task(one.scsb("holdItem"))
    await freeze(one, gate)
    gate.open()
    await two.start()
    await until(lambda: two.transactions(state="HOLD_PLACED"), 60)
    assert (await two.scsb("cancelHoldItem"))["success"]
    before = await two.transactions()

    one.served.process.send_signal(signal.SIGCONT)
    answer = await call  # the ILS's "yes" has waited in its socket, and is no longer true
    assert (answer["success"], answer["screenMessage"][:15]) == (False, "Outcome unknown")
    await until(lambda: one.served.events("job outlived its lease"))
    assert (await two.transactions(), one.holds()) == (before, [])


async def test_a_daemon_that_lost_its_lease_sends_no_stale_call(one, two):
    one.settings["jobs"]["lease"], one.lakes["timeout"] = 2, 120
    one.central.fault = once(gate := Gate())
    await one.start(process=True)
    await one.d2ir("itemhold")
    await one.post_action("itemshipped")
    await freeze(one, gate)
    await two.start()
    await until(one.told, 60)
    await two.act("finalcheckin")

    gate.open(Reply(401))  # so it fetches a new token, and would call again
    one.served.process.send_signal(signal.SIGCONT)
    assert await one.served.stop() == 0  # which waits for the job to end
    assert one.told() == ["itemshipped", "finalcheckin"]


@pytest.mark.one_store
@pytest.mark.parametrize("body", [{}, {"note": "a body"}])
async def test_the_lease_is_checked_as_a_call_goes_to_the_central(site, body):
    client = site.daemon.gateway.services.centrals["lakes"]
    await client.token()
    with pytest.raises(LeaseOver):
        await client.tell("intransit", "stale", body, Call(has_lease=lambda: False))
    await client.tell("intransit", "fresh", body, Call())
    (call,) = site.central.attempts
    assert (call.tracking_id, call.body) == ("fresh", body)
    await site.central.stop()
    with pytest.raises(CentralUnavailable):  # with no connection, it is not even asked
        for _ in range(2):  # the first may still find the old one
            with suppress(LeaseOver):
                await client.tell("intransit", "late", body, Call(has_lease=lambda: False))


@pytest.mark.one_store
async def test_a_lease_that_ends_before_the_body_goes_out_stops_the_call(site):
    client = site.daemon.gateway.services.centrals["lakes"]
    await client.token()
    with pytest.raises(LeaseOver):
        await client.tell("intransit", "stale", {"note": "a"}, Call(has_lease=for_one_turn()))
    await client.tell("intransit", "fresh", {}, Call())
    assert [call.tracking_id for call in site.central.attempts] == ["fresh"]
