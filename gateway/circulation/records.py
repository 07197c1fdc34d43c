"""A transaction's own instance, holdings and item records."""

from __future__ import annotations

from collections.abc import Mapping

from storage.records import Transaction


def describe(txn: Transaction) -> None:
    """Make them say what the details do."""
    get = txn.details.get
    txn.records = {
        "instance": {"title": get("title"), "author": get("author")},
        "holdings": {"callNumber": get("callNumber")},
        "item": {"barcode": txn.barcode, "callNumber": get("callNumber")},
    }


def fill_in(txn: Transaction, fields: Mapping[str, str]) -> bool:
    """Take what the request left out from the ILS's words about our own item. True if any."""
    found = {
        name: value
        for name, code in (("title", "AJ"), ("callNumber", "CS"))
        if (value := fields.get(code)) and not txn.details.get(name)
    }
    if found:
        txn.details |= found
        describe(txn)
    return bool(found)
