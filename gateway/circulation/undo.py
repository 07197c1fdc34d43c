"""A kiosk takes back a checkout or checkin (BI). No central can be told, so staff are."""

from __future__ import annotations

from gateway.circulation.change import Change
from gateway.circulation.terms import PATRON, Cause
from storage.records import Loan, Transaction

_RECENT = 3600


def was_stored(txn: Transaction, what: str, now: float) -> bool:
    return bool(txn.last_scan and txn.last_scan[0] == what and now < txn.last_scan[1] + _RECENT)


def begin(change: Change, what: str) -> None:
    """Before the ILS is asked: whatever it answers, the book is not where we recorded it."""
    txn = change.txn
    change.ask(
        Cause.UNDONE,
        f"A kiosk undid the {what} of item {txn.barcode or txn.item} after the gateway had recorded"
        " it. Find out where the book is, and tell the other library if it was told otherwise.",
    )
    if txn.type == PATRON and not txn.placeholder:
        in_use = change.work.unit.placeholders_in_use(txn.ils)
        txn.placeholder = None if txn.former_placeholder in in_use else txn.former_placeholder


def finish(change: Change, what: str, due: int | None) -> None:
    """Follow the ILS, so that the watcher does not take the undoing for news."""
    txn = change.txn
    txn.last_scan = None
    change.log(f"{what} undone")
    if what == "checkout":
        txn.loan = None
    elif txn.type == PATRON and txn.placeholder and txn.journey == "returned":
        txn.loan, txn.journey = Loan(due), "out"
