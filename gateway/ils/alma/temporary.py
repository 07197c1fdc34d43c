"""Make and remove temporary records in Alma. Each is a bib, a holding and an item."""

from contextlib import suppress
from xml.etree.ElementTree import Element

from attrs import define

from gateway.ils.alma import records
from gateway.ils.alma.api import AlmaApi
from gateway.ils.alma.errors import AlmaRefused
from gateway.ils.alma.finder import Finder
from gateway.ils.alma.holds import marker
from gateway.ils.alma.records import Copy, Place, number, text
from gateway.ils.alma.settings import AlmaSettings
from gateway.ils.interface import Call, IlsError, NotSent, Refused, Unknown
from gateway.ils.web.messages import Garbled, Json, Reply, Request
from gateway.ils.web.plain_xml import add, document

_LONGEST_FIELD = 1000  # far below MARC's limit, whatever the characters


@define
class _HalfMade:
    mms_id: str
    holding_id: str = ""


class TemporaryRecords:
    def __init__(self, settings: AlmaSettings, api: AlmaApi, find: Finder) -> None:
        self._settings = settings
        self._api = api
        self._find = find
        self._half_made: dict[str, _HalfMade] = {}  # by barcode

    async def create(self, call: Call, barcode: str, title: str, author: str) -> Place:
        if await self._find.copy(call, barcode):
            raise Refused("Alma already has an item with this barcode")
        if barcode not in self._half_made:
            mms_id = await self._make(call, ("bibs",), _bib(barcode, title, author), "mms_id")
            self._half_made[barcode] = _HalfMade(mms_id)
            call = call.announced()
        try:
            return await self._finish(call, barcode)
        except NotSent as error:  # something has happened, which `recover` will deal with
            raise Unknown(f"A temporary record is half made: {error}") from None

    async def recover(self, call: Call, barcode: str) -> Copy | None:
        """After a lost `create`, finish what there is. None if nothing of it is left."""
        if found := await self._find.copy(call, barcode):
            self._half_made.pop(barcode, None)
            return found
        if not (half := self._half_made.get(barcode) or await self._search(call, barcode)):
            return None
        self._half_made[barcode] = half
        half.holding_id = half.holding_id or await self._holding_of(call, half.mms_id)
        try:
            await self._finish(call.announced(), barcode)
        except Unknown as error:
            raise NotSent(f"ILS Connection Failed: {error}") from None
        except Refused:
            pass  # it was cleared away, unless the lost write has made the item after all
        return await self._find.copy(call, barcode)

    async def remove(self, call: Call, barcode: str, mms_id: str, pid: str) -> None:
        if not (copy := await self._find.copy(call, barcode)):
            # Alma will not delete a bib that still has a holding.
            if mms_id and await self._is_marked(call, mms_id, barcode):
                await self._api.delete(call, ("bibs", mms_id))
            return
        place = copy.place
        as_made = mms_id in ("", place.mms_id) and pid in ("", place.pid)  # sites merge records
        if not (as_made and await self._is_marked(call, place.mms_id, barcode)):
            raise Refused("The record with this barcode is not one that the gateway made")
        if await self._find.loan(call, place):
            raise Refused("The temporary record is on loan")
        if await self._api.get(call, (*place.path, "requests"), _has_requests):
            raise Refused("The temporary record has a hold")
        await self._api.delete(call, place.path, {"holdings": "delete", "bib": "delete"})

    async def _finish(self, call: Call, barcode: str) -> Place:
        half, settings = self._half_made[barcode], self._settings
        path = ("bibs", half.mms_id, "holdings")
        item: Json = {
            "barcode": barcode,
            "physical_material_type": {"value": settings.temporary_material_type},
        }
        if settings.temporary_policy:
            item["policy"] = {"value": settings.temporary_policy}
        try:
            if not half.holding_id:
                holding = _holding(*settings.temporary_shelf)
                half.holding_id = await self._make(call, path, holding, "holding_id")
                call = call.announced()
            items = (*path, half.holding_id, "items")
            pid = await self._make(call, items, {"item_data": item}, "item_data", "pid")
        except Refused as refusal:
            left = await self._clear_away(call.announced(), barcode)
            raise Refused(f"{refusal}{left}") from None
        self._half_made.pop(barcode, None)
        self._find.remember(barcode, place := Place(half.mms_id, half.holding_id, pid))
        return place

    async def _clear_away(self, call: Call, barcode: str) -> str:
        """Returns a sentence for staff if something is left."""
        half = self._half_made.pop(barcode)
        try:
            copy = await self._find.copy(call, barcode)
            if copy and copy.place.mms_id == half.mms_id:  # a slow write of ours has made it
                return ""
            if half.holding_id:
                await self._api.delete(call, ("bibs", half.mms_id, "holdings", half.holding_id))
            await self._api.delete(call, ("bibs", half.mms_id))
        except IlsError:
            return f". The empty bib {half.mms_id} may be left in Alma"
        return ""

    async def _make(self, call: Call, path: tuple[str, ...], body: Json | bytes, *id: str) -> str:
        return await self._api.post(call, path, lambda made: number(text(made, *id)), body=body)

    async def _search(self, call: Call, barcode: str) -> _HalfMade | None:
        """The bib whose id was lost with a reply or a process. Without a search it is an orphan."""

        def read(page: Json) -> list[str]:
            return [number(text(bib, "mms_id")) for bib in records.entries(page, "bib")]

        with suppress(AlmaRefused):
            query = {"other_system_id": _system_id(barcode), "view": "brief"}
            for mms_id in await self._api.get(call, ("bibs",), read, query):
                if await self._is_marked(call, mms_id, barcode):
                    return _HalfMade(mms_id)
        return None

    async def _holding_of(self, call: Call, mms_id: str) -> str:
        def read(page: Json) -> str:
            ids = (number(text(each, "holding_id")) for each in records.entries(page, "holding"))
            return next(ids, "")

        try:
            return await self._api.get(call, ("bibs", mms_id, "holdings"), read)
        except AlmaRefused:
            return ""

    async def _is_marked(self, call: Call, mms_id: str, barcode: str) -> bool:
        """False also if there is no such bib."""

        def read(reply: Reply) -> bool:
            self._api.check(reply)
            if mms_id.encode() not in reply.body:
                raise Garbled("the reply is not the bib that was asked for")
            # The MARC comes as XML inside JSON, and neither changes a character of the marker.
            return marker(barcode).encode() in reply.body

        try:
            return await self._api.send(call, Request("GET", ("bibs", mms_id)), read)
        except AlmaRefused:
            return False


def _has_requests(page: Json) -> bool:
    return any(records.listed(page, "user_request"))


def _system_id(barcode: str) -> str:
    return f"(sip2-gateway){barcode}"


def _bib(barcode: str, title: str, author: str) -> bytes:
    root, record = _record("bib", "00000nam a22000005  4500")
    _field(record, "035", "  ", a=_system_id(barcode))
    if author:
        _field(record, "100", "1 ", a=author)
    _field(record, "245", "10" if author else "00", a=title or barcode)
    _field(record, "500", "  ", a=f"{marker(barcode)} Temporary record for a borrowed book.")
    return document(root)


def _holding(library: str, location: str) -> bytes:
    root, record = _record("holding", "00000nx  a22000001n 4500")
    _field(record, "852", "  ", b=library, c=location)
    return document(root)


def _record(name: str, leader: str) -> tuple[Element, Element]:
    root = Element(name)
    add(root, "suppress_from_publishing", "true")
    add(record := add(root, "record"), "leader", leader)
    return root, record


def _field(record: Element, tag: str, indicators: str, **subfields: str) -> None:
    field = add(record, "datafield", ind1=indicators[0], ind2=indicators[1])
    field.set("tag", tag)
    for code, value in subfields.items():
        add(field, "subfield", value[:_LONGEST_FIELD], code=code)
