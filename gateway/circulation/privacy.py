"""Erasing the patron from a transaction that has ended."""

from __future__ import annotations

from storage.records import Transaction
from storage.repository import Repository

# Listed by what stays, so that a field added later is erased unless someone decides otherwise.
_IMPERSONAL = {
    *("itemId", "newItemId", "itemAgencyCode", "itemBarcode", "itemLocation", "centralItemType"),
    *("title", "author", "callNumber", "bibId", "localBibId", "trackingId", "reasonCode"),
    *("patronAgencyCode", "centralPatronType", "pickupLocation"),
    *("transactionTime", "needBefore", "dueDateTime", "claimsReturnedDate"),
}


def erase_patron(repository: Repository, txn: Transaction) -> None:
    """Free text goes too: an ILS's message or a cancellation's reason may name the patron."""
    txn.details = {name: txn.details[name] if name in _IMPERSONAL else None for name in txn.details}
    txn.patron = txn.hold.wanted = txn.hold.placed = txn.reply.answer = None
    txn.hold.card_given_for = ""
    if txn.cancellation:
        txn.cancellation["additionalInformation"] = None
    txn.erased = True
    repository.erase_history(txn)
