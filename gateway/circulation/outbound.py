"""The bodies of our calls to a central."""

from __future__ import annotations

from typing import Any

from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import Event, Occurrence
from storage.records import IdKey


def body(update: TransactionUpdate, event: Occurrence) -> dict[str, Any]:
    txn, given = update.txn, event.fields
    match event.name:
        case Event.ITEM_SHIPPED:
            call_number = one_line(txn.details.get("callNumber", ""))
            return {"itemBarcode": given.get("itemBarcode", txn.barcode), "callNumber": call_number}
        case Event.TRANSFER_REQUEST:
            return {"newItemId": given["newItemId"]}
        case Event.OWNING_SITE_CANCEL:
            return {
                "localBibId": _bib_id(update, event),
                "reasonCode": 7,
                "patronName": one_line(txn.details.get("patronName", "")),
                **({"reason": one_line(given["reason"])} if given.get("reason") else {}),
            }
        case Event.LOCAL_CHECKOUT:
            barcode = given.get("itemBarcode", txn.barcode)
            return {"localBibId": _bib_id(update, event), "itemBarcode": barcode}
        case Event.RECALL | Event.BORROWER_RENEW:
            return {"dueDateTime": due_date(update, event)}
        case Event.CLAIMS_RETURNED:
            return {"claimsReturnedDate": given.get("claimsReturnedDate", int(update.now))}
        case _:
            return {}


def due_date(update: TransactionUpdate, event: Occurrence) -> int:
    loan = update.txn.book.loan
    return int(event.fields.get("dueDateTime") or (loan and loan.due) or update.now)


def one_line(text: str, limit: int = 256) -> str:
    """Centrals fail on line breaks, and count bytes."""
    return " ".join(text.split()).encode()[:limit].decode(errors="ignore")


def _bib_id(update: TransactionUpdate, event: Occurrence) -> str:
    """No inbound call carries it. Without an imported one, the item's id stands in."""
    item_id: str = update.txn.details["itemId"]
    row = update.work.repository.id(IdKey(update.txn.ils, "item", item_id))
    return event.fields.get("localBibId") or (row and row.bib_id) or item_id
