"""Ask the ILS how a transaction's item stands, with as few messages as will prove something."""

from __future__ import annotations

import math
import time
from datetime import datetime

from gateway.circulation.evidence import Look
from gateway.circulation.vocabulary import D2IR_TYPES, local_day
from gateway.ils.interface import ON_LOAN, Call, Hold, Ils, Item
from storage.records import HoldRecord, Transaction


def ils_hold(hold: HoldRecord, ils: Ils) -> Hold:
    expires = datetime.fromtimestamp(hold.expires, ils.settings.timezone) if hold.expires else None
    return Hold(
        patron=hold.patron,
        item=hold.item,
        pickup=hold.pickup,
        expires=expires,
        bib_id=hold.bib_id,
        item_id=hold.item_id,
        note=hold.note,
        request_id=hold.request_id,
    )


async def probe(ils: Ils, call: Call, txn: Transaction) -> Look:
    assert txn.item and txn.patron
    item = await ils.item(call, txn.item)
    held = lent = None
    if item and txn.hold.placed and txn.type in D2IR_TYPES and _hold_in_doubt(txn, item):
        held = await ils.has_hold(call, ils_hold(txn.hold.placed, ils))
        if held is False:  # a checkout may have filled it since the first question
            item = await ils.item(call, txn.item)
    if item and item.status in ON_LOAN and not _loan_as_known(ils, txn, item):
        lent = await ils.has_loan(call, txn.patron, txn.item)  # a 17 names no borrower
    if lent and txn.hold.placed and txn.hold.behind_a_loan:
        held = await ils.has_hold(call, ils_hold(txn.hold.placed, ils))
    return Look(lines=txn.lines, item=item, lent=lent, held=held, exchanges=tuple(call.exchanges))


def _hold_in_doubt(txn: Transaction, item: Item) -> bool:
    """A proxy patron's list is long, so it is not read while the item shows a queue."""
    queue = item.fields.get("CF", "").strip("0 ")
    expired = txn.hold.placed and (txn.hold.placed.expires or math.inf) < time.time()
    return item.status not in ON_LOAN and bool(txn.book.journey == "out" or expired or not queue)


def _loan_as_known(ils: Ils, txn: Transaction, item: Item) -> bool:
    if not (txn.book.loan and txn.book.loan.due and item.due):
        return txn.state == "CHECKED_OUT"
    return local_day(txn.book.loan.due, ils.settings) == local_day(
        item.due.timestamp(), ils.settings
    )
