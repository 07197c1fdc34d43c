"""`make bench`: prints a Markdown table. `ARGS="codec backlog"` runs only those parts."""

import os
import platform
import resource
import sys
import tempfile
import time
from pathlib import Path

import uvloop

from tests.benchmarks import scale, speed
from tests.benchmarks.rows import HEADING

PARTS = {
    part.__name__: part
    for part in (
        speed.slow_ils,
        speed.instant_ils,
        speed.codec,
        speed.on_postgres,
        scale.size,
        scale.backlog,
    )
}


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
    if unknown := set(sys.argv[1:]) - PARTS.keys():
        sys.exit(f"No part is called {', '.join(unknown)}. The parts: {', '.join(PARTS)}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    uvloop.run(main(sys.argv[1:] or PARTS))
