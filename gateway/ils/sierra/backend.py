"""The back end for Sierra's REST API."""

from contextlib import suppress
from datetime import datetime
from functools import partial

from attrs import evolve

from gateway.ils.interface import (
    NO_IDS,
    NO_ITEM,
    NO_PATRON,
    NOT_ON_LOAN,
    Answer,
    Call,
    Hold,
    Ids,
    Item,
    NoSuchHold,
    NotOnLoan,
    NotSent,
    Patron,
    Refused,
    Unknown,
)
from gateway.ils.sierra import records
from gateway.ils.sierra.api import CirculationRefused, NoRecord, SierraApi
from gateway.ils.sierra.records import links_to, record_id
from gateway.ils.sierra.settings import SierraSettings
from gateway.ils.sierra.temporary import TemporaryRecords
from gateway.ils.web.backend import WebIls
from gateway.ils.web.dates import moment
from gateway.ils.web.messages import Json

_PATRON_FIELDS = (
    "id,names,barcodes,expirationDate,blockInfo,autoBlockInfo,patronType,emails,deleted"
)


class SierraIls(WebIls):
    """Sierra finds records by barcode itself, so it needs no imported ids."""

    settings: SierraSettings

    def __init__(self, settings: SierraSettings, ids: Ids = NO_IDS) -> None:
        super().__init__(settings, ids)
        self._api = SierraApi(settings, self._web)
        self._temporary = TemporaryRecords(settings, self._api)

    async def probe(self) -> list[str]:
        call = Call(urgent=True)
        async with self._web.turn(call):
            await self._api.token.renew(call)
        return [
            *("item", "patron", "place_hold", "cancel_hold"),
            *("check_out", "check_in", "renew", "create_record"),
            *(["remove_record"] if self.abilities.removes_records else []),
        ]

    async def item(self, call: Call, barcode: str) -> Item | None:
        async with self._web.turn(call):
            return await self._item(call, barcode)

    async def patron(self, call: Call, barcode: str, pin: str | None = None) -> Patron | None:
        async with self._web.turn(call):
            found = await self._patron(call, barcode)
            if found is None:
                return None
            patron_id, patron = found
            counts = {}
            for name, path in (("hold", "holds"), ("charged", "checkouts")):
                with suppress(Refused):  # a key may lack the right to ask
                    counts[name] = await self._api.count(call, "patrons", patron_id, path)
            pin_ok = await self._check_pin(call, barcode, pin) if pin else None
            return evolve(patron, counts=counts, pin_ok=pin_ok)

    async def has_hold(self, call: Call, hold: Hold) -> bool | None:
        async with self._web.turn(call):
            try:
                return await self._find_hold(call, hold) is not None
            except Refused:
                return None

    async def has_loan(self, call: Call, patron: str, item: str) -> bool | None:
        async with self._web.turn(call):
            try:
                return await self._find_loan(call, patron, item) is not None
            except Refused:
                return None

    async def place_hold(self, call: Call, hold: Hold) -> Answer:
        async with self._web.turn(call):
            patron_id = await self._patron_id(call, hold.patron)
            item_id = await self._held_item_id(call, hold)
            pickup = hold.pickup or self.settings.default_pickup
            body: Json = {"recordType": "i", "recordNumber": int(item_id), "pickupLocation": pickup}
            if hold.expires:
                needed_by = hold.expires.astimezone(self.settings.timezone)
                body["neededBy"] = needed_by.date().isoformat()
            if hold.note:
                body["note"] = hold.note
            try:
                await self._write(
                    call, "POST", "patrons", patron_id, "holds", "requests", body=body
                )
            except CirculationRefused as refusal:
                if "already been sent" in str(refusal):  # one is under way; the list will tell
                    raise Unknown(str(refusal)) from None
                raise
        answer = self._own_answer("Request placed.", AA=hold.patron, AB=hold.item, BS=pickup)
        return evolve(answer, expires=hold.expires)

    async def cancel_hold(self, call: Call, hold: Hold) -> Answer:
        async with self._web.turn(call):
            hold_id = await self._find_hold(call, hold)
            if hold_id is None:
                raise NoSuchHold("Sierra lists no hold on this item for the patron")
            try:
                # Never /patrons/{id}/holds, which would cancel every hold of the patron.
                await self._write(call, "DELETE", "patrons", "holds", hold_id)
            except NoRecord:
                raise NoSuchHold("The hold ended in Sierra just before the cancellation") from None
        return self._own_answer("Request cancelled.", AA=hold.patron, AB=hold.item)

    async def check_out(self, call: Call, patron: str, item: str) -> Answer:
        body = {"patronBarcode": patron, "itemBarcode": item}
        async with self._web.turn(call):
            try:
                loan = await self._write(call, "POST", "patrons", "checkout", body=body)
            except NoRecord as refusal:
                raise Refused(f"Sierra does not know the patron or the item: {refusal}") from None
            due = await self._due(call, loan, item)
        return evolve(self._own_answer("Checkout successful.", AA=patron, AB=item), due=due)

    async def renew(self, call: Call, patron: str, item: str, due: datetime | None) -> Answer:
        async with self._web.turn(call):
            loan_id = await self._find_loan(call, patron, item)
            if loan_id is None:
                raise Refused("The item is not checked out to this patron")
            loan = await self._write(call, "POST", "patrons", "checkouts", loan_id, "renewal")
            due = await self._due(call, loan, item)
        answer = self._own_answer("Renewal successful.", AA=patron, AB=item)
        return evolve(answer, due=due, flags={"renewal": True})

    async def check_in(self, call: Call, item: str) -> Answer:
        async with self._web.turn(call):
            before = await self._item(call, item)
            if before is None:
                raise Refused(NO_ITEM)
            try:
                await self._write(call, "DELETE", "items", "checkouts", item)
            except (CirculationRefused, NoRecord) as refusal:
                if before.status in NOT_ON_LOAN and before.due is None:
                    raise NotOnLoan(str(refusal)) from None
                raise
        return self._own_answer("Checkin successful.", **before.fields)

    async def record_was_made(self, call: Call, barcode: str) -> Item | None:
        """Sierra makes a record in two steps, and indexes its barcode later."""
        return await self.item(call, barcode)

    async def create_record(
        self, call: Call, patron: str, barcode: str, title: str, author: str = ""
    ) -> Answer:
        async with self._web.turn(call):
            # Sierra would give the barcode to a second item, and neither could then be found.
            if await self._item(call, barcode):
                raise Refused("Sierra already has an item with this barcode")
            bib_id, item_id = await self._temporary.create(call, barcode, title, author)
        return self._own_answer("Create Bib successful.", AB=barcode, MA=bib_id, MJ=item_id)

    async def remove_record(self, call: Call, barcode: str, bib_id: str, item_id: str) -> Answer:
        if not self.abilities.removes_records:
            raise self._cannot("remove records")
        async with self._web.turn(call):
            await self._temporary.remove(call, bib_id, item_id)
        return self._own_answer("Record removed.", AB=barcode)

    async def _write(self, call: Call, method: str, *path: str, body: Json | None = None) -> Json:
        return await self._api.request(call, method, *path, body=body, writes=True, read=dict)

    async def _check_pin(self, call: Call, barcode: str, pin: str) -> bool:
        body = {"barcode": barcode, "pin": pin}
        try:
            await self._api.request(call, "POST", "patrons", "validate", body=body, read=dict)
        except Refused:
            return False
        return True

    async def _patron(self, call: Call, barcode: str) -> tuple[str, Patron] | None:
        read = partial(records.patron, barcode, self.settings.timezone)
        query = {"varFieldTag": "b", "varFieldContent": barcode, "fields": _PATRON_FIELDS}
        try:
            return await self._api.request(call, "GET", "patrons", "find", query=query, read=read)
        except NoRecord:
            return None

    async def _patron_id(self, call: Call, barcode: str) -> str:
        found = await self._patron(call, barcode)
        if found is None:
            raise Refused(NO_PATRON)
        return found[0]

    async def _item_id(self, call: Call, barcode: str) -> str | None:
        body = {
            "target": {"record": {"type": "item"}, "field": {"tag": "b"}},
            "expr": {"op": "equals", "operands": [barcode, ""]},
        }
        query = {"offset": "0", "limit": "2"}
        try:
            return await self._api.request(
                call, "POST", "items", "query", query=query, body=body, read=records.only_item_id
            )
        except NoRecord:
            return None

    async def _held_item_id(self, call: Call, hold: Hold) -> str:
        # A record made a moment ago may not be in the barcode index yet.
        item_id = hold.item_id if hold.item_id.isdecimal() else await self._item_id(call, hold.item)
        if item_id is None:
            raise Refused(NO_ITEM)
        return item_id

    async def _item(self, call: Call, barcode: str) -> Item | None:
        item_id = await self._item_id(call, barcode)
        if item_id is None:
            return None
        read = partial(records.item, barcode, self.settings.timezone)
        try:
            return await self._api.request(call, "GET", "items", item_id, read=read)
        except NoRecord:
            return None

    async def _find_hold(self, call: Call, hold: Hold) -> str | None:
        patron_id = await self._patron_id(call, hold.patron)
        item_id = await self._held_item_id(call, hold)
        return await self._api.search(
            call,
            *("patrons", patron_id, "holds"),
            match=lambda entry: records.is_hold_on(entry, item_id),
            read=lambda entry: record_id(entry["id"]),
        )

    async def _find_loan(self, call: Call, patron: str, item: str) -> str | None:
        patron_id = await self._patron_id(call, patron)
        item_id = await self._item_id(call, item)
        if item_id is None:
            raise Refused(NO_ITEM)

        def is_theirs(loan: Json) -> bool:
            if "patron" not in loan:
                raise Refused("Sierra does not say who has the item")
            return links_to(loan["patron"], patron_id)

        return await self._api.search(
            call,
            *("items", item_id, "checkouts"),
            match=is_theirs,
            read=lambda loan: record_id(loan["id"]),
        )

    async def _due(self, call: Call, loan: Json, barcode: str) -> datetime | None:
        """The due date of a loan just made. The loan stands even if this cannot be learnt."""
        if due := moment(loan.get("dueDate"), self.settings.timezone):
            return due
        try:
            item = await self._item(call, barcode)
        except (NotSent, Refused):
            return None
        return item.due if item else None
