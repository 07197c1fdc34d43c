"""Circulation that happened in the ILS, as events of the transactions that it concerns.

A kiosk's scan, an SCSB call and the watcher all end here. What was already known changes nothing,
so it does not matter who sees a thing first.
"""

from __future__ import annotations

from typing import Literal

from attrs import frozen

from gateway.circulation.change import Change, Work
from gateway.circulation.terms import (
    D2IR_TYPES,
    ITEM,
    LOCAL,
    PATRON,
    Cause,
    Exchanges,
    Kind,
    local_day,
)
from storage.records import Loan, Transaction


@frozen(kw_only=True)
class Seen:
    """A write that the ILS accepted."""

    what: Literal["checkout", "renewal", "checkin", "cancel"]
    ils: str
    item: str  # the ILS's barcode
    patrons: tuple[str, ...] = ()  # each name that the message had for its patron
    due: int | None = None
    renewed: bool = False  # the ILS says that the patron already had the item
    call_number: str = ""
    exchanges: Exchanges = ()

    def concerns(self, txn: Transaction) -> bool:
        return bool(txn.patron) and str(txn.patron).casefold() in map(str.casefold, self.patrons)


def apply(work: Work, seen: Seen) -> None:
    apply_to_direct_holds(work, seen)
    changes = [
        _change(work, txn, seen)
        for txn in same_item(work, seen.ils, seen.item)
        if txn.type in D2IR_TYPES
    ]
    theirs = [change for change in changes if seen.concerns(change.txn)]
    if seen.what == "checkin":
        for change in changes:
            checked_in(change)
    elif seen.what == "cancel":
        _hold_cancelled([change for change in theirs if change.txn.hold])
    elif lent := [change for change in theirs if change.txn.loan]:
        _lent_again(lent[0], seen)
    elif borrower := who_borrowed(theirs):
        loan_began(borrower, seen.due, seen.call_number, seen.renewed)
    moved = {txn.id for txn, line in work.unit.lines if not line.trace}
    for change in changes:
        if change.txn.id in moved:
            change.txn.last_scan = seen.what, change.now
        elif change.txn.type == PATRON and seen.what == "checkout" and change not in theirs:
            lent_to_another(change)


def apply_to_direct_holds(work: Work, seen: Seen) -> None:
    """Update SCSB's and vxws's holds on the item. A repeat of one is now a new request."""
    for txn in same_item(work, seen.ils, seen.item):
        if txn.type in D2IR_TYPES or seen.what == "renewal":
            continue
        theirs = seen.concerns(txn)
        if theirs or seen.what != "cancel":
            txn.repeat_until = 0
        if theirs or seen.what == "checkin":
            event = "holdcancelled" if seen.what == "cancel" else seen.what
            if _change(work, txn, seen).fire_first(event):
                txn.last_scan = seen.what, work.unit.now


def same_item(work: Work, ils: str, item: str) -> list[Transaction]:
    """Not a borrowed book whose lender's barcode merely equals a local one."""
    return [txn for txn in work.unit.live(ils, item) if txn.item == item]


def who_borrowed(changes: list[Change]) -> Change | None:
    """Which of one patron's transactions on one item a new loan belongs to, if that is certain."""
    able = [change for change in changes if change.txn.journey != "returned"]
    fitting = (
        [change for change in able if change.txn.journey == "out"]
        or [change for change in able if not change.txn.closed]
        or [change for change in able if change.txn.type != LOCAL]
    )
    if len(fitting) > 1:
        if not any(job.kind == Kind.CHECKOUT for change in fitting for job in change.txn.jobs):
            ambiguous(fitting, "was checked out", "Choose the one that the loan is for")
        return None
    return fitting[0] if fitting else None


def loan_began(
    change: Change, due: int | None, call_number: str = "", renewed: bool = False
) -> None:
    txn = change.txn
    if txn.type == PATRON:
        txn.unwanted = False
        change.fire_first("itemreceived", "receiveunshipped")  # it skipped the first checkin
        fired = change.fire_first("checkout")
    else:
        fields = {"callNumber": call_number} if call_number else {}
        fired = change.fire_first("itemshipped", "localcheckout", fields=fields)
    if not fired:
        change.log("checkout")
    record_loan(change, due, renewed)


def record_loan(change: Change, due: int | None, renewed: bool) -> None:
    txn = change.txn
    txn.wants = None
    # A checkout fills the hold, unless the patron asked for a book that they already had. Then it
    # is kept, and so cancelled, but only where a cancel that finds no hold can be told apart.
    if not (renewed and txn.type == LOCAL and change.ils.lists_hold_barcodes):
        txn.hold = None
    change.drop_steps(Kind.CHECKOUT, Kind.HOLD, Kind.CANCEL_HOLD)
    change.drop_tasks(lambda task: task.cause in (Cause.SEND_BACK, Cause.AMBIGUOUS))
    if txn.type != LOCAL and txn.journey != "returned":
        txn.loan, txn.journey = Loan(due), "out"
        if due:
            txn.details["dueDateTime"] = due


def due_moved(change: Change, due: int | None) -> None:
    txn = change.txn
    assert txn.loan
    known = txn.loan.due
    if due is None or (known and local_day(due, change.ils) == local_day(known, change.ils)):
        return
    txn.loan = Loan(due)
    if known is None:
        return
    if txn.type == PATRON and due > known and not _granted_by_owner(change, due):
        if change.fire_first("borrowerrenew", fields={"dueDateTime": due}):
            return
    elif txn.type == ITEM and due < known and change.allows("recall"):
        change.notice(
            Cause.DUE_DATE,
            f"The loan was shortened in the ILS to {local_day(due, change.ils)}."
            " If the book is wanted back, send a recall; otherwise resolve this.",
        )
    change.log("due date moved", local_day(due, change.ils))


def renewed_without_a_date(change: Change) -> None:
    change.ask(
        Cause.DUE_DATE,
        f"The lender has not been told of the renewal of item {change.txn.item}, because the new"
        " due date is not known. Look it up in the ILS, tell the lender, and resolve this.",
    )


def _lent_again(change: Change, seen: Seen) -> None:
    """Unlike a look, a renewal that went by is news even if no due date was known before."""
    txn = change.txn
    assert txn.loan
    renewal = txn.type == PATRON and (seen.what == "renewal" or seen.renewed)
    if renewal and seen.due is None:
        txn.loan = Loan()
        renewed_without_a_date(change)
    elif renewal and txn.loan.due is None:
        txn.loan = Loan(seen.due)
        change.fire_first("borrowerrenew", fields={"dueDateTime": seen.due})
    else:
        due_moved(change, seen.due)


def loan_ended(change: Change) -> None:
    """To the requests that waited behind it, the next loan is a new one."""
    txn = change.txn
    for other in same_item(change.work, txn.ils, str(txn.item)):
        if other.type in D2IR_TYPES and other.hold and not other.loan:
            other.behind_a_loan = False
            if txn.loan and other.patron == txn.patron:
                # The new line also discards a look under way, which may have seen the old loan.
                change.work.on(other).log("item came back", trace=True)


def checked_in(change: Change) -> None:
    txn = change.txn
    loan_ended(change)
    if change.fire_first("bookback"):
        return
    if txn.type == ITEM:
        change.fire_first("finalcheckin")
    elif txn.type == PATRON and txn.loan:
        change.fire_first("intransit")
    elif txn.type == PATRON and not change.fire_first("itemreceived") and txn.unwanted:
        change.fire_first("returnuncirculated")


def hold_ended(change: Change, reason: str) -> None:
    change.txn.hold = None
    change.drop_steps(Kind.CANCEL_HOLD)
    if change.txn.type == PATRON:
        change.fire_first("cancelitemhold", "holdcancelled")
    else:
        change.fire_first("owningsitecancel", fields={"reason": reason})


def lent_to_another(change: Change) -> None:
    change.notice(
        Cause.AMBIGUOUS,
        f"Item {change.txn.item} is on loan, but the ILS does not show it lent to patron"
        f" {change.txn.patron}. Find out who has the book, and correct the loan in the ILS.",
    )


def _granted_by_owner(change: Change, due: int) -> bool:
    """Staff who carry out a lender's renewal by hand must not have it echoed back."""
    granted = change.txn.details.get("dueDateTime", 0)
    within = local_day(due, change.ils) <= local_day(granted, change.ils)
    return change.txn.state == "OWNER_RENEW" and within


def _hold_cancelled(changes: list[Change]) -> None:
    if len(changes) == 1:
        hold_ended(changes[0], "The hold was cancelled at the library")
    else:
        ambiguous(changes, "had a hold cancelled", "Cancel the one that was meant")


def ambiguous(changes: list[Change], happened: str, advice: str) -> None:
    for change in changes:
        change.notice(
            Cause.AMBIGUOUS,
            f"Item {change.txn.item} {happened}, and {len(changes)} requests share that item and"
            f" patron. {advice}, and resolve this on the others.",
        )


def _change(work: Work, txn: Transaction, seen: Seen) -> Change:
    change = work.on(txn)
    change.exchanges = seen.exchanges
    return change
