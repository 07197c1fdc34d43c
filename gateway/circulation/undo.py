"""A kiosk takes back a checkout or checkin (BI). No central can be told, so staff are."""

from __future__ import annotations

from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import PATRON, Cause
from storage.labels import plain
from storage.records import Loan, Transaction

_RECENT = 3600


def was_stored(txn: Transaction, what: str, now: float) -> bool:
    return bool(
        txn.book.last_scan
        and txn.book.last_scan[0] == what
        and now < txn.book.last_scan[1] + _RECENT
    )


def begin(update: TransactionUpdate, what: str) -> None:
    """Before the ILS is asked: whatever it answers, the book is not where we recorded it."""
    txn = update.txn
    update.ask(
        Cause.UNDONE,
        f"A kiosk undid the {what} of item {txn.barcode or txn.item} after the gateway had recorded"
        " it. Find out where the book is, and tell the other library if it was told otherwise.",
    )
    if txn.type == PATRON and not txn.borrowing.placeholder:
        former = txn.borrowing.former_placeholder
        if former and plain(former) not in update.work.repository.placeholders_in_use(txn.ils):
            txn.borrowing.placeholder = former


def finish(update: TransactionUpdate, what: str, due: int | None) -> None:
    """Follow the ILS, so that the watcher does not take the undoing for news."""
    txn = update.txn
    txn.book.last_scan = None
    update.log(f"{what} undone")
    if what == "checkout":
        txn.book.loan = None
    elif txn.type == PATRON and txn.borrowing.placeholder and txn.book.journey == "returned":
        txn.book.loan, txn.book.journey = Loan(due), "out"
