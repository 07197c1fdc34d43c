"""The sandbox FOLIO's requests. An open one is a hold in the library; closed ones are kept here."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from uuid import uuid4

from aiohttp import web

from gateway.sandbox.folio.conventions import Failure, Invalid, Json, Query, checked_id, made_up
from gateway.sandbox.folio.inventory import Inventory
from gateway.sandbox.folio.users import Users
from gateway.sandbox.library import Library
from gateway.sandbox.records import Hold, Item

_QUEUED = ("Paged", "Checked out", "Awaiting pickup", "In transit", "On order", "In process")
_ALLOWED = {
    "Page": ("Available", "Restricted"),
    "Hold": (*_QUEUED, "Restricted", "Missing"),
    "Recall": (*_QUEUED, "Restricted"),
}
_REASONS = {made_up(name): name for name in ("Patron Cancelled", "Item Not Available")}


class Requests:
    """`points` are the service points, by id."""

    def __init__(
        self, library: Library, users: Users, inventory: Inventory, points: Mapping[str, Json]
    ) -> None:
        self._library, self._users, self._inventory = library, users, inventory
        self._points = points
        self._records: dict[str, tuple[Json, Hold]] = {}
        self._ids: dict[str, str] = {}  # by the library's id of the hold

    def delete(self, id: str) -> None:
        """Leave no trace of a request, as a catalogue that cancels by deleting does."""
        self._library.cancel_hold_by_id(self._records.pop(id)[1].id)

    async def search(self, request: web.Request) -> web.Response:
        query = Query(request)
        if (ids := query.values("id")) is None:
            ids = [self._id(hold) for hold in self._holds(query)]
        return query.answer("requests", (self._shown(id) for id in ids if id in self._records))

    async def reasons(self, request: web.Request) -> web.Response:
        reasons = ({"id": id, "name": name} for id, name in _REASONS.items())
        return Query(request).answer("cancellationReasons", reasons)

    async def post(self, request: web.Request) -> web.Response:
        return web.json_response(
            self._create({"id": str(uuid4())} | await request.json()), status=201
        )

    async def put(self, request: web.Request) -> web.Response:
        id, body = request.match_info["id"], await request.json()
        if id not in self._records:
            self._create(body | {"id": id})
            return web.Response(status=204)
        record, hold = self._records[id]
        if hold.id not in self._library.holds:
            raise Invalid("Cannot edit a closed request", "REQUEST_ALREADY_CLOSED")
        if body.get("patronComments") != record.get("patronComments"):
            raise Invalid("Patron comments are not allowed to change")
        if body.get("cancellationReasonId") not in (None, *_REASONS):
            raise Failure(400, "Cannot set request.cancellationreasonid: it does not exist")
        if body["status"] == "Closed - Cancelled":
            self._library.cancel_hold_by_id(hold.id)
            record["status"] = body["status"]
            if hold.ready:  # it stays where it is until somebody checks it in
                self._inventory.statuses.setdefault(hold.item, "Awaiting pickup")
        return web.Response(status=204)

    def _create(self, body: Json) -> Json:
        id, kind = checked_id(body), body["requestType"]
        patron = self._users.by_id(body["requesterId"]).barcode
        item = self._inventory.by_id(body["itemId"])
        self._validate(body, patron, item)
        if id in self._records:
            if kind == "Page":  # FOLIO pages the item before it tries to store the request
                self._inventory.statuses[item.barcode] = "Paged"
            raise Invalid(f"id value already exists in table request: {id}")
        expiry = body.get("requestExpirationDate")
        hold = self._library.place_hold(
            patron,
            item.barcode,
            self._points[body["pickupServicePointId"]]["code"],
            datetime.fromisoformat(expiry).date() if expiry else None,
            body.get("patronComments", ""),
            recall=kind == "Recall" and item.barcode in self._library.loans,
        )
        self._records[id], self._ids[hold.id] = (body, hold), id
        return self._shown(id)

    def _validate(self, body: Json, patron: str, item: Item) -> None:
        kind, loan = body["requestType"], self._library.loans.get(item.barcode)
        if not body.items() >= self._inventory.parents(item).items():
            raise Invalid("Cannot create a request whose item is not in its holdings and instance")
        if self._library.holds_of(patron, item.barcode):
            text = "This requester already has an open request for this item"
            raise Invalid(text, "ITEM_ALREADY_REQUESTED")
        if loan and loan.patron == patron:
            text = "This requester already has this item on loan"
            raise Invalid(text, "REQUESTER_ALREADY_HAS_THIS_ITEM_ON_LOAN")
        if not self._points.get(body["pickupServicePointId"], {}).get("pickupLocation"):
            text = "Service point is not a pickup location"
            raise Invalid(text, "SERVICE_POINT_IS_NOT_PICKUP_LOCATION")
        if not item.holdable or self._inventory.status(item) not in _ALLOWED[kind]:
            text = f"{kind} requests are not allowed for this patron and item combination"
            raise Invalid(text, "REQUEST_NOT_ALLOWED_FOR_PATRON_ITEM_COMBINATION")

    def _holds(self, query: Query) -> Iterable[Hold]:
        holds_of = self._library.holds_of
        if (ids := query.values("itemId")) is not None:
            return [hold for item in self._inventory.barcodes(ids) for hold in holds_of(item=item)]
        if (ids := query.values("requesterId")) is not None:
            return [hold for patron in self._users.barcodes(ids) for hold in holds_of(patron)]
        return holds_of()

    def _id(self, hold: Hold) -> str:
        """A hold that was placed in the library itself gets its record when first seen."""
        if hold.id not in self._ids:
            id = self._ids[hold.id] = str(uuid4())
            record = {
                "id": id,
                "requestType": "Recall" if hold.recall else "Hold",
                "requestLevel": "Item",
                "requestDate": "2026-01-01T00:00:00.000+00:00",
                "fulfillmentPreference": "Hold Shelf",
                "requesterId": self._users.id(hold.patron),
                "itemId": self._inventory.id(hold.item),
                **self._inventory.parents(self._library.items[hold.item]),
            }
            self._records[id] = record, hold
        return self._ids[hold.id]

    def _shown(self, id: str) -> Json:
        record, hold = self._records[id]
        if hold.id not in self._library.holds:
            return {"status": "Closed - Filled"} | record
        on_its_way = self._inventory.statuses.get(hold.item) == "In transit"
        stage = "In transit" if on_its_way else "Awaiting pickup"
        return record | {
            "status": f"Open - {stage if hold.ready else 'Not yet filled'}",
            "position": list(self._library.holds_of(item=hold.item)).index(hold) + 1,
            "item": {"barcode": hold.item, "callNumber": None},
        }
