"""The bodies of our calls to a central."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from gateway.circulation.vocabulary import Occurrence
from storage.records import IdKey

if TYPE_CHECKING:
    from gateway.circulation.update import TransactionUpdate


def body(update: TransactionUpdate, event: Occurrence) -> dict[str, Any]:
    txn, given = update.txn, event.fields
    match event.name:
        case "itemshipped":
            call_number = one_line(txn.details.get("callNumber", ""))
            return {"itemBarcode": given.get("itemBarcode", txn.barcode), "callNumber": call_number}
        case "transferrequest":
            return {"newItemId": given["newItemId"]}
        case "owningsitecancel":
            return {
                "localBibId": _bib_id(update, event),
                "reasonCode": 7,
                "patronName": one_line(txn.details.get("patronName", "")),
                **({"reason": one_line(given["reason"])} if given.get("reason") else {}),
            }
        case "localcheckout":
            barcode = given.get("itemBarcode", txn.barcode)
            return {"localBibId": _bib_id(update, event), "itemBarcode": barcode}
        case "recall" | "borrowerrenew":
            due = given.get("dueDateTime") or (txn.book.loan and txn.book.loan.due) or update.now
            return {"dueDateTime": int(due)}
        case "claimsreturned":
            return {"claimsReturnedDate": given.get("claimsReturnedDate", int(update.now))}
        case _:
            return {}


def one_line(text: str, limit: int = 256) -> str:
    """Centrals fail on line breaks, and count bytes."""
    return " ".join(text.split()).encode()[:limit].decode(errors="ignore")


def _bib_id(update: TransactionUpdate, event: Occurrence) -> str:
    """No inbound call carries it. Without an imported one, the item's id stands in."""
    item_id: str = update.txn.details["itemId"]
    row = update.work.repository.id(IdKey(update.txn.ils, "item", item_id))
    return event.fields.get("localBibId") or (row and row.bib_id) or item_id
