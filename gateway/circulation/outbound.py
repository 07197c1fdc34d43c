"""The bodies of our calls to a central."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from gateway.circulation.terms import Event
from storage.records import IdKey

if TYPE_CHECKING:
    from gateway.circulation.change import Change


def body(change: Change, event: Event) -> dict[str, Any]:
    txn, given = change.txn, event.fields
    match event.name:
        case "itemshipped":
            call_number = one_line(txn.details.get("callNumber", ""))
            return {"itemBarcode": given.get("itemBarcode", txn.barcode), "callNumber": call_number}
        case "transferrequest":
            return {"newItemId": given["newItemId"]}
        case "owningsitecancel":
            return {
                "localBibId": _bib_id(change, event),
                "reasonCode": 7,
                "patronName": one_line(txn.details.get("patronName", "")),
                **({"reason": one_line(given["reason"])} if given.get("reason") else {}),
            }
        case "localcheckout":
            barcode = given.get("itemBarcode", txn.barcode)
            return {"localBibId": _bib_id(change, event), "itemBarcode": barcode}
        case "recall" | "borrowerrenew":
            due = given.get("dueDateTime") or (txn.loan and txn.loan.due) or change.now
            return {"dueDateTime": int(due)}
        case "claimsreturned":
            return {"claimsReturnedDate": given.get("claimsReturnedDate", int(change.now))}
        case _:
            return {}


def one_line(text: str, limit: int = 256) -> str:
    """Centrals fail on line breaks, and count bytes."""
    return " ".join(text.split()).encode()[:limit].decode(errors="ignore")


def _bib_id(change: Change, event: Event) -> str:
    """No inbound call carries it. Without an imported one, the item's id stands in."""
    item_id: str = change.txn.details["itemId"]
    row = change.work.unit.id(IdKey(change.txn.ils, "item", item_id))
    return event.fields.get("localBibId") or (row and row.bib_id) or item_id
