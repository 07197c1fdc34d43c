"""The back end for FOLIO's REST API."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime

from attrs import evolve

from gateway.ils.folio import cql
from gateway.ils.folio.api import FolioApi
from gateway.ils.folio.checks import Checks
from gateway.ils.folio.errors import Forbidden
from gateway.ils.folio.finder import LOANS, REQUESTS, Finder
from gateway.ils.folio.holds import Holds
from gateway.ils.folio.records import Copy, stamp, text
from gateway.ils.folio.settings import FolioSettings
from gateway.ils.folio.temporary import TemporaryRecords
from gateway.ils.interface import (
    NO_IDS,
    Answer,
    Call,
    Finding,
    Hold,
    Ids,
    Item,
    NotSent,
    Patron,
    Refused,
)
from gateway.ils.web.backend import WebIls
from gateway.ils.web.dates import moment
from gateway.ils.web.messages import Json

_CLAIMED = "Claimed returned"
# SIP2's alert types, by the status that a checkin leaves.
_ALERTS = {"Awaiting pickup": "01", "Awaiting delivery": "02", "In transit": "04"}


class FolioIls(WebIls):
    """FOLIO finds records by barcode itself, so it needs no imported ids."""

    settings: FolioSettings

    def __init__(self, settings: FolioSettings, ids: Ids = NO_IDS) -> None:
        super().__init__(settings, ids)
        self._api = FolioApi(settings, self._web)
        self._find = Finder(self._api)
        self._checks = Checks(settings, self._api, self._find)
        self._holds = Holds(settings, self._api, self._find)
        self._temporary = TemporaryRecords(settings, self._api, self._find)

    async def probe(self) -> list[str]:
        call = Call(urgent=True)
        async with self._web.turn(call):
            await self._api.token.renew(call)
            # Signing in can work while the modules are down. `findings` names permissions.
            with suppress(Forbidden):
                await self._find.item(call, cql.NOBODY)
            with suppress(Forbidden):
                await self._find.open_loans(call, cql.NOBODY)
        return [
            *("item", "patron", "place_hold", "cancel_hold", "check_out", "check_in", "renew"),
            *("recall", "claim_returned", "create_record", "remove_record"),
        ]

    async def findings(self) -> list[Finding]:
        call = Call(urgent=True)
        async with self._web.turn(call):
            return await self._checks.circulation(call)

    async def findings_for_records(self) -> list[Finding]:
        call = Call(urgent=True)
        async with self._web.turn(call):
            return await self._checks.temporary_records(call)

    async def read_ahead(self, call: Call, barcodes: Sequence[str]) -> Mapping[str, Copy | None]:
        async with self._web.turn(call):
            copies = await self._find.copies(call, barcodes)
        return {key: copy for key, copy in copies.items() if copy is None or copy.is_consistent}

    async def item(self, call: Call, barcode: str) -> Item | None:
        if barcode in (call.read_ahead or ()):
            copy = call.read_ahead[barcode]
            return copy.described(self.settings.timezone) if copy else None
        async with self._web.turn(call):
            return await self._item(call, barcode)

    async def patron(self, call: Call, barcode: str, pin: str | None = None) -> Patron | None:
        async with self._web.turn(call):
            if (user := await self._find.user(call, barcode)) is None:
                return None
            loans = cql.both(cql.equals("userId", user.id), cql.OPEN_LOAN)
            holds = cql.both(cql.equals("requesterId", user.id), cql.OPEN_REQUEST)
            secret = {"id": user.id, "pin": pin}
            return evolve(
                user.described(self.settings.timezone, await self._find.blocks(call, user.id)),
                category=await self._find.group(call, user.group_id),
                counts={
                    "charged": await self._api.count(call, LOANS, loans),
                    "hold": await self._api.count(call, REQUESTS, holds),
                },
                pin_ok=await self._api.ask(call, "/patron-pin/verify", secret) if pin else None,
            )

    async def has_hold(self, call: Call, hold: Hold) -> bool | None:
        async with self._web.turn(call):
            try:
                if copy := (call.read_ahead or {}).get(hold.item):
                    requesters = [request.user_id for request in copy.requests]
                    return await self._find.is_among(call, hold.patron, requesters)
                user, item = await self._find.known(call, hold.patron, hold.item)
                return await self._find.open_request(call, user, item) is not None
            except Refused:
                return None

    async def has_loan(self, call: Call, patron: str, item: str) -> bool | None:
        async with self._web.turn(call):
            try:
                if copy := (call.read_ahead or {}).get(item):
                    borrowers = [copy.loan.user_id] if copy.loan else []
                    return await self._find.is_among(call, patron, borrowers)
                user, record = await self._find.known(call, patron, item)
                loans = await self._find.open_loans(call, record.id)
                return any(loan.user_id == user.id for loan in loans)
            except Refused:
                return None

    async def hold_was_placed(self, call: Call, hold: Hold) -> bool | None:
        if not hold.request_id:
            return await self.has_hold(call, hold)
        async with self._web.turn(call):
            return await self._find.request(call, hold.request_id) is not None

    async def place_hold(self, call: Call, hold: Hold) -> Answer:
        async with self._web.turn(call):
            return await self._holds.place(call, hold, recall=False)

    async def recall(self, call: Call, hold: Hold) -> Answer:
        async with self._web.turn(call):
            return await self._holds.place(call, hold, recall=True)

    async def cancel_hold(self, call: Call, hold: Hold) -> Answer:
        async with self._web.turn(call):
            await self._holds.cancel(call, hold)
        return self._own_answer("Request cancelled.", AA=hold.patron, AB=hold.item)

    async def check_out(self, call: Call, patron: str, item: str) -> Answer:
        async with self._web.turn(call):
            desk = {"servicePointId": await self._desk(call)}
            return await self._lend(call, "check-out", patron, item, desk)

    async def renew(self, call: Call, patron: str, item: str, due: datetime | None) -> Answer:
        async with self._web.turn(call):
            answer = await self._lend(call, "renew", patron, item, {})
        return evolve(answer, message="Renewal successful.", flags={"renewal": True})

    async def check_in(self, call: Call, item: str) -> Answer:
        async with self._web.turn(call):
            desk, record = await self._desk(call), await self._find.known_item(call, item)
            body = {"itemBarcode": record.barcode, "servicePointId": desk, "checkInDate": stamp()}
            if record.status == _CLAIMED:
                body["claimedReturnedResolution"] = "Found by library"
            path = "/circulation/check-in-by-barcode"
            done = await self._api.write(call, "POST", path, body, private=[record.barcode])
        alert = _ALERTS.get(text(done, "item", "status", "name"), "")
        message = "Checkin successful." if done.get("loan") else "Checked in. It was not on loan."
        answer = self._own_answer(message, **record.fields, CV=alert)
        return evolve(answer, flags={"alert": bool(alert)})

    async def claim_returned(self, call: Call, item: str) -> Answer:
        async with self._web.turn(call):
            record = await self._find.known_item(call, item)
            if record.status != _CLAIMED:
                if not (loans := await self._find.open_loans(call, record.id)):
                    raise Refused("FOLIO has no open loan of this item to claim returned")
                path = f"{LOANS}/{loans[0].id}/claim-item-returned"
                body = {"itemClaimedReturnedDateTime": stamp()}
                await self._api.write(call, "POST", path, body, private=[record.barcode])
        return self._own_answer("Claimed returned.", **record.fields)

    async def create_record(
        self, call: Call, patron: str, barcode: str, title: str, author: str = ""
    ) -> Answer:
        async with self._web.turn(call):
            ids = await self._temporary.create(call, barcode, title, author)
        return self._own_answer("Create Bib successful.", AB=barcode, MA=ids.instance, MJ=ids.item)

    async def record_was_made(self, call: Call, barcode: str) -> Item | bool | None:
        async with self._web.turn(call):
            await self._temporary.finish(call, barcode)
            return await self._item(call, barcode) or False

    async def remove_record(self, call: Call, barcode: str, bib_id: str, item_id: str) -> Answer:
        async with self._web.turn(call):
            await self._temporary.remove(call, barcode, bib_id, item_id)
        return self._own_answer("Record removed.", AB=barcode)

    async def _item(self, call: Call, barcode: str) -> Item | None:
        for _ in range(2):
            if (record := await self._find.item(call, barcode)) is None:
                return None
            copy = (await self._find.copies_of(call, [record]))[record.id]
            if copy.is_consistent:
                break
        bib_id = await self._find.instance_id(call, copy.item)
        return copy.described(self.settings.timezone, bib_id)

    async def _lend(self, call: Call, verb: str, patron: str, item: str, more: Json) -> Answer:
        user, record = await self._find.known(call, patron, item)
        body = {"itemBarcode": record.barcode, "userBarcode": user.barcode, **more}
        path, private = f"/circulation/{verb}-by-barcode", (*user.private, record.barcode)
        loan = await self._api.write(call, "POST", path, body, private=private)
        answer = self._own_answer("Checkout successful.", **record.fields, AA=patron)
        return evolve(answer, due=moment(loan.get("dueDate"), self.settings.timezone))

    async def _desk(self, call: Call) -> str:
        code = self.settings.service_point
        if point := await self._find.service_point(call, code):
            return point.id
        # Our own mistake, which is no verdict on the book or the reader.
        raise NotSent(f'Login Failed: service_point is "{code}", which FOLIO does not have')
