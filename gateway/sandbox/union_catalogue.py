"""The sandbox central's union catalogue: it takes contributed records, and is strict about them."""

import asyncio
import binascii
import re
from base64 import b64decode
from collections.abc import Callable
from typing import Any, NamedTuple

import pymarc
from aiohttp import web

from gateway.sandbox.faults import Hook
from gateway.sandbox.web import misbehave

Json = dict[str, Any]
_STATUSES = ("Available", "On Loan", "Not Available", "Non-Lendable")
_NO_BIB = "No bib record found with specified recid"


class Contributed(NamedTuple):
    """A call from a gateway. The path is below /innreach/v2."""

    method: str
    path: str
    body: Any


class _Refused(Exception):
    def __init__(self, **error: object) -> None:
        self.error = error


class UnionCatalogue:
    """`bibs` and `items` hold each record as it was sent; an item also has its `bibId`.

    `calls` lists the writes that arrived. `refuse` maps an id to the words that turn it away.
    """

    def __init__(self, local_code: str) -> None:
        self.bibs: dict[str, Json] = {}
        self.items: dict[str, Json] = {}
        self.locations: dict[str, str] = {}
        self.item_types = {200: "Book", 201: "Video"}
        self.patron_types = {200: "Adult", 201: "Student"}
        self.servers = {
            local_code: {"elmw1": "Elmwood", "elmw2": "Elmwood East"},
            "rivrs": {"river": "Riverside", "hills": "Hillcrest"},
        }
        self.calls: list[Contributed] = []
        self.refuse: dict[str, str] = {}
        self.suspended = False
        self.delay = 0.0
        self.max_connections = 5
        self.most_at_once = 0
        self.fault: Hook[Contributed] | None = None
        self._at_once = 0

    def routes(self) -> list[tuple[str, str, Callable[[str, Json], Json | None]]]:
        return [
            ("POST", "/contribution/bib/{id}", self._put_bib),
            ("DELETE", "/contribution/bib/{id}", self._delete_bib),
            ("POST", "/contribution/items/{id}", self._put_items),
            ("DELETE", "/contribution/item/{id}", self._delete_item),
            ("POST", "/location/{id}", self._add_location),
            ("PUT", "/location/{id}", self._change_location),
            ("GET", "/contribution/{id:locations|itemtypes|localservers}", self._list),
            ("GET", "/circ/{id:patrontypes}", self._list),
        ]

    async def serve(
        self, request: web.Request, body: Json, action: Callable[[str, Json], Json | None]
    ) -> web.StreamResponse:
        call = Contributed(request.method, request.path.removeprefix("/innreach/v2"), body)
        if writes := call.method != "GET":
            self.calls.append(call)

        async def answer() -> web.Response:
            await asyncio.sleep(self.delay)
            try:
                if self._at_once > self.max_connections:
                    most = self.max_connections
                    raise _Refused(messages=[f"Only {most} connections allowed from this server"])
                if writes and self.suspended:
                    raise _Refused(reason="Contribution to this central is currently suspended")
                more = action(request.match_info["id"], body) or {}
            except _Refused as refusal:
                errors = [{"reason": "Request failed", **refusal.error}]
                return web.json_response({"status": "failed", "reason": "", "errors": errors})
            return web.json_response({"status": "ok", "reason": "success", "errors": [], **more})

        self._at_once += 1
        self.most_at_once = max(self.most_at_once, self._at_once)
        try:
            return await misbehave(request, self.fault(call) if self.fault else None, answer)
        finally:
            self._at_once -= 1

    def record(self, bib_id: str) -> pymarc.Record:
        return _read(self.bibs[bib_id]["marc21BibData"])

    def _put_bib(self, id: str, body: Json) -> None:
        try:
            tags = {field.tag for field in _read(body["marc21BibData"]).fields}
        except (KeyError, ValueError, binascii.Error, pymarc.PymarcException):
            raise _Refused(messages=["The MARC record cannot be read"]) from None
        faults = {
            self.refuse.get(id, ""): id in self.refuse,
            "The bibId is not valid": not re.fullmatch("[a-z0-9]{1,32}", id),
            "008 and 245 are required": not tags >= {"008", "245"},
            "itemCount must be 0 to 99": body.get("itemCount") not in range(100),
        }
        if found := [words for words, applies in faults.items() if applies]:
            raise _Refused(messages=found)
        self.bibs[id] = body

    def _delete_bib(self, id: str, _body: Json) -> None:
        if not self.bibs.pop(id, None):
            raise _Refused(messages=[_NO_BIB])
        self.items = {key: item for key, item in self.items.items() if item["bibId"] != id}

    def _put_items(self, id: str, body: Json) -> None:
        items = body.get("itemInfo") or []
        if id not in self.bibs:
            raise _Refused(messages=[_NO_BIB])
        if not 0 < len(items) <= 100:
            raise _Refused(messages=["itemInfo must have 1 to 100 items"])
        for item in items:
            if words := self._fault_of(item, id):
                raise _Refused(errors=[{"messages": words}])  # nested, and a string
        self.items |= {item["itemId"]: {**item, "bibId": id} for item in items}

    def _fault_of(self, item: Json, bib_id: str) -> str:
        id = str(item.get("itemId"))
        has_moved = self.items.get(id, {}).get("bibId", bib_id) != bib_id
        faults = {
            self.refuse.get(id, ""): id in self.refuse,
            f"statmsg=172:{bib_id}: Item is not linked to the specified local bib": has_moved,
            "The itemId is not valid": not re.fullmatch("[a-z0-9]{1,32}", id),
            "Unknown locationKey": item.get("locationKey") not in self.locations,
            "Unknown centralItemType": item.get("centralItemType") not in self.item_types,
            "Unknown itemCircStatus": item.get("itemCircStatus") not in _STATUSES,
            "The callNumber is too long": len(item.get("callNumber", "").encode()) > 128,
        }
        return next(filter(faults.get, faults), "")

    def _delete_item(self, id: str, _body: Json) -> None:
        if not self.items.pop(id, None):
            raise _Refused(messages=["No item record found with specified recid"])

    def _add_location(self, key: str, body: Json) -> None:
        if key in self.locations or key in self.refuse:
            raise _Refused(messages=[self.refuse.get(key, "The location exists already")])
        self.locations[key] = body["description"]

    def _change_location(self, key: str, body: Json) -> None:
        if key not in self.locations:
            raise _Refused(messages=["No such location"])
        self.locations[key] = body["description"]

    def _list(self, name: str, _body: Json) -> Json:
        servers = [
            {"localCode": code, "description": code, "agencyList": _listed("agencyCode", agencies)}
            for code, agencies in self.servers.items()
        ]
        return {
            "locations": {"locationList": _listed("locationKey", self.locations)},
            "itemtypes": {"itemTypeList": _listed("centralItemType", self.item_types)},
            "patrontypes": {"patronTypeList": _listed("centralPatronType", self.patron_types)},
            "localservers": {"localServerList": servers},
        }[name]


def _read(text: str) -> pymarc.Record:
    """With a reader that is not the gateway's own."""
    data = b64decode(text, validate=True)
    if int(data[:5]) != len(data):
        raise ValueError("the length is wrong")
    return pymarc.Record(data)


def _listed(key: str, described: dict[Any, str]) -> list[Json]:
    return [{key: code, "description": text} for code, text in described.items()]
