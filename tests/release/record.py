"""Record what a release offers, and a store that it wrote, for later releases to be held to.

In a checkout of the release, with this folder copied into it:

    python -m tests.release.record FOLDER
"""

import asyncio
import json
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from typing import Annotated, Literal, get_args, get_origin
from unittest.mock import patch

from gateway.config.convert import keys_of, tables
from gateway.sandbox import DropBefore, once
from tests.release import surface
from tests.release.files import SMALLEST, Files
from tests.support.cli import run
from tests.support.site import PATRON, Site
from tests.support.waiting import until

LONG_AGO = 1_700_000_000
FAR_OFF = 2_100_000_000
# Tried for each key in turn, until one loads.
_SAMPLES = (
    *(True, "server.pem", "127.0.0.1:6002", "https://example.org/a", "postgresql://me@host/db"),
    *("sip2", "UTC", "utf-8", "^", "PB", "%d/%m/%Y", "elmw2", ["elmw2"], ["10.0.0.0/24"]),
    *({"elmw2": "text"}, {"200": "text"}, {"ADULT": 200}, False),
    [{"key": "limited", "institutions": ["sip2"]}],
)


def _extremes(hint):
    """Each choice, or both ends of a range."""
    if get_origin(hint) is Literal:
        return list(get_args(hint))
    if get_origin(hint) is Annotated:
        limit = get_args(hint)[1]
        return [limit.low, limit.high] if hasattr(limit, "low") else []
    return _extremes(get_args(hint)[0]) if type(None) in get_args(hint) else []


def configuration(files):
    """Values that load, for every key of every table."""
    values = {}
    found = dict(tables())
    names = {"ils": SMALLEST["ils"], "central": ["lakes"], "selfcheck.accounts": ["kiosk"]}
    for heading, table in found.items():
        if heading in ("", "scsb.limited_keys"):  # the latter is the value of a key
            continue
        for name, hint in keys_of(table).items():
            if f"{heading}.{name}.NAME" in found or (name == "name" and "NAME" in heading):
                continue
            keys = [
                f"{heading.replace('NAME', each)}.{name}"
                for each in names.get(heading.removesuffix(".NAME"), [""])
            ]
            for key in keys:
                good = (v for v in _extremes(hint) or _SAMPLES if not files.refusal(key, v))
                values[key] = list(good)[: None if _extremes(hint) else 1]
            assert any(values[key] for key in keys), f"no sample fits {keys}"
    return values


async def leave_work_unfinished(site):
    """Two open loans, a step whose outcome is unknown, and a job in each lane."""
    site.pul.update(lists_hold_barcodes=False, timeout=2)
    site.library.add_item("31004", "Sample title")
    await site.start()
    (ids := site.folder / "ids.csv").write_text("id,barcode,bib_id\ni1,31001,b1\ni2,Ab 1,b2")
    await run(site, "import", "items", ids, "--ils", "PUL")
    card = {"visiblePatronId": PATRON, "patronAgencyCode": "elmw1", "patronName": "Sample"}
    issued = (await site.central.send("verifypatron", None, card)).json["patronInfo"]["patronId"]

    await site.d2ir("itemhold", "lent", itemId="i1")
    await site.act("itemshipped", "lent")
    await site.d2ir("itemreceived", "lent")
    await site.d2ir("patronhold", "borrowed", patronId=issued, title="Gezeiten für Anfänger 潮汐")
    await site.d2ir("itemshipped", "borrowed")
    await site.act("itemreceived", "borrowed")
    await site.act("checkout", "borrowed")
    await site.d2ir("itemhold", "untold", itemId="31004")

    site.ils.fault = once(DropBefore(), lambda request: request.command == "15")
    await site.d2ir("localhold", "unknown", itemId="31003", needBefore=FAR_OFF)
    await site.central.stop()
    await site.post_action("itemshipped", "untold")
    await until(lambda: len(site.loans()) == 3)
    await site.ils.stop()
    await site.send("localhold", "queued", itemId="31002", patronId=issued, needBefore=FAR_OFF)
    left = {
        "loans": [
            (each.patron, each.item, each.due.isoformat()) for each in site.library.loans.values()
        ],
        "issued": issued,
        "transactions": await site.transactions(),
    }
    await site.stop()
    return left


def write(path, things):
    """One line for each thing."""
    lines = [f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in things.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


async def main(target, folder):
    files = Files(folder)
    write(target / "configuration.json", configuration(files))
    things = surface.library(inherited=False) | surface.commands() | files.defaults()
    async with Site(folder, f"sqlite:///{folder}/answers.db") as site:
        await site.start()
        things |= await surface.routes(site) | await surface.answers(site)
    write(target / "surface.json", things)

    # Dated in the past, so that the jobs are due whatever the clock of the machine that tests.
    real_time, shift = time.time, time.time() - LONG_AGO
    with patch("time.time", lambda: real_time() - shift):
        async with Site(folder, f"sqlite:///{folder}/gateway.db") as site:
            write(target / "store.json", await leave_work_unfinished(site))
    with closing(sqlite3.connect(folder / "gateway.db")) as store:
        (target / "store.sql").write_text("\n".join(store.iterdump()) + "\n", "utf-8")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(sys.argv[1]), Path(scratch)))
