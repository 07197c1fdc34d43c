"""A sandbox Sierra's REST API: the calls that circulation needs."""

from collections.abc import Iterable
from datetime import UTC, date
from itertools import islice
from typing import TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler

from gateway.sandbox.library import Library
from gateway.sandbox.records import Hold, Loan, Patron, Reason, Refusal, Status
from gateway.sandbox.web import Tokens, WebIls

_T = TypeVar("_T")

_NOT_FOUND = {Reason.UNKNOWN_ITEM, Reason.UNKNOWN_PATRON, Reason.NO_HOLD}
_PATRON_PROBLEM = "There is a problem with your library record.  Please see a librarian."
_XCIRC = {
    Reason.NOT_HOLDABLE: "This record is not available",
    Reason.BLOCKED: _PATRON_PROBLEM,
    Reason.EXPIRED: _PATRON_PROBLEM,
    Reason.ALREADY_HELD: "Request denied - already on hold for or checked out to you.",
}
_STATUSES = {
    Status.ON_HOLD_SHELF: ("!", "ON HOLDSHELF"),
    Status.IN_TRANSIT: ("t", "IN TRANSIT"),
    Status.MISSING: ("m", "MISSING"),
    Status.LOST: ("$", "LOST AND PAID"),
    Status.CLAIMED_RETURNED: ("z", "CLMS RETD"),
}


class SandboxSierra(WebIls):
    """Sierra's API over a library. No list has more than `page_size` entries to a page."""

    base_path = "/iii/sierra-api/v6"

    def __init__(
        self,
        library: Library,
        *,
        client_key: str = "sierra-key",
        client_secret: str = "sierra-secret",
        page_size: int = 50,
        keep_log: bool = True,
    ) -> None:
        super().__init__(library, keep_log=keep_log)
        self.tokens = Tokens(client_key, client_secret, lifetime=3600)
        self.page_size = page_size
        #: The titles of the bibs that were made through the API, by id.
        self.bibs: dict[str, str] = {}
        self._notes: dict[str, list[str]] = {}

    def _routes(self) -> Iterable[tuple[str, str, Handler]]:
        return [
            ("POST", "/token", self._token),
            ("GET", "/patrons/find", self._find_patron),
            ("POST", "/patrons/checkout", self._checkout),
            ("POST", "/patrons/validate", self._validate),
            ("DELETE", "/patrons/holds/{id}", self._cancel_hold),
            ("POST", "/patrons/checkouts/{id}/renewal", self._renew),
            ("GET", "/patrons/{id}/holds", self._holds),
            ("POST", "/patrons/{id}/holds/requests", self._place_hold),
            ("GET", "/patrons/{id}/checkouts", self._patron_checkouts),
            ("POST", "/items/query", self._find_item),
            ("DELETE", "/items/checkouts/{barcode}", self._checkin),
            ("GET", "/items/{id}", self._item),
            ("GET", "/items/{id}/checkouts", self._item_checkouts),
            ("POST", "/items", self._create_item),
            ("POST", "/bibs", self._create_bib),
            ("GET", "/items", self._items_of_bib),
            ("DELETE", "/items/{id}", self._delete_item),
            ("DELETE", "/bibs/{id}", self._delete_bib),
        ]

    async def _answer(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path != f"{self.base_path}/token" and not self.tokens.admit(request):
            return _error(401, 123 if "Authorization" in request.headers else 113, "Unauthorized")
        try:
            return await handler(request)
        except web.HTTPException:
            return _error(404, 107, "Record not found")
        except Refusal as refusal:
            if refusal.reason in _NOT_FOUND:
                return _error(404, 107, "Record not found")
            return _xcirc(_XCIRC.get(refusal.reason, str(refusal)))
        except (LookupError, TypeError, ValueError):
            return _error(400, 115, "Invalid JSON", "JSON object missing field or bad value")

    async def _token(self, request: web.Request) -> web.Response:
        asked = (await request.post()).get("grant_type") == "client_credentials"
        grant = self.tokens.grant(request) if asked else None
        return web.json_response(grant) if grant else _error(401, 123, "Invalid grant")

    async def _find_patron(self, request: web.Request) -> web.Response:
        patron = self.library.patron(request.query["varFieldContent"])
        record = {
            "id": int(patron.id) if patron.id.isdigit() else patron.id,
            "names": [patron.name],
            "barcodes": [patron.barcode],
            "expirationDate": patron.expires and patron.expires.isoformat(),
            "patronType": int(patron.type) if patron.type.isdigit() else patron.type,
            "blockInfo": {"code": "b" if patron.blocked else "-"},
        }
        wanted = ["id", *request.query.get("fields", "").split(",")]
        return web.json_response({k: v for k, v in record.items() if k in wanted and v is not None})

    async def _validate(self, request: web.Request) -> web.Response:
        body = await request.json()
        if self.library.patron(body["barcode"]).accepts(body["pin"]):
            return web.Response(status=204)
        return _error(400, 108, "Invalid parameter", "Invalid parameter : Invalid barcode or PIN")

    async def _find_item(self, request: web.Request) -> web.Response:
        barcode = (await request.json())["expr"]["operands"][0]
        try:
            entries = [{"link": f"{self.url}/items/{self.library.item(barcode).id}"}]
        except Refusal:
            entries = []
        return web.json_response({"total": len(entries), "start": 0, "entries": entries})

    async def _item(self, request: web.Request) -> web.Response:
        item = self.library.item_by_id(request.match_info["id"])
        code, display = _STATUSES.get(item.status, ("-", "AVAILABLE"))
        status = {"code": code, "display": display}
        if loan := self.library.loans.get(item.barcode):
            status["duedate"] = _due(loan)
        return web.json_response(
            {
                "id": item.id,
                "deleted": False,
                "bibIds": [item.bib_id],
                "location": {"code": "main", "name": "Main Stacks"},
                "status": status,
                "barcode": item.barcode,
                "callNumber": item.call_number,
                "holdCount": len(self.library.holds_of(item=item.barcode)),
                "varFields": [{"content": note} for note in self._notes.get(item.id, ())],
            }
        )

    async def _place_hold(self, request: web.Request) -> web.Response:
        patron, body = self._patron(request), await request.json()
        if body["recordType"] != "i" or not isinstance(body["recordNumber"], int):
            raise TypeError("only item holds, by integer record number")
        needed_by = date.fromisoformat(body["neededBy"]) if "neededBy" in body else None
        try:
            item = self.library.item_by_id(str(body["recordNumber"]))
        except Refusal:
            return _xcirc("Bib record cannot be loaded")
        pickup, note = body["pickupLocation"], body.get("note", "")
        self.library.place_hold(patron.barcode, item.barcode, pickup, needed_by, note)
        return web.Response(status=204)

    async def _holds(self, request: web.Request) -> web.Response:
        holds = self.library.holds_of(self._patron(request).barcode)
        return self._page(request, len(holds), map(self._hold, self._slice(request, holds)))

    async def _cancel_hold(self, request: web.Request) -> web.Response:
        self.library.cancel_hold_by_id(request.match_info["id"])
        return web.Response(status=204)

    async def _checkout(self, request: web.Request) -> web.Response:
        body = await request.json()
        loan = self.library.checkout(body["patronBarcode"], body["itemBarcode"])
        return web.json_response(self._loan(loan))

    async def _renew(self, request: web.Request) -> web.Response:
        loan = self.library.loans.get(self.library.item_by_id(request.match_info["id"]).barcode)
        if loan is None:
            raise web.HTTPNotFound
        return web.json_response(self._loan(self.library.renew(loan.patron, loan.item)))

    async def _patron_checkouts(self, request: web.Request) -> web.Response:
        loans = self.library.loans_of(self._patron(request).barcode)
        return self._page(request, len(loans), map(self._loan, self._slice(request, loans)))

    async def _item_checkouts(self, request: web.Request) -> web.Response:
        loan = self.library.loans.get(self.library.item_by_id(request.match_info["id"]).barcode)
        return self._page(request, int(bool(loan)), [self._loan(loan)] if loan else [])

    async def _checkin(self, request: web.Request) -> web.Response:
        if not self.library.checkin(request.match_info["barcode"]).accepted:
            raise Refusal(Reason.NOT_ON_LOAN)
        return web.Response(status=204)

    async def _create_bib(self, request: web.Request) -> web.Response:
        bib_id = self.library.new_id()
        self.bibs[bib_id] = (await request.json())["titles"][0]
        return web.json_response({"link": f"{self.url}/bibs/{bib_id}"})

    async def _create_item(self, request: web.Request) -> web.Response:
        body = await request.json()
        bib_id = str(body["bibIds"][0])
        item = self.library.create_item(body["barcodes"][0], self.bibs[bib_id], bib_id)
        self._notes[item.id] = body.get("internalNotes", [])
        return web.json_response({"link": f"{self.url}/items/{item.id}"})

    async def _items_of_bib(self, request: web.Request) -> web.Response:
        items = self.library.items.values()
        found = [{"id": item.id} for item in items if item.bib_id == request.query["bibIds"]]
        if not found:
            raise web.HTTPNotFound
        return self._page(request, len(found), found)

    async def _delete_item(self, request: web.Request) -> web.Response:
        self.library.remove_item(self.library.item_by_id(request.match_info["id"]).barcode)
        return web.Response(status=204)

    async def _delete_bib(self, request: web.Request) -> web.Response:
        if self.bibs.pop(request.match_info["id"], None) is None:
            raise web.HTTPNotFound
        return web.Response(status=204)

    def _patron(self, request: web.Request) -> Patron:
        return self.library.patron_by_id(request.match_info["id"])

    def _slice(self, request: web.Request, records: Iterable[_T]) -> Iterable[_T]:
        start = int(request.query.get("offset", 0))
        size = min(int(request.query.get("limit", 50)), self.page_size)
        return islice(records, start, start + size)

    def _page(self, request: web.Request, total: int, entries: Iterable[object]) -> web.Response:
        start = int(request.query.get("offset", 0))
        return web.json_response({"total": total, "start": start, "entries": list(entries)})

    def _hold(self, hold: Hold) -> dict[str, object]:
        code, name = ("i", "Requested item ready for pickup.") if hold.ready else ("0", "on hold.")
        return {
            "id": f"{self.url}/patrons/holds/{hold.id}",
            "record": f"{self.url}/items/{self.library.items[hold.item].id}",
            "patron": f"{self.url}/patrons/{self.library.patrons[hold.patron].id}",
            "recordType": "i",
            "frozen": False,
            "pickupLocation": {"code": hold.pickup, "name": hold.pickup},
            "status": {"code": code, "name": name},
        } | ({"notNeededAfterDate": hold.expires.isoformat()} if hold.expires else {})

    def _loan(self, loan: Loan) -> dict[str, object]:
        # An item has one loan at a time, so its id can serve as the loan's.
        item_id = self.library.items[loan.item].id
        return {
            "id": f"{self.url}/patrons/checkouts/{item_id}",
            "patron": f"{self.url}/patrons/{self.library.patrons[loan.patron].id}",
            "item": f"{self.url}/items/{item_id}",
            "barcode": loan.item,
            "dueDate": _due(loan),
            "numberOfRenewals": loan.renewals,
        }


def _due(loan: Loan) -> str:
    return loan.due.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _xcirc(text: str) -> web.Response:
    return _error(500, 132, "XCirc error", f"XCirc error : {text}")


def _error(status: int, code: int, name: str, description: str | None = None) -> web.Response:
    body = {"code": code, "specificCode": 2 if code == 132 else 0, "httpStatus": status}
    words = {"name": name} | ({"description": description} if description else {})
    return web.json_response({**body, **words}, status=status)
