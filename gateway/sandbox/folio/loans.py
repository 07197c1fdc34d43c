"""The sandbox FOLIO's loans: checkout, checkin, renewal and claims."""

from collections.abc import Iterable, Mapping

from aiohttp import web

from gateway.sandbox.folio.conventions import Failure, Invalid, Json, Query, stamp
from gateway.sandbox.folio.inventory import Inventory
from gateway.sandbox.folio.users import Users
from gateway.sandbox.library import Library
from gateway.sandbox.records import Item, Loan, Reason, Refusal, Status


class Loans:
    """An item has one open loan at a time, so its id serves as the loan's."""

    def __init__(
        self, library: Library, users: Users, inventory: Inventory, points: Mapping[str, Json]
    ) -> None:
        self._library, self._users, self._inventory = library, users, inventory
        self._points = points

    async def search(self, request: web.Request) -> web.Response:
        query = Query(request)
        return query.answer("loans", map(self._record, self._loans(query)))

    async def check_out(self, request: web.Request) -> web.Response:
        body = await request.json()
        self._desk(body)
        item, patron = self._item(body), self._library.patron(body["userBarcode"])
        if item.barcode in self._library.loans:  # even to this patron
            raise Invalid(
                "Cannot check out item that already has an open loan", "ITEM_HAS_OPEN_LOAN"
            )
        try:
            loan = self._library.checkout(patron.barcode, item.barcode)
        except Refusal as refusal:
            if refusal.reason is not Reason.HELD_FOR_ANOTHER:
                raise
            raise Invalid(
                f"{item.title} (Barcode: {item.barcode}) cannot be checked out to user"
                f" {patron.name} because it has been requested by another patron"
            ) from None
        self._inventory.statuses.pop(item.barcode, None)
        return web.json_response(self._record(loan), status=201)

    async def check_in(self, request: web.Request) -> web.Response:
        body = await request.json()
        desk, item = self._desk(body), self._item(body)
        if "checkInDate" not in body:
            raise Invalid("Checkin request must have a check in date")
        if item.status is Status.CLAIMED_RETURNED and "claimedReturnedResolution" not in body:
            raise Invalid("Item is claimed returned, a resolution is required to check in")
        _, loan, hold = self._library.checkin(item.barcode)
        self._inventory.statuses.pop(item.barcode, None)
        if hold and hold.pickup not in ("", desk):
            self._inventory.statuses[item.barcode] = "In transit"
        ended = {"loan": self._record(loan) | {"status": {"name": "Closed"}}} if loan else {}
        return web.json_response({"item": self._inventory.record(item), **ended})

    async def renew(self, request: web.Request) -> web.Response:
        body = await request.json()
        item = self._item(body)
        if item.barcode not in self._library.loans:
            raise Failure(500, f"More than one open loan for item {item.barcode}")
        if item.status is Status.RECALLED:
            raise Invalid("items cannot be renewed when there is an active recall request")
        loan = self._library.renew(body["userBarcode"], item.barcode)
        return web.json_response(self._record(loan))

    async def claim_returned(self, request: web.Request) -> web.Response:
        if "itemClaimedReturnedDateTime" not in await request.json():
            raise Invalid("Item claimed returned date is a required field")
        self._library.claim_returned(self._inventory.by_id(request.match_info["id"]).barcode)
        return web.Response(status=204)

    def _desk(self, body: Json) -> str:
        if body["servicePointId"] not in self._points:
            raise Invalid("Service point does not exist")
        return str(self._points[body["servicePointId"]]["code"])

    def _item(self, body: Json) -> Item:
        if body["itemBarcode"] not in self._library.items:
            raise Invalid(f"No item with barcode {body['itemBarcode']} exists")
        return self._library.items[body["itemBarcode"]]

    def _loans(self, query: Query) -> Iterable[Loan]:
        library = self._library
        if (ids := query.values("itemId")) is not None:
            return filter(None, map(library.loans.get, self._inventory.barcodes(ids)))
        if (ids := query.values("userId")) is not None:
            return [
                loan for patron in self._users.barcodes(ids) for loan in library.loans_of(patron)
            ]
        return library.loans.values()

    def _record(self, loan: Loan) -> Json:
        item_id = self._inventory.id(loan.item)
        return {
            "id": item_id,
            "itemId": item_id,
            "userId": self._users.id(loan.patron),
            "status": {"name": "Open"},
            "dueDate": stamp(loan.due),
            "renewalCount": loan.renewals,
            "item": self._inventory.record(self._library.items[loan.item]),
        }
