"""The dates of a book's journey."""

from __future__ import annotations

from storage.records import Transaction
from storage.states import State

HOMEWARD = (State.ITEM_IN_TRANSIT, State.RETURN_UNCIRCULATED)


def shipped(txn: Transaction) -> float | None:
    return first(txn, State.ITEM_SHIPPED)


def received(txn: Transaction) -> float | None:
    """By the borrowing library. For SCSB, it is when the ILS first checked the book in or out."""
    return first(
        txn, State.ITEM_RECEIVED, State.RECEIVE_UNANNOUNCED, State.CHECKED_IN, State.CHECKED_OUT
    )


def due(txn: Transaction) -> float | None:
    """The loan's date or a recall's, or else what the libraries last told each other."""
    loan, told = txn.book.loan, txn.details.get("dueDateTime")
    standing = [date for date in (loan.due if loan else None, txn.book.recalled_to) if date]
    return min(standing, default=told or None)


def returned(txn: Transaction) -> float | None:
    """When the borrower sent the book back, or else when it came home."""
    home = () if txn.book.written_off else (State.FINAL_CHECKIN, State.RETURNED)
    return first(txn, *HOMEWARD, *home)


def first(txn: Transaction, *states: State) -> float | None:
    return min((txn.reached[state] for state in states if state in txn.reached), default=None)
