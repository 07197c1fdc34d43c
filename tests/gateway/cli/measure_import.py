"""Import a million ids beside a daemon that is taking holds. See docs/performance.md.

python -m tests.gateway.cli.measure_import [ROWS [POSTGRESQL_URL]]
"""

import asyncio
import itertools
import re
import statistics
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from tests.support.process import COMMAND, environment
from tests.support.site import Site
from tests.support.workbooks import write_table

_tracking_ids = itertools.count()


def table(count, shift):
    """Barcodes are in no order, which is the hard case for their index."""
    yield "id", "barcode", "bib_id"
    for n in range(count):
        yield f"i{n}", f"3{(n + shift) * 2654435761 % 10**13:013}", f"b{n}"


async def holds_until(site, finished):
    """One localhold at a time, about 20 a second. Describes how long the answers took."""
    took = []
    while not finished():
        began = time.monotonic()
        answer = await site.send("localhold", f"t{next(_tracking_ids)}")
        took.append(1000 * (time.monotonic() - began))
        assert answer.status == 200, answer
        await asyncio.sleep(0.05)
    return f"localhold median {statistics.median(took):.0f} ms, worst {max(took):.0f} ms"


async def measure(site, name, path):
    arguments = ("import", "items", path, "--config", site.config_path, "--ils", "PUL")
    began, peak = time.monotonic(), 0
    process = await asyncio.create_subprocess_exec(*COMMAND, *arguments, env=environment())

    def finished():
        nonlocal peak
        with suppress(OSError, TypeError):  # it has just ended
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak = int(re.search(r"VmHWM:\s*(\d+)", status)[1])
        return process.returncode is not None

    holds = await holds_until(site, finished)
    assert process.returncode == 0
    print(
        f"{name}: {time.monotonic() - began:.0f} s, peak RSS {peak // 1024} MB, {holds}", flush=True
    )


async def main(count=1_000_000, url=None):
    count = int(count)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with (folder / "ids.csv").open("w") as file:
            file.writelines(",".join(row) + "\n" for row in table(count, 1))
        write_table(folder / "ids.xlsx", lambda: table(count, 2))
        async with Site(folder, url or f"sqlite:///{folder}/gateway.db") as site:
            await site.start(process=True)
            end = time.monotonic() + 10
            print("No import:", await holds_until(site, lambda: time.monotonic() > end), flush=True)
            await measure(site, "CSV, all new", folder / "ids.csv")
            await measure(site, "CSV again", folder / "ids.csv")
            await measure(site, "xlsx, all changed", folder / "ids.xlsx")


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
