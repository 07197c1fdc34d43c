"""The watcher with more open loans than it can look at in one interval.

The clock runs ten times faster than by default: a tenth of the interval, and ten times the rate.
"""

import asyncio
import random
import time

from gateway.ils.sip2.settings import Sip2Settings
from tests.benchmarks.rig import new_store
from tests.benchmarks.rows import Row
from tests.support.site import Site
from tests.support.waiting import until

LOANS, HOMEWARD, FASTER = 10_000, 300, 10
_DEFAULT = Sip2Settings(name="")
INTERVAL, RATE = _DEFAULT.watch_interval / FASTER, _DEFAULT.watch_rate * FASTER


async def watching(folder):
    async with Site(folder, new_store(folder)) as site:
        homeward = await _lend(site)
        site.pul |= {"watch_interval": INTERVAL, "watch_rate": RATE}
        await site.start(process=True)
        await asyncio.sleep(INTERVAL)  # so that each has had a look, and waits for its next
        began, before = time.monotonic(), len(site.ils.requests)
        rng = random.Random(1)
        delays = await asyncio.gather(
            *(_return(site, id, rng.uniform(0, INTERVAL)) for id in homeward)
        )
        messages = (len(site.ils.requests) - before) / (time.monotonic() - began)
    work = f"The watcher, {LOANS:,} open loans"
    yield Row(
        f"{work}: the slowest of {HOMEWARD} returns is noticed in",
        f"{max(delays):.1f} s",
        f"the interval: {INTERVAL:g} s",
        max(delays) / INTERVAL,
        "<= 1",
    )
    yield Row(
        "The same: ILS messages",
        f"{messages:.0f}/s",
        f"`watch_rate`: {RATE:g}/s",
        messages / RATE,
        "<= 1",
    )


async def _lend(site):
    """Through the real daemon. Returns the loans that the borrower has sent back."""
    await site.start(process=True)
    ids = [f"3{number:07}" for number in range(LOANS)]
    homeward, left = ids[:: LOANS // HOMEWARD][:HOMEWARD], iter(ids)

    async def clerk():
        for id in left:
            site.library.add_item(id, call_number="QA76")
            await site.send("itemhold", id, itemId=id)
            await site.post_action("itemshipped", id)
            if id in homeward:
                await site.send("intransit", id)

    await asyncio.gather(*(clerk() for _ in range(32)))
    await until(lambda: len(site.central.calls) == LOANS, 300)
    await site.stop()
    site.central.calls.clear()
    return homeward


async def _return(site, id, after):
    await asyncio.sleep(after)
    site.library.checkin(id)
    returned = time.monotonic()
    while "finalcheckin" not in site.told(id):
        if time.monotonic() > returned + 10 * INTERVAL:
            break
        await asyncio.sleep(0.25)
    return time.monotonic() - returned
