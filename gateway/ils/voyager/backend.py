"""The back end for Voyager: holds and recalls over vxws, and the rest over SIP2 if it is set up."""

from datetime import datetime, time
from functools import partial

from attrs import evolve
from dateutil.relativedelta import relativedelta

from gateway.ils.interface import (
    NO_IDS,
    NO_ITEM,
    NO_PATRON,
    Answer,
    Call,
    Hold,
    Ids,
    Item,
    NoSuchHold,
    Patron,
    Refused,
    Unsupported,
    now,
)
from gateway.ils.sip2.backend import Sip2Ils
from gateway.ils.voyager import documents as xml
from gateway.ils.voyager.settings import VoyagerSettings
from gateway.ils.web.backend import WebIls
from gateway.ils.web.messages import Request

_XML = {"Content-Type": "text/xml; charset=UTF-8"}
_OVER_VXWS = ["place_hold", "cancel_hold", "recall"]


class VoyagerIls(WebIls):
    settings: VoyagerSettings

    def __init__(self, settings: VoyagerSettings, ids: Ids = NO_IDS) -> None:
        super().__init__(settings, ids)
        self._homedb = settings.patron_homedb or settings.dbkey

    async def probe(self) -> list[str]:
        call = Call(urgent=True)
        request = Request("GET", ("dbInfo",), {"option": "dbinfo"})
        async with self._web.turn(call):
            dbkey = await self._web.send(call, request, xml.read_dbkey)
        if dbkey and _bare(dbkey) != _bare(self.settings.dbkey):
            raise Refused(f"dbkey is {self.settings.dbkey}, but Voyager's database is {dbkey}")
        over_sip2 = await self.sip2.probe() if self.sip2 else []
        return list(dict.fromkeys(over_sip2 + _OVER_VXWS))

    async def place_hold(self, call: Call, hold: Hold) -> Answer:
        return await self._place(call, hold, "hold")

    async def recall(self, call: Call, hold: Hold) -> Answer:
        return await self._place(call, hold, "recall")

    async def cancel_hold(self, call: Call, hold: Hold) -> Answer:
        item_id, bib_id = await self._item_ids(call, hold)
        patron = await self._borrower(call, hold.patron)
        async with self._web.turn(call):
            listed = await self._listed(call, patron, item_id)
            if listed is None:
                raise NoSuchHold("Voyager lists no request on this item for the patron")
            key = f"{listed.dbkey or _bare(self.settings.dbkey)}|{listed.id}"
            query = {"patron_homedb": patron.homedb}
            request = Request("DELETE", (*_list_path(patron), key), query, writes=True)
            message = await self._web.send(call, request, xml.read_cancelled)
        return self._own_answer(message, AA=hold.patron, AB=hold.item, MA=bib_id, MJ=item_id)

    async def has_hold(self, call: Call, hold: Hold) -> bool | None:
        try:
            item_id, _ = await self._item_ids(call, hold)
            patron = await self._borrower(call, hold.patron)
            async with self._web.turn(call):
                return await self._listed(call, patron, item_id) is not None
        except Refused:
            return None

    async def has_loan(self, call: Call, patron: str, item: str) -> bool | None:
        return await self.sip2.has_loan(call, patron, item) if self.sip2 else None

    async def loans_of(self, call: Call, patron: str) -> list[str] | None:
        return await self.sip2.loans_of(call, patron) if self.sip2 else None

    async def item(self, call: Call, barcode: str) -> Item | None:
        return await self._over_sip2("look items up").item(call, barcode)

    async def patron(self, call: Call, barcode: str, pin: str | None = None) -> Patron | None:
        return await self._over_sip2("look patrons up").patron(call, barcode, pin)

    async def check_out(self, call: Call, patron: str, item: str) -> Answer:
        return await self._over_sip2("check items out").check_out(call, patron, item)

    async def check_out_until(self, call: Call, patron: str, item: str, due: datetime) -> Answer:
        return await self._over_sip2("check items out").check_out_until(call, patron, item, due)

    async def check_in(self, call: Call, item: str) -> Answer:
        return await self._over_sip2("check items in").check_in(call, item)

    async def renew(self, call: Call, patron: str, item: str, due: datetime | None) -> Answer:
        return await self._over_sip2("renew loans").renew(call, patron, item, due)

    async def create_record(
        self, call: Call, patron: str, barcode: str, title: str, author: str = ""
    ) -> Answer:
        sip2 = self._over_sip2("create records")
        return await sip2.create_record(call, patron, barcode, title, author)

    def _over_sip2(self, what: str) -> Sip2Ils:
        if self.sip2 is None:
            name = self.settings.name
            raise Unsupported(f"{name} cannot {what} without SIP2: ils.{name}.address is not set")
        return self.sip2

    async def _place(self, call: Call, hold: Hold, kind: xml.Kind) -> Answer:
        item_id, bib_id = await self._item_ids(call, hold)
        if not bib_id:
            raise Refused("The item's bib id is not known: import it in the bib_id column")
        patron = await self._borrower(call, hold.patron)
        query = {"patron": patron.id, "patron_homedb": patron.homedb}
        if patron.group:
            query["patron_group"] = patron.group
        get = Request("GET", ("record", bib_id, "items", item_id, kind), query)
        async with self._web.turn(call):
            form = await self._web.send(call, get, partial(xml.read_form, kind))
            pickup, expires = self._pickup(hold, form), self._expiry(hold, form)
            body = xml.write_request(
                kind,
                pickup,
                expires.astimezone(self.settings.timezone).date(),
                hold.note[: form.max_comment],
                form.dbkey or self.settings.dbkey,
            )
            put = evolve(get, method="PUT", body=body, headers=_XML, writes=True)
            message = await self._web.send(call, put, partial(xml.read_created, kind))
        fields = {"AA": hold.patron, "AB": hold.item, "BS": pickup, "MA": bib_id, "MJ": item_id}
        return evolve(self._own_answer(message, **fields), expires=expires)

    def _pickup(self, hold: Hold, form: xml.Form) -> str:
        pickup = hold.pickup or self.settings.default_pickup or form.default_pickup
        if pickup and (pickup in form.pickups or not form.pickups):
            return pickup
        problem = f"Voyager does not offer pickup at {pickup}" if pickup else "No pickup was named"
        offered = ", ".join(f"{code} ({name})" for code, name in form.pickups.items())
        raise Refused(f"{problem}. It offers: {offered or 'nothing'}")

    def _expiry(self, hold: Hold, form: xml.Form) -> datetime:
        if hold.expires:
            return hold.expires
        if form.last_day is None:
            return now(self.settings.timezone) + relativedelta(months=self.settings.hold_months)
        return datetime.combine(form.last_day, time(23, 59, 59), self.settings.timezone)

    async def _listed(self, call: Call, patron: xml.Borrower, item_id: str) -> xml.Listed | None:
        query = {"patron_homedb": patron.homedb, "view": "full"}
        listed = await self._web.send(
            call, Request("GET", _list_path(patron), query), xml.read_list
        )
        # The list spans a consortium's databases, each of which numbers its own items.
        ours, at_home = _bare(self.settings.dbkey), patron.homedb == self.settings.dbkey
        found = [
            entry
            for entry in listed
            if entry.item_id == item_id
            and (_bare(entry.dbkey) == ours or (entry.local and at_home))
        ]
        return min(found, key=lambda entry: entry.recall, default=None)

    async def _item_ids(self, call: Call, hold: Hold) -> tuple[str, str]:
        """The item's id and its bib id, which may be empty."""
        if hold.item_id and hold.bib_id:
            return hold.item_id, hold.bib_id
        item_id, bib_id = await self._ids.item_ids(hold.item) or ("", "")
        if self.sip2 and not (item_id and bib_id):
            item = await self.sip2.item(call, hold.item)
            if item is None and not item_id:
                raise Refused(NO_ITEM)
            if item and item.fields.get("AB", "").strip() == hold.item:
                item_id = item_id or item.fields.get("MJ", "").strip()
                bib_id = bib_id or item.fields.get("MA", "").strip()
        if not item_id:
            raise Refused("Voyager's id for the item is not known: use sip2-gateway import items")
        return item_id, bib_id or hold.bib_id

    async def _borrower(self, call: Call, barcode: str) -> xml.Borrower:
        if patron_id := await self._ids.patron_id(barcode):
            return xml.Borrower(patron_id, self._homedb)
        if self.sip2:
            patron = await self.sip2.patron(call, barcode)
            if patron is None:
                raise Refused(NO_PATRON)
            read = partial(xml.read_borrower, barcode)
            async with self._web.turn(call):
                for last_name in _last_names(patron.name):
                    body = xml.write_authentication(barcode, last_name)
                    request = Request("POST", ("AuthenticatePatronService",), {}, body, _XML)
                    if found := await self._web.send(call, request, read):
                        return evolve(found, homedb=found.homedb or self._homedb)
        raise Refused("Voyager's id for the patron is not known: use sip2-gateway import patrons")


def _list_path(patron: xml.Borrower) -> tuple[str, ...]:
    return "patron", patron.id, "circulationActions", "requests", "holds"


def _bare(dbkey: str) -> str:
    return dbkey.rpartition("@")[2]


def _last_names(name: str) -> list[str]:
    """What the last name may be, likeliest first. The order of words in AE is unconfirmed."""
    if "," in name:
        return [name.partition(",")[0].strip()]
    words = name.split()
    guesses = (words[-1:], words[:1], words[-2:], words[1:], words[:2])
    return list(dict.fromkeys(" ".join(guess) for guess in guesses if guess))
