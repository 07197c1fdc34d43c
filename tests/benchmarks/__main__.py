"""`make bench`: prints a Markdown table. `ARGS="codec backlog"` runs only those parts.

The parts that take many minutes run only when named, or with `ARGS=--slow`.
"""

import os
import platform
import resource
import sys
import tempfile
import time
from pathlib import Path

import uvloop

from tests.benchmarks import catalogue, finding, importing, scale, speed, watching
from tests.benchmarks.rows import HEADING

USUAL = (
    speed.slow_ils,
    speed.instant_ils,
    speed.codec,
    speed.on_postgres,
    scale.size,
    scale.backlog,
    importing.importing,
    catalogue.catalogue_send,
    catalogue.catalogue_load,
)
SLOW = (
    catalogue.catalogue_million,
    watching.watching,
    finding.finding,
    finding.finding_on_postgres,
)
PARTS = {part.__name__: part for part in USUAL + SLOW}


async def main(names):
    began = time.monotonic()
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print(HEADING, flush=True)
    Path("build").mkdir(exist_ok=True)
    for name in names:
        # Not the system's temporary folder, which may be in memory, where a sync costs nothing.
        with tempfile.TemporaryDirectory(dir="build") as folder:
            async for row in PARTS[name](Path(folder).resolve()):
                print(row, flush=True)
    print(f"\nTook {time.monotonic() - began:.0f} s.")


if __name__ == "__main__":
    named = [word for word in sys.argv[1:] if word != "--slow"]
    if unknown := set(named) - PARTS.keys():
        sys.exit(f"No part is called {', '.join(unknown)}. The parts: {', '.join(PARTS)}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    uvloop.run(main(named or [n for n in PARTS if "--slow" in sys.argv or PARTS[n] in USUAL]))
