"""Circulation that happened in the ILS, as events of the transactions that it concerns.

A kiosk's scan, an SCSB call and the watcher all end here. What was already known changes nothing,
so it does not matter who sees a thing first.
"""

from __future__ import annotations

from typing import Literal

from attrs import frozen

from gateway.circulation.update import TransactionUpdate, UnitOfWork
from gateway.circulation.vocabulary import (
    D2IR_TYPES,
    ITEM,
    LOCAL,
    PATRON,
    Cause,
    Exchanges,
    StepKind,
    local_day,
)
from storage.records import Loan, Transaction


@frozen(kw_only=True)
class Activity:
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


def apply(work: UnitOfWork, activity: Activity) -> None:
    apply_to_direct_holds(work, activity)
    updates = [
        _update(work, txn, activity)
        for txn in same_item(work, activity.ils, activity.item)
        if txn.type in D2IR_TYPES
    ]
    theirs = [update for update in updates if activity.concerns(update.txn)]
    if activity.what == "checkin":
        for update in updates:
            checked_in(update)
    elif activity.what == "cancel":
        _hold_cancelled([update for update in theirs if update.txn.hold.placed])
    elif lent := [update for update in theirs if update.txn.book.loan]:
        _lent_again(lent[0], activity)
    elif borrower := who_borrowed(theirs):
        loan_began(borrower, activity.due, activity.call_number, activity.renewed)
    moved = {txn.id for txn, line in work.repository.lines if not line.trace}
    for update in updates:
        if update.txn.id in moved:
            update.txn.book.last_scan = activity.what, update.now
        elif update.txn.type == PATRON and activity.what == "checkout" and update not in theirs:
            lent_to_another(update)


def apply_to_direct_holds(work: UnitOfWork, activity: Activity) -> None:
    """Update SCSB's and vxws's holds on the item. A repeat of one is now a new request."""
    for txn in same_item(work, activity.ils, activity.item):
        if txn.type in D2IR_TYPES or activity.what == "renewal":
            continue
        theirs = activity.concerns(txn)
        if theirs or activity.what != "cancel":
            txn.reply.repeat_until = 0
        if theirs or activity.what == "checkin":
            event = "holdcancelled" if activity.what == "cancel" else activity.what
            if _update(work, txn, activity).fire_first(event):
                txn.book.last_scan = activity.what, work.repository.now


def same_item(work: UnitOfWork, ils: str, item: str) -> list[Transaction]:
    """Not a borrowed book whose lender's barcode merely equals a local one."""
    return [txn for txn in work.repository.live(ils, item) if txn.item == item]


def who_borrowed(updates: list[TransactionUpdate]) -> TransactionUpdate | None:
    """Which of one patron's transactions on one item a new loan belongs to, if that is certain."""
    able = [update for update in updates if update.txn.book.journey != "returned"]
    fitting = (
        [update for update in able if update.txn.book.journey == "out"]
        or [update for update in able if not update.txn.closed]
        or [update for update in able if update.txn.type != LOCAL]
    )
    if len(fitting) > 1:
        if not any(job.kind == StepKind.CHECKOUT for update in fitting for job in update.txn.jobs):
            ambiguous(fitting, "was checked out", "Choose the one that the loan is for")
        return None
    return fitting[0] if fitting else None


def loan_began(
    update: TransactionUpdate, due: int | None, call_number: str = "", renewed: bool = False
) -> None:
    txn = update.txn
    if txn.type == PATRON:
        txn.hold.unwanted = False
        update.fire_first("itemreceived", "receiveunshipped")  # it skipped the first checkin
        fired = update.fire_first("checkout")
    else:
        fields = {"callNumber": call_number} if call_number else {}
        fired = update.fire_first("itemshipped", "localcheckout", fields=fields)
    if not fired:
        update.log("checkout")
    record_loan(update, due, renewed)


def record_loan(update: TransactionUpdate, due: int | None, renewed: bool) -> None:
    txn = update.txn
    txn.hold.wanted = None
    # A checkout fills the hold, unless the patron asked for a book that they already had. Then it
    # is kept, and so cancelled, but only where a cancel that finds no hold can be told apart.
    if not (renewed and txn.type == LOCAL and update.ils.abilities.lists_holds):
        txn.hold.placed = None
    update.drop_steps(StepKind.CHECKOUT, StepKind.HOLD, StepKind.CANCEL_HOLD)
    update.drop_tasks(lambda task: task.cause in (Cause.SEND_BACK, Cause.AMBIGUOUS))
    if txn.type != LOCAL and txn.book.journey != "returned":
        txn.book.loan, txn.book.journey = Loan(due), "out"
        if due:
            txn.details["dueDateTime"] = due


def due_moved(update: TransactionUpdate, due: int | None) -> None:
    txn = update.txn
    assert txn.book.loan
    known = txn.book.loan.due
    if due is None or (known and local_day(due, update.ils) == local_day(known, update.ils)):
        return
    txn.book.loan = Loan(due)
    if known is None:
        return
    if txn.type == PATRON and due > known and not _granted_by_owner(update, due):
        if update.fire_first("borrowerrenew", fields={"dueDateTime": due}):
            return
    elif txn.type == ITEM and due < known and update.allows("recall"):
        update.notice(
            Cause.DUE_DATE,
            f"The loan was shortened in the ILS to {local_day(due, update.ils)}."
            " If the book is wanted back, send a recall; otherwise resolve this.",
        )
    update.log("due date moved", local_day(due, update.ils))


def renewed_without_a_date(update: TransactionUpdate) -> None:
    update.ask(
        Cause.DUE_DATE,
        f"The lender has not been told of the renewal of item {update.txn.item}, because the new"
        " due date is not known. Look it up in the ILS, tell the lender, and resolve this.",
    )


def _lent_again(update: TransactionUpdate, activity: Activity) -> None:
    """Unlike a look, a renewal that went by is news even if no due date was known before."""
    txn = update.txn
    assert txn.book.loan
    renewal = txn.type == PATRON and (activity.what == "renewal" or activity.renewed)
    if renewal and activity.due is None:
        txn.book.loan = Loan()
        renewed_without_a_date(update)
    elif renewal and txn.book.loan.due is None:
        txn.book.loan = Loan(activity.due)
        update.fire_first("borrowerrenew", fields={"dueDateTime": activity.due})
    else:
        due_moved(update, activity.due)


def loan_ended(update: TransactionUpdate) -> None:
    """To the requests that waited behind it, the next loan is a new one."""
    txn = update.txn
    for other in same_item(update.work, txn.ils, str(txn.item)):
        if other.type in D2IR_TYPES and other.hold.placed and not other.book.loan:
            other.hold.behind_a_loan = False
            if txn.book.loan and other.patron == txn.patron:
                # The new line also discards a look under way, which may have seen the old loan.
                update.work.on(other).log("item came back", trace=True)


def checked_in(update: TransactionUpdate) -> None:
    txn = update.txn
    loan_ended(update)
    if update.fire_first("bookback"):
        return
    if txn.type == ITEM:
        update.fire_first("finalcheckin")
    elif txn.type == PATRON and txn.book.loan:
        update.fire_first("intransit")
    elif txn.type == PATRON and not update.fire_first("itemreceived") and txn.hold.unwanted:
        update.fire_first("returnuncirculated")


def hold_ended(update: TransactionUpdate, reason: str) -> None:
    update.txn.hold.placed = None
    update.drop_steps(StepKind.CANCEL_HOLD)
    if update.txn.type == PATRON:
        update.fire_first("cancelitemhold", "holdcancelled")
    else:
        update.fire_first("owningsitecancel", fields={"reason": reason})


def lent_to_another(update: TransactionUpdate) -> None:
    update.notice(
        Cause.AMBIGUOUS,
        f"Item {update.txn.item} is on loan, but the ILS does not show it lent to patron"
        f" {update.txn.patron}. Find out who has the book, and correct the loan in the ILS.",
    )


def _granted_by_owner(update: TransactionUpdate, due: int) -> bool:
    """Staff who carry out a lender's renewal by hand must not have it echoed back."""
    granted = update.txn.details.get("dueDateTime", 0)
    within = local_day(due, update.ils) <= local_day(granted, update.ils)
    return update.txn.state == "OWNER_RENEW" and within


def _hold_cancelled(updates: list[TransactionUpdate]) -> None:
    if len(updates) == 1:
        hold_ended(updates[0], "The hold was cancelled at the library")
    else:
        ambiguous(updates, "had a hold cancelled", "Cancel the one that was meant")


def ambiguous(updates: list[TransactionUpdate], happened: str, advice: str) -> None:
    for update in updates:
        update.notice(
            Cause.AMBIGUOUS,
            f"Item {update.txn.item} {happened}, and {len(updates)} requests share that item and"
            f" patron. {advice}, and resolve this on the others.",
        )


def _update(work: UnitOfWork, txn: Transaction, activity: Activity) -> TransactionUpdate:
    update = work.on(txn)
    update.exchanges = activity.exchanges
    return update
