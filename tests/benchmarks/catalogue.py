"""Loading a MARC export, and sending it to a central."""

import asyncio
import json
import os
import random
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import tomli_w

from tests.benchmarks.load import hold_item, http, load
from tests.benchmarks.rig import Gateway, new_store, peer
from tests.benchmarks.rows import Row, latency
from tests.support.marc import KOHA, field, record
from tests.support.process import COMMAND, environment
from tests.support.site import settings
from tests.support.waiting import until

BIBS = int(os.environ.get("BENCH_BIBS", 100_000))
DELAY, CONNECTIONS = 0.02, 3
_PYMARC = "import pymarc, sys; assert all(pymarc.MARCReader(open(sys.argv[1], 'rb')))"


class Cost(NamedTuple):
    seconds: float
    cpu: float
    megabytes: float

    def __str__(self):
        return f"{self.seconds:.1f} s ({self.cpu:.1f} of CPU), {self.megabytes:.0f} MB"


def write_export(path, bibs):
    """Koha's: 1.3 KB a bib, with two items whose barcodes are scattered as real ones are."""
    copy = "$00$10$2ddc$40$70$9{}$aELM$bELM$cGEN$d2015-11-30$o@CALL@@@@$p{}$r2020-01-02$t1$yBOOK"
    fields = [
        field("005", "20260101120000.0"),
        field("020", "$a9780000000002$qpaperback"),
        field("035", "$a(OCoLC)@BIB@@@@"),
        field("040", "$aDLC$beng$erda$cDLC$dOCLCO"),
        field("050", "$aGC356$b.S26 2026", "00"),
        field("082", "$a551.46$223", "00"),
        field("100", "$aSample, Renée,$d1970-$eauthor.$91234", "1 "),
        field("264", "$aElmwood :$bHarbour Press,$c2026.", " 1"),
        field("300", "$axii, 312 pages :$billustrations, maps ;$c24 cm"),
        *(field(tag, "$atext$btxt$2rdacontent") for tag in ("336", "337", "338")),
        field("504", "$aIncludes bibliographical references and index."),
        field("520", "$a" + "An account of the tides and of those who measured them. " * 3),
        *(field("650", "$aTides$zAtlantic Ocean$vTables.", " 0") for _ in range(3)),
        field("942", "$2ddc$cBOOK"),
        field("952", copy.format("@ID1@@@@", "@BARCODE1@@@@@")),
        field("952", copy.format("@ID2@@@@", "@BARCODE2@@@@@")),
        field("999", "$c@BIB@@@@$d@BIB@@@@"),
    ]
    template, chance = (
        record(*fields, title="Tide tables, no. @BIB@@@@").as_marc(),
        random.Random(1),
    )
    with path.open("wb") as file:
        for number in range(bibs):
            data = template.replace(b"@BIB@@@@", b"%08d" % number)
            data = data.replace(b"@CALL@@@@", b"GC%07d" % chance.randrange(10**7))
            for copy in (1, 2):
                id = 2 * number + copy
                data = data.replace(b"@ID%d@@@@" % copy, b"%08d" % id)
                data = data.replace(
                    b"@BARCODE%d@@@@@" % copy, b"3%013d" % (id * 2654435761 % 2**32)
                )
            file.write(data)
    return path


def configure(folder, ils_port=1, central_port=1):
    config = settings(
        new_store(folder), f"127.0.0.1:{ils_port}", f"http://127.0.0.1:{central_port}"
    )
    del config["jobs"]
    config["central"]["lakes"]["catalogue"] = KOHA | {"connections": CONNECTIONS}
    (path := folder / "catalogue.toml").write_text(tomli_w.dumps(config))
    return path


def cost(*command):
    began = time.perf_counter()
    process = subprocess.Popen(command, env=environment(), stdout=subprocess.DEVNULL)
    peak = 0
    # Not `ru_maxrss`, which starts from the size of this process.
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
        peak = int(found[1]) if found else peak
        time.sleep(0.05)
    _, status, used = ended
    process.returncode = status
    if status:
        raise SystemExit(f"{command} failed")
    return Cost(time.perf_counter() - began, used.ru_utime + used.ru_stime, peak / 1024)


def load_export(export, config):
    return cost(*COMMAND, "catalogue", "load", export, "--full", "--config", config)


async def catalogue_load(folder):
    export, config = write_export(folder / "all.mrc", BIBS), configure(folder)
    reading = cost(sys.executable, "-c", _PYMARC, export)
    for work in ("Loading a MARC export", "Loading it again unchanged"):
        ours = load_export(export, config)
        baseline, ratio = f"pymarc reads it: {reading}", ours.seconds / reading.seconds
        yield Row(f"{work}, {BIBS:,} bibs", str(ours), baseline, ratio, "<= 1")


async def catalogue_million(folder):
    small, large = (
        load_export(write_export(folder / "all.mrc", bibs), configure(folder))
        for bibs in (BIBS, 10 * BIBS)
    )
    work = f"Loading {10 * BIBS:,} bibs"
    yield Row(f"{work}: memory", str(large), "250 MB", large.megabytes / 250, "<= 1")
    ratio = large.seconds / small.seconds / 10
    yield Row(f"{work}: time for each", str(large), f"a tenth: {small}", ratio, "<= 1.25")


async def catalogue_send(folder, bibs=2000):
    async with peer("ils", DELAY) as ils, peer("central", DELAY) as central:

        async def counted():
            central.process.stdin.write(b"\n")
            return json.loads(await central.process.stdout.readline())

        async def until_sent(what, count):
            while (found := await counted())[what] < count:
                await asyncio.sleep(0.25)
            return found

        export = write_export(folder / "all.mrc", bibs)
        config = configure(folder, ils.port, central.port)
        daemon = await Gateway(config, folder / "gateway.log").start()
        try:
            alone = await load(hold_item(), [daemon.port], 1, count=200)
            await asyncio.to_thread(load_export, export, config)
            await until_sent("calls", 10)
            beside = await load(hold_item(), [daemon.port], 1, count=200)
            sent = await until_sent("items", 2 * bibs)
            await asyncio.to_thread(load_export, export, config)
            await until(lambda: is_idle(config))
            again = (await counted())["calls"] - sent["calls"]
        finally:
            await daemon.stop()
        direct = await load(straight_to_the_central, [central.port], CONNECTIONS, seconds=3)
    rate = sent["calls"] / sent["seconds"]
    baseline = f"{CONNECTIONS} bare connections: {direct.rate:,.0f}/s"
    yield Row(
        "Sending to a 20 ms central", f"{rate:,.0f}/s", baseline, rate / direct.rate, ">= 0.9"
    )
    ratio = beside.median / alone.median
    yield Row("holdItem meanwhile", latency(beside), latency(alone), ratio, "<= 1.2")
    work = "Calls after an unchanged reload"
    yield Row(work, str(again), f"the first load: {sent['calls']:,}", again / sent["calls"], "<= 0")


async def is_idle(config):
    command = (*COMMAND, "catalogue", "status", "--json", "--config", config)
    said = await asyncio.to_thread(subprocess.check_output, command, env=environment())
    return not json.loads(said)["lakes"]["waiting"]


async def straight_to_the_central(wire):
    return b'"ok"' in await wire.ask(http("POST", "/innreach/v2/contribution/bib/1", body="{}"))
