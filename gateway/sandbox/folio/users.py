"""The sandbox FOLIO's users, with their groups, blocks and PINs."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, time

from aiohttp import web

from gateway.sandbox.folio.conventions import Failure, Invalid, Json, Query, Uuids, made_up, stamp
from gateway.sandbox.library import Library
from gateway.sandbox.records import Patron, Refusal


class Users:
    """A patron whom the library has `blocked` has a manual block."""

    def __init__(self, library: Library) -> None:
        self._library = library
        self._ids, self._groups = Uuids(), Uuids()

    def id(self, barcode: str) -> str:
        return self._ids.of(self._library.patrons[barcode].id)

    def by_id(self, id: str) -> Patron:
        return self._library.patron_by_id(self._ids.number(id))

    def barcodes(self, ids: list[str]) -> Iterator[str]:
        for id in ids:
            with suppress(Refusal):
                yield self.by_id(id).barcode

    async def search(self, request: web.Request) -> web.Response:
        query, patrons = Query(request), self._library.patrons
        asked = query.values("barcode")
        barcodes = patrons if asked is None else {f(b) for b in asked for f in (str, str.upper)}
        return query.answer("users", (self._user(patrons[b]) for b in barcodes if b in patrons))

    async def group(self, request: web.Request) -> web.Response:
        id = request.match_info["id"]
        if (name := self._groups.number(id)) == id:
            raise Failure(404, "Not found")
        return web.json_response({"id": id, "group": name})

    async def manual_blocks(self, request: web.Request) -> web.Response:
        query = Query(request)
        blocks = (
            {"id": made_up(f"block {barcode}"), "userId": self.id(barcode), "desc": "For staff"}
            | dict.fromkeys(("borrowing", "renewals", "requests"), True)
            | {"patronMessage": "Please see the desk."}
            for barcode in self.barcodes(query.values("userId") or [])
            if self._library.patrons[barcode].blocked
        )
        return query.answer("manualblocks", blocks)

    async def automated_blocks(self, request: web.Request) -> web.Response:
        return web.json_response({"automatedPatronBlocks": []})

    async def verify_pin(self, request: web.Request) -> web.Response:
        body = await request.json()
        for barcode in self.barcodes([body["id"]]):
            if self._library.patrons[barcode].accepts(body["pin"]):
                return web.Response()
        raise Invalid("Pins do not match")

    def _user(self, patron: Patron) -> Json:
        first = patron.name.replace(patron.last_name, "", 1).strip(", ")
        user = {
            "id": self.id(patron.barcode),
            "barcode": patron.barcode,
            "active": True,  # FOLIO turns this off only some time after the expiry
            "patronGroup": self._groups.of(patron.type),
            "personal": {"lastName": patron.last_name, "firstName": first},
        }
        if patron.expires:
            user["expirationDate"] = stamp(datetime.combine(patron.expires, time.max, UTC))
        return user
