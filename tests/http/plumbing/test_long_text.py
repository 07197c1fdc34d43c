"""Only a stated length of any text is kept, whoever sends it."""

import json

import pytest

from gateway.sandbox import Reply
from storage import queries
from storage.records import Key
from tests.support.kiosk import DATE

pytestmark = pytest.mark.one_store

LONG = "Tides " * 13_000
CUT = LONG[:999] + "…"


async def longest_line(site):
    store = site.daemon.gateway.services.store
    txns = [await store.read(queries.get, key) for key in (Key("lakes", "t1"), Key("scsb", "s1"))]
    histories = await store.read(queries.histories, [txn.id for txn in txns if txn])
    return max(len(repr(line)) for lines in histories.values() for line in lines)


async def test_a_caller_s_text_is_cut(site):
    await site.d2ir("patronhold", title=LONG, author=LONG, pickupLocation="a:" * 30_000)
    await site.scsb("holdItem", trackingId="s1", title=LONG, author=LONG, callNumber=LONG)
    for txn in await site.transaction(), await site.transaction("s1", "scsb"):
        assert txn["details"]["title"] == CUT
        assert len(json.dumps(txn)) < 30_000
    assert await longest_line(site) < 15_000


async def test_an_ils_s_text_is_cut(site):
    refusal = Reply(body=f"160N{DATE}AOPUL|AA1|AJ{LONG}|AF{LONG}|\r".encode())
    site.ils.fault = lambda request: refusal if request.command == "15" else None
    assert CUT in str(await site.scsb("holdItem", trackingId="s1"))
    assert 1000 < await longest_line(site) < 15_000
