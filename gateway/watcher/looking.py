"""The look: ask the ILS how a transaction's item stands, with as few messages as prove it."""

from __future__ import annotations

import math
import time
from datetime import datetime

from gateway.circulation.dates import local_day
from gateway.circulation.look import Look, has_queue, is_dated, is_lent
from gateway.circulation.vocabulary import D2IR_TYPES, ITEM, PATRON
from gateway.config.model import IlsSettings
from gateway.ils.interface import NOT_ON_LOAN, ON_LOAN, Call, Hold, Ils, Item, Status
from gateway.watcher.loan_lists import LoanLists
from storage.records import HoldRecord, Transaction
from storage.states import State, TransactionType


def ils_hold(hold: HoldRecord, settings: IlsSettings) -> Hold:
    expires = datetime.fromtimestamp(hold.expires, settings.timezone) if hold.expires else None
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


async def look(ils: Ils, call: Call, txn: Transaction, lists: LoanLists | None = None) -> Look:
    assert txn.item and txn.patron
    hold = txn.hold.placed and ils_hold(txn.hold.placed, ils.settings)
    item = await ils.item(call, txn.item)
    held = lent = None
    if item and hold and _hold_in_doubt(txn, item):
        held = await ils.has_hold(call, hold)
        if held is False:  # a checkout may have filled it since the first question
            item = await ils.item(call, txn.item)
    if item and await _loan_in_doubt(ils, call, txn, item, lists):
        lent = await ils.has_loan(call, txn.patron, txn.item)  # an item's record names no borrower
        if lent is None and lists and txn.type == ITEM:
            lists.proves_nothing(txn.patron)
        if lent is None and await _is_on_a_new_card(ils, call, txn, item):
            lent = True
    if lent and hold and txn.hold.behind_a_loan:
        held = await ils.has_hold(call, hold)
    return Look(lines=txn.lines, item=item, lent=lent, held=held, exchanges=tuple(call.exchanges))


async def _is_on_a_new_card(ils: Ils, call: Call, txn: Transaction, item: Item) -> bool:
    """A borrowed book was kept for one reader, and is lent, and the ILS has forgotten her card."""
    kept = txn.type == PATRON and txn.book.journey == "out" and not txn.book.loan
    return kept and is_lent(item) and await ils.patron(call, str(txn.patron)) is None


def _hold_in_doubt(txn: Transaction, item: Item) -> bool:
    """A proxy patron's list is long, so it is not read while the item shows a queue."""
    if txn.type == TransactionType.RECALL or txn.book.loan or is_lent(item):
        return False  # not every list shows recalls, and a hold waits behind a loan
    expired = txn.hold.placed and (txn.hold.placed.expires or math.inf) < time.time()
    return bool(txn.book.journey == "out" or expired or txn.tasks or not has_queue(item))


async def _loan_in_doubt(
    ils: Ils, call: Call, txn: Transaction, item: Item, lists: LoanLists | None
) -> bool:
    if item.status not in ON_LOAN and item.status not in NOT_ON_LOAN:
        return False  # a lost or claimed book stays on the list, so that proves nothing
    if not (txn.book.loan or txn.state == State.CHECKED_OUT):
        return item.status in ON_LOAN or is_lent(item)
    if txn.type not in D2IR_TYPES:
        return not (item.status in ON_LOAN and is_lent(item))
    if not (lists and txn.type == ITEM and txn.patron and txn.item) or txn.tasks:
        return True
    if not is_lent(item):
        unclear = item.status in (Status.IN_TRANSIT, Status.RECALLED) or is_dated(item)
        return unclear or not await lists.is_long(ils, call, txn.patron)
    # An unchanged due date does not show that the loan is still ours: terms end on one day for all.
    return not (_due_as_known(txn, item, ils) and await lists.had(ils, call, txn.patron, txn.item))


def _due_as_known(txn: Transaction, item: Item, ils: Ils) -> bool:
    known = txn.book.loan and txn.book.loan.due
    if not (known and item.due):
        return not (known or item.due)
    return local_day(known, ils.settings) == local_day(item.due.timestamp(), ils.settings)
