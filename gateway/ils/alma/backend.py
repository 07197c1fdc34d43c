"""The back end for Alma's REST API."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime
from functools import partial
from urllib.parse import quote

from attrs import evolve

from gateway.ils.alma import errors, records
from gateway.ils.alma.api import AlmaApi
from gateway.ils.alma.checks import Checks
from gateway.ils.alma.errors import AlmaRefused
from gateway.ils.alma.finder import Finder
from gateway.ils.alma.holds import Holds, ListChanged, tag
from gateway.ils.alma.records import Copy, Place, User
from gateway.ils.alma.settings import AlmaSettings
from gateway.ils.alma.temporary import TemporaryRecords
from gateway.ils.interface import (
    NO_IDS,
    Answer,
    Call,
    Finding,
    Health,
    Hold,
    Ids,
    Item,
    NoSuchHold,
    Patron,
    Refused,
    Status,
    Unsupported,
)
from gateway.ils.web.backend import WebIls
from gateway.ils.web.messages import Request


class AlmaIls(WebIls):
    """Alma finds records by barcode itself, so it needs no imported ids."""

    settings: AlmaSettings

    def __init__(self, settings: AlmaSettings, ids: Ids = NO_IDS) -> None:
        super().__init__(settings, ids)
        self._api = AlmaApi(settings, self._web)
        self._find = Finder(settings, self._api)
        self._holds = Holds(self._api, settings.timezone)
        self._temporary = TemporaryRecords(settings, self._api, self._find)
        self._read_loan = partial(records.loan, settings.timezone)

    async def probe(self) -> list[str]:
        async with self._web.turn(call := Call(urgent=True)):
            await Checks(self.settings, self._api, call).sign_in()
        return [
            *("item", "patron", "place_hold", "cancel_hold", "check_out", "check_in", "renew"),
            *(["recall"] if self.settings.holds_recall else []),
            *("create_record", "remove_record"),
        ]

    async def findings(self) -> list[Finding]:
        async with self._web.turn(call := Call(urgent=True)):
            checks = Checks(self.settings, self._api, call)
            found = [finding async for finding in checks.permissions()]
            return found + [finding async for finding in checks.codes()] + checks.quota()

    async def findings_for_records(self) -> list[Finding]:
        async with self._web.turn(call := Call(urgent=True)):
            return await Checks(self.settings, self._api, call).shelf()

    def health(self) -> Health:
        return evolve(super().health(), calls_left=self._api.quota.left)

    def may_watch(self) -> bool:
        return not self._api.quota.is_low()

    async def item(self, call: Call, barcode: str) -> Item | None:
        async with self._web.turn(call):
            if not (copy := await self._find.copy(call, barcode)):
                return None
            # Only the loan shows a recall.
            if copy.item.status is Status.CHARGED and (
                loan := await self._find.loan(call, copy.place)
            ):
                status = Status.RECALLED if loan.recalled else Status.CHARGED
                return evolve(copy.item, status=status, due=copy.item.due or loan.due)
            return copy.item

    async def patron(self, call: Call, barcode: str, pin: str | None = None) -> Patron | None:
        async with self._web.turn(call):
            user = await self._find.user(call, barcode)
            if not (user and pin):
                return user.patron if user else None
            if not user.external:
                return evolve(user.patron, pin_ok=await self._is_password(call, user, pin))
        # Alma keeps no password for an external account, but its SIP2 server checks the PIN.
        over_sip2 = await self.sip2.patron(call, barcode, pin) if self.sip2 else None
        return evolve(user.patron, pin_ok=over_sip2.pin_ok if over_sip2 else None)

    async def has_hold(self, call: Call, hold: Hold) -> bool | None:
        async def ask(user: User, place: Place) -> bool | None:
            found = await self._holds.find(call, hold, user, place)
            return True if found.holds else False if found.complete else None

        return await self._prove(call, hold.patron, hold.item, ask)

    async def hold_was_placed(self, call: Call, hold: Hold) -> bool | None:
        """A hold with another tag is no proof. An untagged one is: `place_hold` would adopt it."""

        async def ask(user: User, place: Place) -> bool | None:
            found = await self._holds.find(call, hold, user, place)
            ours = any(entry.tag in ("", tag(hold)) for entry in found.holds)
            return True if ours else False if found.complete else None

        return await self._prove(call, hold.patron, hold.item, ask)

    async def has_loan(self, call: Call, patron: str, item: str) -> bool | None:
        async def ask(user: User, place: Place) -> bool | None:
            if not (loan := await self._find.loan(call, place)):
                return False
            return user.is_called(loan.user_id) if loan.user_id else None

        return await self._prove(call, patron, item, ask)

    async def place_hold(self, call: Call, hold: Hold) -> Answer:
        settings = self.settings
        pickup = hold.pickup or settings.default_pickup or settings.library
        ours = settings.default_pickup, settings.library, *settings.pickup_locations.values()
        async with self._web.turn(call):
            copy = await self._find.known_copy(call, hold.item)
            user = await self._find.borrower(call, hold.patron)
            hold = evolve(hold, pickup=pickup)
            try:
                placed = await self._holds.place(call, hold, user, copy.place)
            except AlmaRefused as refusal:
                if refusal.code != errors.NO_PICKUP or pickup not in ours:
                    raise
                # A task for our staff, and no reason to cancel another library's request.
                raise Unsupported(f'{refusal}. ils.{settings.name} names "{pickup}"') from None
        if not placed:  # its pickup and expiry are not ours to report
            return self._answer("The patron already has this request.", copy, AA=hold.patron)
        answer = self._answer("Request placed.", copy, AA=hold.patron, BS=pickup)
        return evolve(answer, expires=hold.expires)

    async def recall(self, call: Call, hold: Hold) -> Answer:
        if not self.settings.holds_recall:
            name = self.settings.name
            raise Unsupported(f"{name} cannot recall items: ils.{name}.holds_recall is not set")
        return await self.place_hold(call, hold)

    async def cancel_hold(self, call: Call, hold: Hold) -> Answer:
        query = {"reason": self.settings.cancellation_reason, "notify_user": "false"}
        async with self._web.turn(call):
            copy = await self._find.known_copy(call, hold.item)
            user = await self._find.known_user(call, hold.patron)
            found = await self._holds.find(call, hold, user, copy.place)
            if not found.holds and found.complete:
                raise NoSuchHold("Alma lists no request on this item for the patron")
            if not found.holds:
                raise Refused("Alma does not say which copy the patron's request is for")
            path = (*user.path, "requests", found.holds[0].id)
            try:
                await self._api.delete(call, path, query, user.identifiers)
            except AlmaRefused as refusal:
                if refusal.code == errors.NO_REQUEST:
                    raise NoSuchHold("The request ended just before the cancellation") from None
                raise
        return self._answer("Request cancelled.", copy, AA=hold.patron)

    async def check_out(self, call: Call, patron: str, item: str) -> Answer:
        desk = {name: {"value": code} for name, code in self._desk().items()}
        async with self._web.turn(call):
            copy = await self._find.known_copy(call, item)
            user = await self._find.borrower(call, patron)
            # A second checkout might renew the loan, or end somebody else's.
            if not (loan := await self._find.loan(call, copy.place)):
                path, query = (*user.path, "loans"), {"item_pid": copy.place.pid}
                loan = await self._api.post(
                    call, path, self._read_loan, query, desk, user.identifiers
                )
            elif not user.is_called(loan.user_id):
                raise Refused("The item is checked out to another patron")
        return evolve(self._answer("Checkout successful.", copy, AA=patron), due=loan.due)

    async def renew(self, call: Call, patron: str, item: str, due: datetime | None) -> Answer:
        async with self._web.turn(call):
            copy = await self._find.known_copy(call, item)
            user = await self._find.known_user(call, patron)
            loan = await self._find.loan(call, copy.place)
            if not (loan and user.is_called(loan.user_id)):
                raise Refused("The item is not checked out to this patron")
            path, query = (*user.path, "loans", loan.id), {"op": "renew"}
            loan = await self._api.post(call, path, self._read_loan, query, None, user.identifiers)
        answer = self._answer("Renewal successful.", copy, AA=patron)
        return evolve(answer, due=loan.due, flags={"renewal": True})

    async def check_in(self, call: Call, item: str) -> Answer:
        query = {"op": "scan", **self._desk(), "register_in_house_use": "false"}
        async with self._web.turn(call):
            before = await self._find.known_copy(call, item)
            # The reply's `additional_info` is never read: it can name the next requester.
            read = partial(records.copy, self.settings.timezone, before.place)
            after = await self._api.post(call, before.place.path, read, query)
        was_lent = before.item.due or before.item.status is Status.CHARGED
        message = "Checkin successful." + ("" if was_lent else " The item was not on loan.")
        alert = after.item.status in (Status.ON_HOLD_SHELF, Status.IN_TRANSIT)
        return evolve(self._answer(message, before), flags={"alert": alert})

    async def create_record(
        self, call: Call, patron: str, barcode: str, title: str, author: str = ""
    ) -> Answer:
        async with self._web.turn(call):
            place = await self._temporary.create(call, barcode, title, author)
        return self._own_answer("Create Bib successful.", AB=barcode, MA=place.mms_id, MJ=place.pid)

    async def record_was_made(self, call: Call, barcode: str) -> Item | bool:
        """A record that is half made is finished here, so that it is not begun again."""
        async with self._web.turn(call):
            copy = await self._temporary.recover(call, barcode)
        return copy.item if copy else False

    async def remove_record(self, call: Call, barcode: str, bib_id: str, item_id: str) -> Answer:
        async with self._web.turn(call):
            await self._temporary.remove(call, barcode, bib_id, item_id)
        return self._own_answer("Record removed.", AB=barcode)

    async def _prove(
        self,
        call: Call,
        patron: str,
        item: str,
        ask: Callable[[User, Place], Awaitable[bool | None]],
    ) -> bool | None:
        """Remembered ids may prove presence. Absence needs ids that Alma has just confirmed."""
        async with self._web.turn(call):
            with suppress(Refused, ListChanged):
                if (known := self._find.remembered(patron, item)) and await ask(*known):
                    return True
            try:
                copy = await self._find.known_copy(call, item)
                return await ask(await self._find.known_user(call, patron), copy.place)
            except (Refused, ListChanged):
                return None

    async def _is_password(self, call: Call, user: User, pin: str) -> bool | None:
        headers = {"Exl-User-Pw": quote(pin, safe="", errors="replace")}
        request = Request("POST", user.path, {"op": "auth"}, headers=headers)
        try:
            await self._api.send(call, request, self._api.check_empty)
        except AlmaRefused as refusal:
            return False if refusal.code == errors.WRONG_PASSWORD else None
        return True

    def _desk(self) -> dict[str, str]:
        return {"library": self.settings.library, "circ_desk": self.settings.circ_desk}

    def _answer(self, message: str, copy: Copy, **fields: str) -> Answer:
        described = {code: value for code, value in copy.item.fields.items() if code != "CF"}
        return self._own_answer(message, **described, **fields)
