"""The ILS interface over SIP2, in the standard dialect and in Voyager's."""

import asyncio
from collections.abc import Mapping
from datetime import datetime
from functools import partial
from typing import Any, ClassVar, TypeVar

import sip2
from gateway.ils.interface import (
    NO_IDS,
    NOT_ON_LOAN,
    Answer,
    Call,
    Health,
    Hold,
    Ids,
    Ils,
    IlsError,
    Item,
    NoSuchHold,
    NotOnLoan,
    Patron,
    Refused,
    Unknown,
    Unsupported,
)
from gateway.ils.sip2 import offline
from gateway.ils.sip2.lists import read_lists, search_lists
from gateway.ils.sip2.pool import make_pool, not_sent
from gateway.ils.sip2.replies import (
    Replies,
    knows_item,
    knows_patron,
    passes_voyager_gate,
    says_not_on_loan,
)
from gateway.ils.sip2.requests import Requests
from gateway.ils.sip2.settings import Sip2Settings

R = TypeVar("R", bound=sip2.Response)

# Operation: the request that it needs, and what the ILS cannot do without it.
_OPERATIONS = {
    "item": ("17", "look items up"),
    "patron": ("63", "look patrons up"),
    "place_hold": ("15", "place holds"),
    "cancel_hold": ("15", "cancel holds"),
    "check_out": ("11", "check items out"),
    "check_in": ("09", "check items in"),
    "renew": ("29", "renew loans"),
    "recall": ("87", "recall items"),
    "create_record": ("81", "create records"),
}


class Sip2Ils(Ils):
    settings: Sip2Settings
    message_numbers: ClassVar[Mapping[str, str]] = {
        operation: number for operation, (number, _) in _OPERATIONS.items()
    }

    def __init__(self, settings: Sip2Settings, ids: Ids = NO_IDS) -> None:
        super().__init__(settings, ids)
        self.pool = make_pool(settings)
        self._voyager = settings.speaks_voyager
        self._replies = Replies(settings)
        self._requests = Requests(settings)

    @property
    def kiosk_pool(self) -> sip2.Pool:
        return self.pool

    async def probe(self) -> list[str]:
        try:
            status = await self.pool.ping()
        except sip2.Sip2Error as problem:
            raise not_sent(problem) from problem
        if offline.is_offline(status):
            raise offline.offline()
        return [operation for operation in _OPERATIONS if self._offers(operation, status)]

    def health(self) -> Health:
        pool = self.pool
        detail = str(not_sent(pool.last_error)) if pool.last_error and not pool.up else ""
        up = pool.up
        if up and offline.is_offline(pool.status):
            up, detail = False, str(offline.offline())
        return Health(up, detail, pool.in_use, pool.open, pool.waiting)

    async def close(self) -> None:
        await self.pool.close()

    # Reads

    async def item(self, call: Call, barcode: str) -> Item | None:
        reply = await self._read(call, "item", self._requests.about_item(barcode))
        return self._replies.item(reply) if knows_item(reply) else None

    async def patron(self, call: Call, barcode: str, pin: str | None = None) -> Patron | None:
        reply = await self._read(call, "patron", self._requests.about_patron(barcode, pin))
        # Voyager confirms an empty PIN, which proves nothing about the person.
        return self._replies.patron(reply, bool(pin)) if knows_patron(reply) else None

    async def has_hold(self, call: Call, hold: Hold) -> bool | None:
        if not self.settings.lists_hold_barcodes:
            return None
        codes = ("AS", "CD", "BU") if self._voyager else ("AS", "CD")  # only Voyager has recalls
        return await self._search(call, hold.patron, hold.item, codes)

    async def has_loan(self, call: Call, patron: str, item: str) -> bool | None:
        return await self._search(call, patron, item, ("AU", "AT"))

    async def loans_of(self, call: Call, patron: str) -> list[str]:
        return await read_lists(partial(self._page, call, patron), ("AU", "AT"))

    # Writes

    async def place_hold(self, call: Call, hold: Hold) -> Answer:
        return await self._write(call, "place_hold", self._requests.hold("+", hold))

    async def cancel_hold(self, call: Call, hold: Hold) -> Answer:
        try:
            return await self._write(call, "cancel_hold", self._requests.hold("-", hold))
        except Refused as refusal:
            if refusal.answer is not None and await self._surely_no_hold(call, hold):
                raise NoSuchHold(str(refusal), refusal.answer) from None
            raise

    async def recall(self, call: Call, hold: Hold) -> Answer:
        return await self._write(call, "recall", self._requests.recall(hold))

    async def check_out(self, call: Call, patron: str, item: str) -> Answer:
        return await self._write(call, "check_out", self._requests.checkout(patron, item))

    async def check_out_until(self, call: Call, patron: str, item: str, due: datetime) -> Answer:
        return await self._write(call, "check_out", self._requests.checkout(patron, item, due))

    async def check_in(self, call: Call, item: str) -> Answer:
        try:
            return await self._write(call, "check_in", self._requests.checkin(item))
        except Refused as refusal:
            silent = refusal.answer is not None and not refusal.answer.message.strip()
            if silent and await self._surely_not_on_loan(call, item):
                raise NotOnLoan("The item was not on loan", refusal.answer) from None
            raise

    async def renew(self, call: Call, patron: str, item: str, due: datetime | None) -> Answer:
        return await self._write(call, "renew", self._requests.renewal(patron, item, due))

    async def create_record(
        self, call: Call, patron: str, barcode: str, title: str, author: str = ""
    ) -> Answer:
        request = self._requests.new_record(patron, barcode, title)
        return await self._write(call, "create_record", request)

    # The wire

    def _offers(self, operation: str, status: sip2.AcsStatus | None) -> bool:
        command = _OPERATIONS[operation][0]
        if command in ("81", "87"):
            return self._voyager
        holds = self.settings.holds
        if command == "15" and holds != "auto":
            return holds == "yes" or (holds == "cancel-only" and operation == "cancel_hold")
        return status is None or status.supports(command) is not False

    async def _exchange(
        self, call: Call, connection: sip2.Connection, request: sip2.Request[R]
    ) -> R:
        mask = connection.peer.codec.mask
        try:
            reply, sent, received = await connection.exchange(request)
        except sip2.OutcomeUnknownError as problem:
            call.exchanges.append((mask(problem.sent), ""))
            raise
        call.exchanges.append((mask(sent), mask(received)))
        return reply

    async def _read(self, call: Call, operation: str, request: sip2.Request[R]) -> R:
        try:
            async with self.pool.connection(urgent=call.urgent) as connection:
                await offline.before_request(self.pool, connection)
                reply = await self._exchange(call, connection, request)
                if await offline.after_reply(connection, reply):
                    call.status_checks += 1
                return reply
        except sip2.Sip2Error as problem:
            raise self._nothing_happened(operation, problem) from problem

    async def _write(self, call: Call, operation: str, request: sip2.Request[Any]) -> Answer:
        # Only BX's word on holds is taken: a 15 makes some servers hang up or go silent, which
        # would be an unknown outcome. For the rest, BX is too often wrong to refuse on.
        vetted = request.command in ("15", "81", "87")
        if vetted and not self._offers(operation, None):
            raise self._unsupported(operation)
        try:
            async with self.pool.connection(urgent=call.urgent) as connection:
                await offline.before_request(self.pool, connection)
                if vetted and not self._offers(operation, connection.status):
                    raise self._unsupported(operation, "its 98 does not list Hold (15)")
                if self._voyager and (patron := request.get("AA")) is not None:
                    await self._pass_gate(call, connection, patron)
                if call.before_write is not None:
                    connection.check(request)
                    await call.before_write()
                call.check_lease()
                try:
                    reply = await self._exchange(call, connection, request)
                except sip2.OutcomeUnknownError as problem:
                    raise Unknown(f"Invalid/No Response from ILS: {problem}") from problem
                await offline.after_reply(connection, reply)
        except sip2.Sip2Error as problem:
            raise self._nothing_happened(operation, problem) from problem
        if self.pool.waiting:
            await asyncio.sleep(0)  # the next borrower sends first, so the connection never rests
        return self._outcome(operation, reply)

    async def _pass_gate(self, call: Call, connection: sip2.Connection, patron: str) -> None:
        """Voyager acts for the patron of the connection's last 63, who must be valid."""
        reply = await self._exchange(call, connection, self._requests.about_patron(patron))
        if not passes_voyager_gate(reply):
            await offline.after_reply(connection, reply)
            reason = self._replies.answer(reply).message or "the ILS gave no reason"
            raise Refused(f"Patron Validation Failed: {reason}")

    def _outcome(self, operation: str, reply: Any) -> Answer:
        answer = self._replies.answer(reply)
        if reply.ok:
            return answer
        if reply.ok is None:
            raise Unknown(
                f"Invalid/No Response from ILS: its {reply.command} says neither yes nor no"
            )
        reason = answer.message.strip() or "The ILS refused, and gave no reason"
        if operation == "check_in" and says_not_on_loan(reply):
            raise NotOnLoan(reason, answer)
        raise Refused(reason, answer)

    def _nothing_happened(self, operation: str, problem: sip2.Sip2Error) -> IlsError:
        if isinstance(problem, sip2.EncodeError):
            return Refused(f"The request cannot be put into SIP2: {problem}")
        if isinstance(problem, sip2.RejectedError) and not self._offers(
            operation, self.pool.status
        ):
            return self._unsupported(
                operation, "it answers 96, and its 98 does not list the message"
            )
        return not_sent(problem)

    def _unsupported(self, operation: str, why: str = "") -> Unsupported:
        refusal = self._cannot(_OPERATIONS[operation][1])
        return Unsupported(f"{refusal}: {why}") if why else refusal

    # Why a write was refused

    async def _surely_not_on_loan(self, call: Call, barcode: str) -> bool:
        try:
            item = await self.item(call, barcode)
        except IlsError:
            return False
        return item is not None and item.status in NOT_ON_LOAN

    async def _surely_no_hold(self, call: Call, hold: Hold) -> bool:
        try:
            return await self.has_hold(call, hold) is False
        except IlsError:
            return False

    async def _page(
        self, call: Call, patron: str, summary: str, first: int, last: int
    ) -> sip2.PatronInformationResponse:
        request = self._requests.about_patron(
            patron, summary=summary, start_item=first, end_item=last
        )
        return await self._read(call, "patron", request)

    async def _search(
        self, call: Call, patron: str, item: str, codes: tuple[str, ...]
    ) -> bool | None:
        listed = await search_lists(partial(self._page, call, patron), item, codes)
        if not listed:  # an off-line ILS may give empty lists
            try:
                async with self.pool.connection(urgent=call.urgent) as connection:
                    await offline.confirm_online(connection)
            except sip2.Sip2Error as problem:
                raise not_sent(problem) from problem
        return listed
