"""Throughput and latency, each beside its baseline."""

import json
import time
from contextlib import AsyncExitStack
from pathlib import Path

import pysip2

import sip2
from tests.benchmarks.load import Sample, Wire, fresh, hold_item, load, localhold, measure
from tests.benchmarks.rig import gateway, peer
from tests.benchmarks.rows import Row, interleaved, latency, rate
from tests.support import postgres
from tests.support.kiosk import DATE

LOGIN = b"9300CNgateway|COils-password|CPMAIN|\r"


def checked(ils, run):
    """`run`, and then wait until the ILS has a hold for each successful answer."""

    async def run_and_check():
        before = await ils.holds()
        sample = await run()
        await ils.expect_holds(before + sample.successes)
        return sample

    return run_and_check


async def logged_in(port, login=LOGIN):
    wire = await Wire.open(port)
    assert await wire.ask(login) == b"941\r"
    return wire


async def straight_15(wire):
    frame = f"15+{DATE}BW20300205    221545|BSrcpcirc|BY3|AOPUL|AA45678913|AB{fresh()}|\r"
    return (await wire.ask(frame.encode())).startswith(b"161")


async def checkin(wire):
    frame = f"09N{DATE}{DATE}APMAIN|AOPUL|AB{fresh()}|AC|\r"
    return (await wire.ask(frame.encode())).startswith(b"101")


async def slow_ils(folder):
    async with peer("ils", 0.02) as ils, gateway(folder, ils) as daemon:

        async def scsb_s_way(_):
            wire = await logged_in(ils.port)
            await wire.ask(f"63000{DATE}          AOPUL|AA45678913|\r".encode())
            placed = await straight_15(wire)
            wire.transport.close()
            return placed

        hold = hold_item()

        async def reconnecting(_):
            wire = await Wire.open(daemon.port)
            try:
                return await hold(wire)
            finally:
                wire.transport.close()

        eight = [await logged_in(ils.port) for _ in range(8)]
        straight = eight[0]
        kiosk = await logged_in(daemon.ports["selfcheck"], b"9300CNkiosk1|COkiosk-password|\r")
        await load(hold_item(), [daemon.port], 64, count=200)  # opens the connections
        many, ceiling, one, anew, direct, theirs, relayed, wired = await interleaved(
            3,
            checked(ils, lambda: load(hold_item(), [daemon.port], 64, seconds=4)),
            lambda: measure(straight_15, eight, seconds=1),
            checked(ils, lambda: load(hold_item(), [daemon.port], 1, count=70)),
            checked(ils, lambda: measure(reconnecting, [None], count=70)),
            lambda: measure(straight_15, [straight], count=70),
            lambda: measure(scsb_s_way, [None], count=20),
            lambda: measure(checkin, [kiosk], count=70),
            lambda: measure(checkin, [straight], count=70),
        )
    work = "`holdItem`, 20 ms ILS"
    yield Row(f"{work}, 64 clients", rate(many), "the pool's 400/s", many.rate / 400, ">= 0.90")
    yield Row(
        "The same", rate(many), f"8 wired straight: {rate(ceiling)}", many.rate / ceiling.rate
    )
    ratio = one.median / direct.median
    yield Row(
        f"{work}, one client", latency(one), f"a Hold (15): {latency(direct)}", ratio, "<= 1.25"
    )
    ratio, again = anew.median / direct.median, "The same, a new connection for each"
    yield Row(again, latency(anew), f"a Hold (15): {latency(direct)}", ratio, "<= 1.25")
    ratio = theirs.median / one.median
    yield Row(
        f"{work}, one client", latency(one), f"SCSB's way: {latency(theirs)}", ratio, ">= 2.3"
    )
    ratio = relayed.median / wired.median
    yield Row("Relayed checkin", latency(relayed), f"straight: {latency(wired)}", ratio, "<= 1.10")


async def _beside_bare(ils, daemons, rounds, seconds):
    ports, token = [daemon.port for daemon in daemons], await daemons[0].token()
    async with peer("bare") as bare:
        await checked(ils, lambda: load(hold_item(), ports, 64, count=500))()
        return await interleaved(
            rounds,
            checked(ils, lambda: load(localhold(token), ports, 64, seconds=seconds)),
            lambda: load(localhold(token), [bare.port], 64, seconds=1),
            checked(ils, lambda: load(hold_item(), ports, 64, seconds=seconds)),
            lambda: load(hold_item(b'"ok"'), [bare.port], 64, seconds=1),
        )


def _against_bare(work, ours, bare, reach=""):
    return Row(work, rate(ours), f"bare aiohttp: {rate(bare)}", ours.rate / bare.rate, reach)


async def instant_ils(folder):
    async with peer("ils") as ils, gateway(folder, ils) as daemon:
        samples = await _beside_bare(ils, [daemon], 5, 1.5)
    yield _against_bare("`localhold`, 64 clients, jobs running", *samples[:2], ">= 0.15")
    yield _against_bare("`holdItem`, 64 clients, instant ILS", *samples[2:], ">= 0.10")


async def on_postgres(folder):
    if not postgres.URL:
        yield Row("PostgreSQL", f"skipped: {postgres.HOW}")
        return
    for count, label in ((1, "one daemon"), (2, "two daemons")):
        async with AsyncExitStack() as stack:
            url = stack.enter_context(postgres.scratch_schema())
            ils = await stack.enter_async_context(peer("ils"))
            daemons = [
                await stack.enter_async_context(gateway(folder, ils, url)) for _ in range(count)
            ]
            samples = await _beside_bare(ils, daemons, 3, 1)
        yield _against_bare(f"`localhold`, PostgreSQL, {label}", *samples[:2])
        yield _against_bare(f"`holdItem`, PostgreSQL, {label}", *samples[2:])


async def codec(folder):
    lines = (Path(__file__).parents[1] / "sip2" / "sip2-frames.jsonl").read_text().splitlines()
    samples = {sample["id"]: bytes.fromhex(sample["hex"]) for sample in map(json.loads, lines)}
    frames = samples["s25"], samples["s13"]
    ours = sip2.Codec().decode
    assert [(ours(f).command, ours(f).checksum) for f in frames] == [("16", "ok"), ("64", "ok")]

    def reading(decode):
        async def run():
            began = time.perf_counter()
            for frame in frames * 3000:
                decode(frame)
            return Sample(6000 / (time.perf_counter() - began), 0, 0, 6000)

        return run

    mine, theirs = await interleaved(7, reading(ours), reading(pysip2.decode_message))
    ratio = mine.rate / theirs.rate
    yield Row(
        "Reading replies to Hold (16) and Patron Information (64)",
        rate(mine),
        f"pysip2: {rate(theirs)}",
        ratio,
        ">= 2.5",
    )
