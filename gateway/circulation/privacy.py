"""Erasing the patron from a transaction that has ended."""

from __future__ import annotations

from storage.records import Transaction
from storage.repository import Repository
from storage.trimming import IMPERSONAL


def erase_patron(repository: Repository, txn: Transaction) -> None:
    """Free text goes too: an ILS's message or a cancellation's reason may name the patron.

    Details are listed by what stays, so one that is added later is erased too.
    """
    txn.details = {name: txn.details[name] if name in IMPERSONAL else None for name in txn.details}
    txn.patron = txn.hold.wanted = txn.hold.placed = txn.reply.answer = txn.book.routing = None
    txn.hold.card_given_for = ""
    if txn.cancellation:
        txn.cancellation["additionalInformation"] = None
    txn.erased = True
    repository.erase_history(txn)
