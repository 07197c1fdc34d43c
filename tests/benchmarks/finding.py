"""Search, reports and statistics among 1,000,000 transactions, on both databases."""

import asyncio
import json
from contextlib import ExitStack
from datetime import date, timedelta
from urllib.parse import quote

from gateway.staff.reports.definitions import REPORTS
from tests.benchmarks import archive
from tests.benchmarks.archive import RARE, WORDS
from tests.benchmarks.load import http, load
from tests.benchmarks.rig import gateway, new_store, peer
from tests.benchmarks.rows import Row, interleaved, latency
from tests.support import postgres
from tests.support.site import STAFF_TOKEN

_SIZES = (1_000_000, 10_000)
_SEARCHES = {
    "a rare word of a title": RARE["title"],
    "a rare author": RARE["author"],
    "a rare patron's name": RARE["patronName"],
    "part of a rare word": RARE["title"][2:9],
    "a rare word among common ones": f"the {RARE['title']} of {WORDS[0]}",
    "a word in 1 of 2,000": WORDS[900],
    "a word in 1 of 300": WORDS[140],
    "a word in 1 of 50": WORDS[22],
    "a word in 1 of 3": WORDS[0],
    "two words that are seldom together": f"{WORDS[20]} {WORDS[21]}",
}


async def finding(folder):
    async for row in _measure(folder, "SQLite", await _filled(new_store(folder) for _ in _SIZES)):
        yield row


async def finding_on_postgres(folder):
    if not postgres.URL:
        yield Row("Search on PostgreSQL", f"skipped: {postgres.HOW}")
        return
    with ExitStack() as stack:
        urls = await _filled(stack.enter_context(postgres.scratch_schema()) for _ in _SIZES)
        async for row in _measure(folder, "PostgreSQL", urls):
            yield row


async def _filled(urls):
    return [await asyncio.to_thread(archive.fill, *pair) for pair in zip(urls, _SIZES, strict=True)]


async def _measure(folder, database, urls):
    async with (
        peer("ils") as ils,
        gateway(folder, ils, urls[0]) as large,
        gateway(folder, ils, urls[1]) as small,
    ):
        cookies = {each: f"Cookie: {await each.session()}\r\n" for each in (large, small)}

        def page(daemon, path, shows=b'class="title"', count=10):
            async def step(wire):
                return shows in await wire.ask(http("GET", f"/staff/{path}", cookies[daemon]))

            return lambda: load(step, [daemon.port], 1, count=count)

        for name, words in _SEARCHES.items():
            path = f"transactions?q={quote(words)}"
            ours, base = await interleaved(3, page(large, path), page(small, path))
            work, ratio = f"Search for {name}, 1,000,000 in {database}", ours.median / base.median
            yield Row(work, latency(ours), f"10,000: {latency(base)}", ratio, "<= 3")

        # From the middle of a month, so that both ends of the year are counted by the day.
        last = date.today().replace(day=15)
        year = f"statistics?from={last - timedelta(365)}&to={last}"
        pages = {f"The report `{r.name}`": page(large, f"reports/{r.name}") for r in REPORTS}
        pages["A year's statistics"] = page(large, year, b"lib99")
        for name, run in pages.items():
            ours, base = await interleaved(3, run, page(large, "transactions"))
            work, ratio = f"{name}, 1,000,000 in {database}", ours.median / base.median
            yield Row(work, latency(ours), f"first page: {latency(base)}", ratio, "<= 10")

        yield await _scans_beside(large, database, list(pages.values()))


async def _scans_beside(daemon, database, pages):
    barcodes, bearer = iter(archive.TO_SCAN), f"Authorization: Bearer {STAFF_TOKEN}\r\n"

    async def scan(wire):
        body = json.dumps({"barcode": next(barcodes)})
        return (await wire.ask(http("POST", "/staff/api/scan", bearer, body)))[9:12] == b"200"

    def alone():
        return load(scan, [daemon.port], 1, count=40)

    async def beside():
        scanning = asyncio.create_task(alone())
        while not scanning.done():
            for run in pages:
                await run()
        return await scanning

    ours, base = await interleaved(3, beside, alone)
    work = f"A scan while reports are read without a pause, 1,000,000 in {database}"
    return Row(work, latency(ours), f"alone: {latency(base)}", ours.median / base.median)
