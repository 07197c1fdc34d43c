"""The sandbox Alma's bibs, holdings and items."""

from collections.abc import Collection, Iterable
from xml.etree.ElementTree import Element

from aiohttp import web
from aiohttp.typedefs import Handler
from attrs import Factory, define
from defusedxml.ElementTree import fromstring

from gateway.sandbox.alma import replies
from gateway.sandbox.alma.replies import AlmaError
from gateway.sandbox.library import Library
from gateway.sandbox.records import Item

HOLDING = "/bibs/{mms}/holdings/{holding}"
ITEM = HOLDING + "/items/{pid}"


@define
class Bib:
    """One that was made through the API. `holdings` gives each holding's barcodes."""

    xml: str
    title: str
    system_id: str
    holdings: dict[str, set[str]] = Factory(dict)


class Inventory:
    def __init__(self, library: Library, locations: Collection[str] | None) -> None:
        self.bibs: dict[str, Bib] = {}
        #: An item's holding by its pid, where that is not the made-up one. Set it to move an item.
        self.holding_ids: dict[str, str] = {}
        self.locations = locations
        self._library = library

    def routes(self) -> Iterable[tuple[str, str, Handler]]:
        return [
            ("GET", "/items", self._redirect),
            ("GET", ITEM, self._item),
            ("DELETE", ITEM, self._delete_item),
            ("GET", "/bibs", self._search),
            ("POST", "/bibs", self._create_bib),
            ("GET", "/bibs/{mms}", self._get_bib),
            ("DELETE", "/bibs/{mms}", self._delete_bib),
            ("GET", "/bibs/{mms}/holdings", self._holdings),
            ("POST", "/bibs/{mms}/holdings", self._create_holding),
            ("DELETE", HOLDING, self._delete_holding),
            ("POST", HOLDING + "/items", self._create_item),
        ]

    def holding_id(self, item: Item) -> str:
        return self.holding_ids.get(item.id, f"22{item.id}")

    def item_at(self, request: web.Request) -> Item:
        return self._library.item_by_id(request.match_info["pid"])

    def is_true_path(self, request: web.Request) -> bool:
        """An item can be read under any holding, but its lists and scans need the true one."""
        return request.match_info["holding"] == self.holding_id(self.item_at(request))

    def described(self, item: Item, with_due: bool = False) -> replies.Json:
        return replies.item(self._library, item, self.holding_id(item), with_due)

    async def _redirect(self, request: web.Request) -> web.Response:
        item = self._library.item(request.query["item_barcode"])
        path = ITEM.format(mms=item.bib_id, holding=self.holding_id(item), pid=item.id)
        location = request.url.with_path(request.path.removesuffix("/items") + path)
        return web.Response(status=302, headers={"Location": str(location)})

    async def _item(self, request: web.Request) -> web.Response:
        with_due = request.query.get("expand") == "due_date"
        return web.json_response(self.described(self.item_at(request), with_due))

    async def _create_bib(self, request: web.Request) -> web.Response:
        root, mms_id = await _marc(request, "bib"), self._library.new_id()
        title, system_id = _subfield(root, "245", "a"), _subfield(root, "035", "a")
        self.bibs[mms_id] = Bib(await request.text(), title, system_id)
        return web.json_response({"mms_id": mms_id})

    async def _get_bib(self, request: web.Request) -> web.Response:
        mms_id = request.match_info["mms"]
        stocked = any(item.bib_id == mms_id for item in self._library.items.values())
        xml = "<record/>" if stocked and mms_id not in self.bibs else self._bib(request).xml
        return web.json_response({"mms_id": mms_id, "anies": [xml]})

    async def _search(self, request: web.Request) -> web.Response:
        wanted = request.query["other_system_id"]
        found = [{"mms_id": id} for id, bib in self.bibs.items() if bib.system_id == wanted]
        return replies.page("bib", found)

    async def _holdings(self, request: web.Request) -> web.Response:
        return replies.page("holding", [{"holding_id": id} for id in self._bib(request).holdings])

    async def _create_holding(self, request: web.Request) -> web.Response:
        location = _subfield(await _marc(request, "holding"), "852", "c")
        if self.locations is not None and location not in self.locations:
            raise AlmaError("401664", f"The location {location} is not valid.")
        self._bib(request).holdings[holding_id := self._library.new_id()] = set()
        return web.json_response({"holding_id": holding_id})

    async def _create_item(self, request: web.Request) -> web.Response:
        bib, ids = self._bib(request), request.match_info
        barcodes = bib.holdings[ids["holding"]]
        barcode = (await request.json())["item_data"]["barcode"]
        item = self._library.create_item(barcode, bib.title, ids["mms"])
        barcodes.add(barcode)
        self.holding_ids[item.id] = ids["holding"]
        return web.json_response(self.described(item))

    async def _delete_item(self, request: web.Request) -> web.Response:
        item, library = self.item_at(request), self._library
        if item.barcode in library.loans or library.holds_of(item=item.barcode):
            raise AlmaError("401849", "Item delete errors: the item has a loan or a request.")
        library.remove_item(item.barcode)
        if bib := self.bibs.get(item.bib_id):
            holding_id = self.holding_ids.pop(item.id)
            bib.holdings[holding_id].discard(item.barcode)
            if request.query.get("holdings") == "delete" and not bib.holdings[holding_id]:
                del bib.holdings[holding_id]
            if request.query.get("bib") == "delete" and not bib.holdings:
                del self.bibs[item.bib_id]
        return web.Response(status=204)

    async def _delete_holding(self, request: web.Request) -> web.Response:
        holdings = self._bib(request).holdings
        if holdings[request.match_info["holding"]]:
            raise AlmaError("401849", "The holding has items.")
        del holdings[request.match_info["holding"]]
        return web.Response(status=204)

    async def _delete_bib(self, request: web.Request) -> web.Response:
        if self._bib(request).holdings:
            raise AlmaError("401849", "The record has inventory.")
        del self.bibs[request.match_info["mms"]]
        return web.Response(status=204)

    def _bib(self, request: web.Request) -> Bib:
        if (mms_id := request.match_info["mms"]) not in self.bibs:
            raise AlmaError("402203", f"Input parameters mmsId {mms_id} is not valid.")
        return self.bibs[mms_id]


async def _marc(request: web.Request, name: str) -> Element:
    if request.content_type != "application/xml":
        raise AlmaError("BAD_REQUEST", "Only XML is accepted here.")
    root: Element = fromstring(await request.read())
    if root.tag != name or len(root.findtext("record/leader", "")) != 24:
        raise AlmaError("BAD_REQUEST", f"The body is not a {name} with a MARC record.")
    return root


def _subfield(root: Element, tag: str, code: str) -> str:
    return root.findtext(f"record/datafield[@tag='{tag}']/subfield[@code='{code}']", "")
