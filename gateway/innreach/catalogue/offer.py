"""What a central should have of a bib now: the export's word, corrected by what we know."""

from __future__ import annotations

from base64 import b64encode
from typing import Any

import orjson

from gateway.circulation.vocabulary import ITEM, PATRON
from storage.catalogue import queue
from storage.catalogue.queue import Bib, Item
from storage.catalogue.sightings import NON_LENDABLE, NOT_AVAILABLE, ON_LOAN, Sighting
from storage.store import Store

MAX_COUNT = 99


def offered_items(bib: Bib, ils: str) -> dict[str, dict[str, Any]]:
    """Each item's `itemInfo`, by its id."""
    return {item.id: info for item in bib.items if (info := _item_info(item, ils))}


def bib_info(bib_id: str, marc: bytes, item_count: int) -> dict[str, Any]:
    return {
        "bibId": bib_id,
        "marc21BibFormat": "ISO2709",
        "marc21BibData": b64encode(marc).decode(),
        "titleHoldCount": 0,
        "itemCount": min(item_count, MAX_COUNT),
        "suppress": "n",
    }


def item_info(exported: str, holds: int = 0) -> dict[str, Any]:
    return {**orjson.loads(exported), "holdCount": min(holds, MAX_COUNT), "suppress": "n"}


async def find_bib(store: Store, central: str, ils: str, bib_id: str) -> dict[str, Any] | None:
    """The `bibInfo` of a bib that is on offer."""
    bib = await store.read(queue.get, central, bib_id)
    count = len(offered_items(bib, ils)) if bib else 0
    return bib_info(bib.id, bib.marc, count) if bib and count else None


def _item_info(item: Item, ils: str) -> dict[str, Any] | None:
    ours = [txn for txn in item.transactions if txn.ils == ils and txn.type != PATRON]
    lent = [txn for txn in ours if txn.type == ITEM and txn.book.journey == "out"]
    seen = item.seen
    if item.withdrawn:
        # The central still needs the record of a request that is under way.
        if item.sent is None or not (lent or any(not txn.closed for txn in ours)):
            return None
        seen = Sighting(NOT_AVAILABLE)
    if lent and not (seen and seen.status == ON_LOAN):
        loan = lent[-1].book.loan
        seen = Sighting(ON_LOAN, loan.due if loan else None)
    info = item_info(item.info, sum(bool(txn.hold.placed) and not txn.closed for txn in ours))
    if seen and info["itemCircStatus"] != NON_LENDABLE:
        info["itemCircStatus"] = seen.status
        info.pop("dueDateTime", None)
        if seen.due:
            info["dueDateTime"] = int(seen.due)
    return info
