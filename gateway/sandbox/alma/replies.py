"""How the sandbox Alma writes its records and errors."""

from datetime import UTC
from typing import Any

from aiohttp import web

from gateway.sandbox.library import Library
from gateway.sandbox.records import Hold, Item, Loan, Patron, Status

Json = dict[str, Any]

_PROCESSES = {
    Status.ON_LOAN: "LOAN",
    Status.RECALLED: "LOAN",
    Status.ON_HOLD_SHELF: "HOLDSHELF",
    Status.IN_TRANSIT: "TRANSIT",
    Status.CLAIMED_RETURNED: "CLAIM_RETURNED_LOAN",
    Status.LOST: "LOST_LOAN",
    Status.MISSING: "MISSING",
}


class AlmaError(Exception):
    """Nearly everything that Alma refuses is a 400."""

    def __init__(self, code: str, message: str, status: int = 400) -> None:
        super().__init__(message)
        self.code = code
        self.status = status

    def as_json(self) -> web.Response:
        error = {"errorCode": self.code, "errorMessage": str(self), "trackingId": "E01-0"}
        body = {"errorsExist": True, "errorList": {"error": [error]}, "result": None}
        return web.json_response(body, status=self.status)

    def as_xml(self) -> web.Response:
        text = (
            '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>'
            '<web_service_result xmlns="http://com/exlibris/urm/general/xmlbeans">'
            f"<errorsExist>true</errorsExist><errorList><error><errorCode>{self.code}</errorCode>"
            f"<errorMessage>{self}</errorMessage></error></errorList></web_service_result>"
        )
        return web.Response(text=text, status=self.status, content_type="application/xml")


def primary_id(patron: Patron) -> str:
    return f"Net{patron.id}"


def page(name: str, entries: list[Json], total: int | None = None) -> web.Response:
    """An empty list lacks its array."""
    count = {"total_record_count": len(entries) if total is None else total}
    return web.json_response({name: entries, **count} if entries else count)


def item(library: Library, record: Item, holding_id: str, with_due: bool) -> Json:
    process, lent = _PROCESSES.get(record.status), library.loans.get(record.barcode)
    data = {
        "pid": record.id,
        "barcode": record.barcode,
        "base_status": {"value": "0" if process else "1"},
        "process_type": {"value": process} if process else {},
        "requested": bool(library.holds_of(item=record.barcode)),
        "library": {"value": "main", "desc": "Main"},
        "location": {"value": "stacks"},
    }
    return {
        "bib_data": {"mms_id": record.bib_id, "title": record.title},
        "holding_data": {"holding_id": holding_id, "call_number": record.call_number},
        "item_data": data | ({"due_date": _due(lent)} if lent and with_due else {}),
    }


def user(library: Library, patron: Patron, external: bool) -> Json:
    """An expired patron stays ACTIVE."""
    block = {"block_status": "ACTIVE", "block_description": {"desc": "Patron is blocked."}}
    card = {"value": patron.barcode, "id_type": {"value": "BARCODE"}, "status": "ACTIVE"}
    return {
        "primary_id": primary_id(patron),
        "full_name": patron.name,
        "user_group": {"value": patron.type},
        "account_type": {"value": "EXTERNAL" if external else "INTERNAL"},
        "status": {"value": "ACTIVE"},
        "expiry_date": patron.expires and f"{patron.expires}Z",
        "pin_number": patron.pin or "",
        "user_block": [block] if patron.blocked else [],
        "user_identifier": [card],
        "loans": {"value": len(library.loans_of(patron.barcode))},
        "requests": {"value": len(library.holds_of(patron.barcode))},
    }


def request(library: Library, hold: Hold, names_copy: bool) -> Json:
    record = library.items[hold.item]
    return {
        "request_id": hold.id,
        "request_type": "HOLD",
        "user_primary_id": primary_id(library.patrons[hold.patron]).lower(),
        "mms_id": record.bib_id,
        "request_status": "ON_HOLD_SHELF" if hold.ready else "NOT_STARTED",
        "pickup_location_library": hold.pickup,
        "comment": hold.note or None,
    } | ({"item_id": record.id, "barcode": record.barcode} if names_copy else {})


def loan(library: Library, lent: Loan) -> Json:
    record = library.items[lent.item]
    return {
        "loan_id": record.id,  # an item has one loan at a time
        "user_id": primary_id(library.patrons[lent.patron]),
        "item_barcode": lent.item,
        "due_date": _due(lent),
        "process_status": "RECALL" if record.status is Status.RECALLED else "NORMAL",
    }


def _due(lent: Loan) -> str:
    return lent.due.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")
