"""Pieces of an ordinary day at a site, for the tests of the rules."""

from datetime import UTC, datetime

from gateway.sandbox import Reply
from tests.support.cli import run
from tests.support.kiosk import DATE
from tests.support.site import PATRON
from tests.support.waiting import until

WATCHING = {"watch_interval": 0.02, "watch_rate": 500}


def in_state(name):
    return lambda txn: txn["state"] == name


def causes(txn):
    return [task["cause"] for task in txn["tasks"]]


def moment(*parts):
    return datetime(*parts, tzinfo=UTC)


def frame(text):
    return Reply(body=text.encode() + b"\r")


def say_of_item(site, barcode, status, fields=""):
    """Have the ILS answer every 17 about this item with one literal 18."""
    reply = frame(f"18{status}0001{DATE}AB{barcode}|AJTides|{fields}")
    site.ils.fault = lambda m: reply if (m.command, m.get("AB")) == ("17", barcode) else None


async def more_looks(site, tracking_id="t1", item=None):
    def looks():
        return sum(item in (None, look.get("AB")) for look in site.ils.received("17"))

    so_far = looks()
    await until(lambda: looks() >= so_far + 6)
    return await site.settled(tracking_id)


async def ship(site, tracking_id="t1", **fields):
    await site.d2ir("itemhold", tracking_id, **fields)
    return await site.act("itemshipped", tracking_id)


async def receive(site, tracking_id="t1", patron=PATRON, **fields):
    await site.d2ir("patronhold", tracking_id, patronId=patron)
    await site.d2ir("itemshipped", tracking_id, **fields)
    return await site.act("itemreceived", tracking_id)


async def import_ids(site, kind, **barcodes):
    path = site.folder / "ids.csv"
    path.write_text("id,barcode\n" + "".join(f"{id},{code}\n" for id, code in barcodes.items()))
    done = await run(site, "import", kind, path, "--ils", "PUL")
    assert done.exit_code == 0, done.output
