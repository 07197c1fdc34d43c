"""Where a book should go, in words."""

from __future__ import annotations

from gateway.config.model import Config
from storage.records import Transaction


def pickup(txn: Transaction, with_stop: bool = True) -> str:
    """From `code:displayName:printName[:deliveryStop]`, of which only the code is certain."""
    code, name, _, stop, *_ = [*str(txn.details.get("pickupLocation") or "").split(":"), "", "", ""]
    place, stop = name.strip() or code.strip() or "the pickup desk", stop.strip()
    if not (stop and with_stop):
        return place
    return f"{place}, {stop}" if stop.lower().startswith("stop") else f"{place}, stop {stop}"


def lender(config: Config, txn: Transaction) -> str:
    return agency(config, txn, "itemAgencyCode")


def agency(config: Config, txn: Transaction, field: str) -> str:
    code = str(txn.details.get(field) or "")
    central = config.central.get(txn.source)
    return central.agency_names.get(code, code) if central else code
