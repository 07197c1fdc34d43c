"""Whether size costs anything: stored transactions, a backlog, kiosks, and requests served."""

import asyncio
import itertools
import json
import random
import statistics
import time

from tests.benchmarks import seed
from tests.benchmarks.load import hold_item, http, load, localhold, measure
from tests.benchmarks.rig import gateway, new_store, peer
from tests.benchmarks.rows import Row, interleaved, latency, rate
from tests.benchmarks.speed import checked, checkin, logged_in
from tests.support.site import STAFF_TOKEN

_OPEN = 3000  # the same in both stores: it is history that grows
_STORED = (1_000_000, 10_000)


async def size(folder):
    async def seed_stores():
        return [await seed.seed(new_store(folder), held=_OPEN, closed=n - _OPEN) for n in _STORED]

    seeding = asyncio.create_task(seed_stores())  # the memory run is not timed, so it has company
    async for row in _memory(folder):
        yield row
    async for row in _large_store(folder, await seeding):
        yield row


async def _large_store(folder, urls):
    async with (
        peer("ils") as ils,
        gateway(folder, ils, urls[0]) as large,
        gateway(folder, ils, urls[1]) as small,
    ):
        both = [await _work(ils, *pair) for pair in zip((large, small), _STORED, strict=True)]
        for name in both[0]:
            ours, base = await interleaved(3 if "hold" in name else 5, *(w[name] for w in both))
            show = rate if "hold" in name else latency
            ratio = ours.rate / base.rate if show is rate else base.median / ours.median
            work = f"{name}, 1,000,000 stored"
            yield Row(work, show(ours), f"10,000: {show(base)}", ratio, ">= 0.8")


async def _work(ils, daemon, stored):
    token, cookie = await daemon.token(), f"Cookie: {await daemon.session()}\r\n"
    pick, unscanned = random.Random(1), itertools.count(stored - _OPEN + 1)

    async def scan(wire):
        body = json.dumps({"barcode": seed.barcode(next(unscanned))})
        bearer = f"Authorization: Bearer {STAFF_TOKEN}\r\n"
        return b"hold shelf" in await wire.ask(http("POST", "/staff/api/scan", bearer, body))

    async def first_page(wire):
        return (await wire.ask(http("GET", "/staff/transactions", cookie))).count(b"Tide") >= 25

    async def search(wire):
        barcode = seed.barcode(pick.randint(1, stored))
        return b"Tide" in await wire.ask(http("GET", f"/staff/transactions?q={barcode}", cookie))

    return {
        "A scan": lambda: load(scan, [daemon.port], 1, count=100),
        "The console's first page": lambda: load(first_page, [daemon.port], 1, count=60),
        "Its barcode search": lambda: load(search, [daemon.port], 1, count=150),
        "`localhold`": checked(ils, lambda: load(localhold(token), [daemon.port], 64, count=2000)),
    }


async def backlog(folder):
    async def drain(jobs):
        url = await seed.seed(new_store(folder), waiting=jobs)
        async with peer("ils") as ils, gateway(folder, ils, url):
            began, done = time.perf_counter(), await ils.holds()
            await ils.expect_holds(jobs)
            return (jobs - done) / (time.perf_counter() - began)

    # One long drain is already an average over minutes. The short ones stand on both sides of it.
    before, long, after = [await drain(jobs) for jobs in (10_000, 100_000, 10_000)]
    short = statistics.median((before, after))
    yield Row(
        "Draining 100,000 jobs", f"{long:,.0f}/s", f"10,000: {short:,.0f}/s", long / short, ">= 0.8"
    )


async def _memory(folder):
    async with peer("ils") as ils, gateway(folder, ils) as daemon:
        login = b"9300CNkiosk1|COkiosk-password|\r"
        kiosks = await asyncio.gather(
            *(logged_in(daemon.ports["selfcheck"], login) for _ in range(1000))
        )
        token, sizes = await daemon.token(), []
        for _ in range(10):
            for step in (hold_item(), localhold(token)):
                await checked(ils, lambda step=step: load(step, [daemon.port], 64, count=2000))()
            for some in (kiosks[start : start + 250] for start in range(0, 1000, 250)):
                assert (await measure(checkin, some, count=4000)).successes == 4000
            sizes.append(daemon.megabytes())
    peak = max(sizes)
    yield Row("Memory, 1,000 kiosks connected", f"{peak:.0f} MB", "150 MB", peak / 150, "<= 1")
    early, late = f"after 20,000: {sizes[0]:.0f} MB", f"{sizes[-1]:.0f} MB"
    yield Row("Memory after 200,000 requests", late, early, sizes[-1] / sizes[0], "<= 1.10")
