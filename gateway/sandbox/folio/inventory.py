"""The sandbox FOLIO's instances, holdings and items."""

from collections.abc import Iterator
from contextlib import suppress

from aiohttp import web

from gateway.sandbox.folio.conventions import Failure, Invalid, Json, Query, Uuids, checked_id
from gateway.sandbox.library import Library
from gateway.sandbox.records import Item, Refusal, Status

_STATUSES = {
    Status.ON_LOAN: "Checked out",
    Status.RECALLED: "Checked out",
    Status.ON_HOLD_SHELF: "Awaiting pickup",
    Status.IN_TRANSIT: "In transit",
    Status.CLAIMED_RETURNED: "Claimed returned",
    Status.LOST: "Declared lost",
    Status.MISSING: "Missing",
}


class Inventory:
    """`instances` and `holdings` are those that were posted, by id."""

    def __init__(self, library: Library) -> None:
        self._library = library
        self._ids = Uuids()
        self._holdings_of: dict[str, str] = {}  # for each posted item
        self.instances: dict[str, Json] = {}
        self.holdings: dict[str, Json] = {}
        #: By barcode: a status that the library cannot express. A checkin or checkout clears it.
        self.statuses: dict[str, str] = {}

    def id(self, barcode: str) -> str:
        return self._ids.of(self._library.items[barcode].id)

    def by_id(self, id: str) -> Item:
        return self._library.item_by_id(self._ids.number(id))

    def barcodes(self, ids: list[str]) -> Iterator[str]:
        for id in ids:
            with suppress(Refusal):
                yield self.by_id(id).barcode

    def status(self, item: Item) -> str:
        idle = "Paged" if self._library.holds_of(item=item.barcode) else "Available"
        return self.statuses.get(item.barcode) or _STATUSES.get(item.status, idle)

    def parents(self, item: Item) -> Json:
        holdings_id = self._holdings_of.get(item.id) or self._ids.of(f"holdings {item.bib_id}")
        return {"holdingsRecordId": holdings_id, "instanceId": self._ids.of(item.bib_id)}

    def record(self, item: Item) -> Json:
        return {
            "id": self.id(item.barcode),
            "barcode": item.barcode,
            "holdingsRecordId": self.parents(item)["holdingsRecordId"],
            "title": item.title,
            "status": {"name": self.status(item)},
            "effectiveLocation": {"name": "Main Stacks"},
            "effectiveCallNumberComponents": {"callNumber": item.call_number or None},
            "materialType": {"name": "book"},
        }

    async def search(self, request: web.Request) -> web.Response:
        query, items = Query(request), self._library.items
        if (ids := query.values("id")) is not None:
            barcodes = set(self.barcodes(ids))
        elif (asked := query.values("barcode")) is not None:
            barcodes = {spell(barcode) for barcode in asked for spell in (str, str.upper)}
        else:
            barcodes = set(items)
        return query.answer("items", (self.record(items[b]) for b in barcodes if b in items))

    async def get_instance(self, request: web.Request) -> web.Response:
        return web.json_response(_found(self.instances, request))

    async def get_holdings(self, request: web.Request) -> web.Response:
        id = request.match_info["id"]
        kind, _, bib_id = self._ids.number(id).partition(" ")
        if kind == "holdings":
            return web.json_response({"id": id, "instanceId": self._ids.of(bib_id)})
        return web.json_response(_found(self.holdings, request))

    async def post_instance(self, request: web.Request) -> web.Response:
        body = await request.json()
        _require(body, "source", "title", "instanceTypeId")
        return _keep(self.instances, body, "instance")

    async def post_holdings(self, request: web.Request) -> web.Response:
        body = await request.json()
        _require(body, "sourceId", "permanentLocationId")
        if body["instanceId"] not in self.instances:
            raise Invalid("Cannot set holdings_record.instanceid: it does not exist in instance.id")
        return _keep(self.holdings, body, "holdings_record")

    async def post_item(self, request: web.Request) -> web.Response:
        body = await request.json()
        _require(body, "status", "materialType", "permanentLoanType")
        id, barcode = checked_id(body), body["barcode"]
        if barcode in self._library.items:
            raise Failure(400, f"Barcode must be unique, {barcode} is already assigned")
        if not (holdings := self.holdings.get(body["holdingsRecordId"])):
            raise Invalid("Cannot set item.holdingsrecordid: it does not exist")
        instance = self.instances[holdings["instanceId"]]
        item = self._library.create_item(barcode, instance["title"], instance["id"], id=id)
        self._holdings_of[id] = holdings["id"]
        return web.json_response(self.record(item), status=201)

    async def delete_item(self, request: web.Request) -> web.Response:
        id = request.match_info["id"]
        for barcode in self.barcodes([id]):
            self._library.remove_item(barcode)
            self.statuses.pop(barcode, None)
            self._holdings_of.pop(id, None)
            return web.Response(status=204)
        raise Failure(404, "Not found")

    async def delete_holdings(self, request: web.Request) -> web.Response:
        if _found(self.holdings, request)["id"] in self._holdings_of.values():
            raise Failure(400, "Cannot delete holdings_record: id is still referenced from item")
        del self.holdings[request.match_info["id"]]
        return web.Response(status=204)

    async def delete_instance(self, request: web.Request) -> web.Response:
        id = _found(self.instances, request)["id"]
        if any(holdings["instanceId"] == id for holdings in self.holdings.values()):
            raise Failure(400, "Cannot delete instance: id is still referenced from holdings")
        del self.instances[id]
        return web.Response(status=204)


def _found(table: dict[str, Json], request: web.Request) -> Json:
    if request.match_info["id"] not in table:
        raise Failure(404, "Not found")
    return table[request.match_info["id"]]


def _require(body: Json, *names: str) -> None:
    if missing := [name for name in names if not body.get(name)]:
        raise Invalid(f"{missing[0]} must not be null")


def _keep(table: dict[str, Json], body: Json, name: str) -> web.Response:
    if checked_id(body) in table:
        raise Invalid(f"id value already exists in table {name}: {body['id']}")
    table[body["id"]] = body
    return web.json_response(body, status=201)
