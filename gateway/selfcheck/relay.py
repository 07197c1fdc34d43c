"""Relay one kiosk request, and store what it means for a transaction before answering."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, Literal

import structlog
from attrs import define

import sip2
from gateway.circulation import activity, contributed, recalls, undo
from gateway.circulation.activity import Activity
from gateway.circulation.dates import epoch
from gateway.circulation.look import is_lent
from gateway.circulation.update import Movement, TransactionUpdate, UnitOfWork
from gateway.circulation.vocabulary import D2IR_TYPES, PATRON, Exchanges, StepKind
from gateway.config.model import KioskAccount
from gateway.direct import lookups
from gateway.ils.interface import NOT_ON_LOAN, Call, IlsError, NotSent, Refused
from gateway.ils.sip2.pool import not_sent
from gateway.ils.sip2.replies import says_not_on_loan
from gateway.ils.sip2.settings import Sip2Settings, over_sip2
from gateway.selfcheck import swap
from gateway.selfcheck.uplink import Uplinks
from gateway.services import Services
from gateway.staff import matching, places
from gateway.watcher import new_labels, rounds
from storage import queries
from storage.errors import StoreError
from storage.labels import plain, same
from storage.records import Routing, Transaction
from storage.repository import ReadSet
from storage.text import cut

log = structlog.get_logger()

_OFFLINE = "The library system is not available. Please try again later, or see staff."
_UNKNOWN = "The library system did not answer, so this may not have worked. Please see staff."
_NOT_RECORDED = "This cannot be recorded at the moment. Please see staff."
_SEE_STAFF = "This cannot be done here. Please see staff."
_RECALLED = "The library that owns this book wants it back. Please give it to staff."
_SEEN_AS: dict[str, Literal["checkout", "renewal", "checkin", "cancel"]] = {
    "09": "checkin",
    "11": "checkout",
    "29": "renewal",
    "15": "cancel",
}
_UNDOES = {"09": "checkout", "11": "checkin"}


@define
class Passage:
    """One request's way to the ILS and back."""

    services: Services
    uplinks: Uplinks
    account: KioskAccount
    session: sip2.Session
    request: sip2.Request[Any]

    @property
    def ils(self) -> Sip2Settings:
        return over_sip2(self.services.config.ils[self.account.ils])

    async def answer(self) -> sip2.Response | None:
        """In an outage, a reply that the kiosk can show, or None if it would rather be cut off."""
        self.session.replayable = False  # until the request may have reached the ILS
        try:
            if not await self._may_pass():
                return self._refuse(_SEE_STAFF)
            scanned = self.request.get("AB", "").strip()
            return await (self._about_item(scanned) if scanned else self._about_patron())
        except sip2.EncodeError as error:
            # A card or PIN that cannot even be put to the ILS is certainly not a right one.
            return self._refuse(f"This cannot be done here: {error}.", verdict=True)
        except Refused as refusal:
            return self._refuse(f"This cannot be done here: {refusal}.")
        except (sip2.Sip2Error, IlsError, StoreError) as error:
            log.warning("kiosk request failed", account=self.account.name, error=str(error))
            if self.account.on_outage == "hang-up":
                return None
            if isinstance(error, StoreError):
                return self._refuse(_NOT_RECORDED)
            return self._refuse(_OFFLINE if isinstance(error, NotSent) else _UNKNOWN)

    async def _may_pass(self) -> bool:
        """Some servers hang up on what they lack: Voyager's own commands, or a hold."""
        request, holds = self.request, self.ils.holds
        if not isinstance(request, sip2.Hold):
            return request.command not in ("81", "87")
        if holds == "auto":
            status = await self.uplinks.status(self.account)
            return status is None or status.supports("15") is not False
        return holds == "yes" or (holds == "cancel-only" and request.hold_mode == "-")

    async def _about_patron(self) -> sip2.Response:
        self.session.state.pop("cards", None)
        reply, _ = await self._send(self.request)
        cards = self.request.get("AA", ""), reply.get("AA", "")
        if self.request.command != "35":
            self.session.state["cards"] = cards
        if not (barcodes := swap.listed(reply)):
            return reply
        live = await self._live(*barcodes)
        renewed = set(map(plain, reply.get_all("BM")))
        # A 66 gives no due dates, so each renewed book of ours is looked up.
        await self._look_later([txn for txn in live if plain(txn.item or "") in renewed], 0)
        return swap.restore_lists(reply, [txn for txn in live if swap.is_for(txn, cards)])

    async def _about_item(self, scanned: str) -> sip2.Response:
        request = self.request
        undoes = _UNDOES.get(request.command, "") if request.get("BI") == "Y" else ""
        undone = await self._begin_undo(scanned, undoes) if undoes else []
        live = await self._live(scanned)
        borrowed = swap.borrowed(live, scanned)
        if borrowed and await self._is_local(scanned):
            borrowed = []
        here = [txn for txn in borrowed if txn.borrowing.placeholder and not txn.borrowing.untried]
        if len(here) > 1:  # two lenders use the same barcode
            here = [txn for txn in here if same(txn.patron, request.get("AA"))]
            if len(here) != 1:
                return self._refuse(_SEE_STAFF)
        if borrowed and not here and request.command == "09":
            if borrowed[-1].book.journey == "returned" or borrowed[-1].closed:
                return self._send_home(self._refuse(""), borrowed[-1])
            return self._refuse(_SEE_STAFF)  # its request still waits for a placeholder
        item = str(here[0].borrowing.placeholder) if here else scanned
        ours = [txn for txn in live if same(txn.item, item)]
        if request.command in ("09", "11", "29") and not undoes:
            if self._is_a_new_loan() and any(map(recalls.forbids_lending, ours)):
                return self._refuse(_RECALLED)
            for txn in ours:
                await rounds.look_for_loan(self.services, txn)
        shown = next((txn for txn in ours if txn.type == PATRON), None)
        if here or shown:  # the ILS knows neither the lender's barcode nor the title
            request = request.with_field("AB", item).without("AJ")
        try:
            reply, exchanges = await self._send(request)
        except sip2.OutcomeUnknownError:
            # The look puts this right if nothing was undone. Without it, the look would take an
            # undone checkout for a return, and tell the central.
            await self._finish_undo(undone, undoes, None)
            await self._look_later(ours, self.ils.timeout)
            raise
        answer = reply
        if shown and (here or self._may_see(shown, reply)):
            answer = swap.restore_item(reply, shown, scanned)
        if (undoes or not ours) and contributed.centrals(self.services.config, self.account.ils):
            await self._tell_the_catalogue(item, reply)
        if undoes and getattr(reply, "ok", False):
            await self._finish_undo(undone, undoes, self._due(reply), exchanges)
        elif ours and not undoes and (news := await self._news(item, reply, exchanges)):
            answer = await self._store(news, ours, answer)
        elif request.command == "09" and not (live or undoes or getattr(reply, "ok", True)):
            late = await matching.cancelled_on_its_way(self.services, scanned)
            if late and not await self._is_local(scanned):
                answer = self._send_home(reply, late)
        return answer

    def _is_a_new_loan(self) -> bool:
        """Or a renewal. One that was made off-line ("no block") has happened already."""
        return self.request.command in ("11", "29") and not getattr(self.request, "no_block", False)

    def _may_see(self, txn: Transaction, reply: sip2.Response) -> bool:
        """A kiosk also asks for the titles in a reader's lists, with a 17 that names nobody."""
        if card := self.request.get("AA"):
            return swap.is_for(txn, (card, reply.get("AA", "")))
        cards = self.session.state.get("cards")
        return self.request.command == "09" or not cards or swap.is_for(txn, cards)

    async def _send(self, request: sip2.Request[Any]) -> tuple[sip2.Response, Exchanges]:
        with self.services.metrics.ils_call(self.account.ils, "relay"):
            try:
                return await self.uplinks.send(self.account, self.session, request)
            except sip2.EncodeError:
                raise
            except sip2.RejectedError as error:
                log.warning("kiosk request failed", account=self.account.name, error=str(error))
                raise Refused("the library system does not take this request") from None
            except sip2.NotSentError as error:
                raise not_sent(error) from None

    async def _news(self, item: str, reply: Any, exchanges: Exchanges) -> Activity | None:
        request = self.request
        what = _SEEN_AS.get(request.command)
        if not what or (isinstance(request, sip2.Hold) and request.hold_mode != "-"):
            return None
        if not (reply.ok or (what == "checkin" and await self._was_not_on_loan(item, reply))):
            return None
        return Activity(
            what=what,
            ils=self.account.ils,
            item=item,
            patrons=(request.get("AA", "").strip(), reply.get("AA", "").strip()),
            due=self._due(reply),
            renewed=bool(getattr(reply, "renewal_ok", False)),
            call_number=cut(reply.get("CS", "")),
            routing=self._routing(reply) if what == "checkin" else None,
            exchanges=exchanges,
        )

    async def _tell_the_catalogue(self, item: str, reply: Any) -> None:
        """Only what the reply itself shows: the kiosk waits for neither the ILS nor the store."""
        idle = self.request.command == "09" and says_not_on_loan(reply)
        seen = await self._news(item, reply, ()) if idle or getattr(reply, "ok", False) else None
        if seen and seen.whereabouts:
            self.services.saw_in_passing(Movement(seen.ils, item, seen.whereabouts, seen.due))

    def _routing(self, reply: sip2.CheckinResponse) -> Routing:
        return activity.routing_of(dict(reply.fields), bool(reply.alert), time.time())

    async def _was_not_on_loan(self, item: str, reply: sip2.CheckinResponse) -> bool:
        if any(text.strip() for text in reply.screen_messages):
            return says_not_on_loan(reply)
        found = await lookups.item(self.services, self.account.ils, item, Call(urgent=True))
        return found is not None and found.status in NOT_ON_LOAN and not is_lent(found)

    async def _store(
        self, news: Activity, ours: list[Transaction], answer: sip2.Response
    ) -> sip2.Response:
        def apply(work: UnitOfWork) -> list[Transaction]:
            activity.apply(work, news)
            return [txn for each in ours if (txn := work.repository.get(each.key))]

        read_set = ReadSet(tuple(txn.key for txn in ours), (news.item,))
        after = await self.services.update(apply, read_set, self.account.name)
        if news.what != "checkin":
            return answer
        if leaving := [
            txn for txn in after if txn.type == PATRON and txn.book.journey == "returned"
        ]:
            return self._send_home(answer, leaving[0])
        moved = {txn.state for txn in after} != {txn.state for txn in ours}
        if moved and not getattr(answer, "ok", True):  # "not on loan" is no news of an arrival
            return answer.replace(ok=True, screen_messages=None)
        return answer

    def _send_home(self, reply: sip2.Response, txn: Transaction) -> sip2.Response:
        lender = places.lender(self.services.config, txn)
        return reply.replace(
            ok=True,
            alert=True,
            alert_type="03",
            destination=txn.details.get("itemAgencyCode"),
            title=txn.title or reply.get("AJ"),
            screen_messages=f"Interlibrary loan: this book goes back to {lender}.",
        )

    async def _begin_undo(self, scanned: str, what: str) -> list[Transaction]:
        undone = [
            txn
            for txn in await self.services.store.read(queries.recent, scanned)
            if txn.ils == self.account.ils
            and undo.was_stored(txn, what, time.time())
            and (same(txn.item, scanned) or not txn.borrowing.clash)
        ]
        await self._update(undone, lambda update: undo.begin(update, what))
        return undone

    async def _finish_undo(
        self, undone: list[Transaction], what: str, due: int | None, exchanges: Exchanges = ()
    ) -> None:
        await self._update(undone, lambda update: undo.finish(update, what, due), exchanges)

    async def _look_later(self, txns: list[Transaction], delay: float) -> None:
        def queue(update: TransactionUpdate) -> None:
            update.queue_question(StepKind.LOOK, delay)

        await self._update([txn for txn in txns if txn.type in D2IR_TYPES], queue)

    async def _update(
        self,
        txns: list[Transaction],
        rule: Callable[[TransactionUpdate], None],
        exchanges: Exchanges = (),
    ) -> None:
        keys = tuple(txn.key for txn in txns)

        def apply(work: UnitOfWork) -> None:
            for update in filter(None, map(work.get, keys)):
                update.exchanges = exchanges
                rule(update)

        if keys:
            await self.services.update(apply, ReadSet(keys=keys), self.account.name)

    async def _live(self, *barcodes: str) -> list[Transaction]:
        found = await new_labels.live(self.services, barcodes)
        return [txn for txn in found if txn.ils == self.account.ils]

    async def _is_local(self, barcode: str) -> bool:
        """Asked at every scan: the local book may have been catalogued since the last."""
        try:
            return bool(
                await lookups.item(self.services, self.account.ils, barcode, Call(urgent=True))
            )
        except Refused:  # it cannot even be put to the ILS
            return False

    def _due(self, reply: sip2.Response) -> int | None:
        ils = self.ils
        return epoch(
            sip2.parse_due_date(reply.get("AH", ""), ils.timezone, ils.due_date_format or None)
        )

    def _refuse(self, text: str, verdict: bool = False) -> sip2.Response:
        zone = self.ils.timezone
        refusal: sip2.Response = sip2.refusal(self.request, text, zone=zone, verdict=verdict)
        return refusal
