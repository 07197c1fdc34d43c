"""Importing ids with no daemon, against the least that a script could do."""

import asyncio
import itertools
import sys
import time

import tomli_w

from tests.benchmarks.load import Sample
from tests.benchmarks.rows import Row, interleaved
from tests.support.process import COMMAND, environment

IDS = 300_000
# One table and one index, as durable as the store, in a single transaction and with no checks.
PLAIN = """
import csv, sqlite3, sys
store = sqlite3.connect(sys.argv[2])
store.executescript('''
    PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL;
    CREATE TABLE ids (
        ils TEXT, kind TEXT, id TEXT, batch INTEGER, barcode TEXT, bib_id TEXT,
        PRIMARY KEY (ils, kind, id, batch)
    ) WITHOUT ROWID;
    CREATE INDEX ids_barcode ON ids (barcode, ils, kind);
''')
rows = csv.reader(open(sys.argv[1], newline=""))
next(rows)
store.executemany("INSERT INTO ids VALUES ('PUL', 'item', ?, 1, ?, ?)", rows)
store.commit()
store.close()
"""
ORDERS = {"in no order": 2654435761, "in order": 1}  # of the barcodes, by their step


def write_ids(path, step):
    with path.open("w") as file:
        file.write("id,barcode,bib_id\n")
        file.writelines(f"i{n},3{n * step % 10**13:013},b{n}\n" for n in range(10**6, 10**6 + IDS))


async def importing(folder):
    stores, file = (folder / f"{n}.db" for n in itertools.count()), folder / "ids.csv"

    async def ours():
        settings = {
            "storage": {"url": f"sqlite:///{next(stores)}"},
            "ils": {"PUL": {"address": "127.0.0.1:6001"}},  # an import does not call it
        }
        (config := folder / "gateway.toml").write_text(tomli_w.dumps(settings))
        return await _timed(*COMMAND, "import", "items", file, "--config", config, "--ils", "PUL")

    async def plain():
        return await _timed(sys.executable, "-c", PLAIN, file, next(stores))

    for order, step in ORDERS.items():
        write_ids(file, step)
        took, base = (sample.median for sample in await interleaved(3, ours, plain))
        work = f"Importing {IDS:,} ids, barcodes {order}"
        yield Row(work, f"{took:.1f} s", f"csv and sqlite3: {base:.1f} s", took / base, "<= 4")


async def _timed(*command):
    began = time.monotonic()
    process = await asyncio.create_subprocess_exec(
        *command, env=environment(), stdout=asyncio.subprocess.DEVNULL
    )
    assert await process.wait() == 0
    took = time.monotonic() - began
    return Sample(IDS / took, took, took, IDS)
