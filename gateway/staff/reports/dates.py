"""The dates of a book's journey."""

from __future__ import annotations

from storage.records import Transaction

HOMEWARD = ("ITEM_IN_TRANSIT", "RETURN_UNCIRCULATED")


def shipped(txn: Transaction) -> float | None:
    return first(txn, "ITEM_SHIPPED")


def received(txn: Transaction) -> float | None:
    """By the borrowing library. For SCSB, it is when the ILS first checked the book in or out."""
    return first(txn, "ITEM_RECEIVED", "RECEIVE_UNANNOUNCED", "CHECKED_IN", "CHECKED_OUT")


def due(txn: Transaction) -> float | None:
    """The loan's date, or what the libraries last told each other. A recall may shorten it."""
    loan, told = txn.book.loan and txn.book.loan.due, txn.details.get("dueDateTime")
    if loan and told and "RECALL" in txn.reached:
        return float(min(loan, told))
    return loan or told or None


def returned(txn: Transaction) -> float | None:
    """When the borrower sent the book back, or else when it came home."""
    return first(txn, *HOMEWARD, "FINAL_CHECKIN", "RETURNED")


def first(txn: Transaction, *states: str) -> float | None:
    return min((txn.reached[state] for state in states if state in txn.reached), default=None)
