"""Place a hold on one copy."""

from __future__ import annotations

import time
from contextlib import suppress

from msgspec.structs import replace

from gateway.circulation import holds, placeholders, records, refusals
from gateway.circulation.dates import hold_expiry
from gateway.circulation.look import Look, has_queue, is_lent
from gateway.circulation.refusals import DoubtfulRefusal
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import ITEM, PATRON, Cause, StepKind, ils_pickup
from gateway.ils.interface import Answer, Item, Refused, Status
from gateway.jobs.steps.hold_step import HoldStep
from gateway.jobs.steps.step import Link, Outcome, Proof

_PERHAPS_THERE = (
    "The item has a hold, which may be this patron's own."
    " If it is, say that this happened; if not, cancel this request."
)


class PlaceHold(HoldStep):
    kind = StepKind.HOLD
    wording = "place a hold on item {item} for patron {patron}"
    denial = refusals.HOLDS_DENIED
    gives_way_to = (StepKind.CANCEL_HOLD, StepKind.CHECKOUT)  # it comes back if it is still wanted

    def prepare(self) -> bool:
        self.give_it_an_id()
        return super().prepare()

    def is_needed(self) -> bool:
        txn, hold, now = self.txn, self.job.hold, time.time()
        assert hold
        if hold.expires:  # it may have passed while the job waited
            hold = replace(hold, expires=hold_expiry(hold.expires, now, self.settings))
        if hold.wish:  # a wrong pickup code may have been corrected since
            hold = replace(hold, pickup=ils_pickup(hold.wish.pickup, self.settings))
        if txn.type == ITEM and (central := self.config.central.get(txn.source)):
            # An expired proxy card may have been mended by configuring another.
            hold = replace(hold, patron=holds.proxy_patron(central, txn.details) or hold.patron)
        self.job.hold = hold
        return txn.hold.placed is None

    async def send(self, link: Link) -> Outcome:
        if self.txn.borrowing.untried and _in_use(item := await link.item(self.item)):
            return Look(lines=self.txn.lines, item=item, exchanges=tuple(link.call.exchanges))
        if self.job.attempts and (found := await self._already_there(link)):
            return found
        return await link.ils.place_hold(link.call, self.hold)

    async def explain(self, link: Link, refusal: Refused) -> Outcome | None:
        return (
            await self._already_there(link)
            or await super().explain(link, refusal)
            or await self._doubt(link, refusal)
        )

    async def _doubt(self, link: Link, refusal: Refused) -> DoubtfulRefusal | None:
        """Asked before a cancellation: the fault may lie in what we know of the book or reader."""
        hold, ils = self.job.hold, link.ils
        last_try = self.job.refusals + 1 >= refusals.BELIEVED_AFTER
        if not (hold and hold.wish and last_try) or self.txn.type == PATRON:
            return None
        if stale := await self.stale_label(link):
            return DoubtfulRefusal(refusal, f"{stale} and retry, or cancel this request.")
        if ils.abilities.lists_holds or not refusals.may_be_a_repeat(refusal):
            return None
        item = await ils.item(link.call, hold.item)
        return DoubtfulRefusal(refusal, _PERHAPS_THERE) if item and has_queue(item) else None

    async def _already_there(self, link: Link) -> Answer | None:
        with suppress(Refused):
            if await link.ils.has_hold(link.call, self.hold) and not await self.is_shared(link):
                return Answer(message="The ILS already had this hold.")
        return None

    async def settle(self, link: Link) -> Proof:
        return Proof(await self.was_placed(link))

    def done(self, update: TransactionUpdate, answer: Answer) -> None:
        txn, hold = update.txn, self.job.hold
        assert hold
        txn.hold.placed = hold
        if (available := answer.flags.get("available")) is not None:
            txn.hold.behind_a_loan = not available
        if txn.hold.behind_a_loan:
            txn.watch_at = update.now  # see who has it, before a new loan can begin
        txn.hold.queued = False
        if self._came_first(update):
            update.queue(StepKind.CHECKIN).attempts = 1  # nobody has the book in hand, so it looks
        if txn.type == PATRON:
            placeholders.confirm(update)
        else:
            refusals.end_run_of_cancellations(update)
            if txn.barcode == hold.item and not txn.cancellation:
                records.fill_in(txn, answer.fields)
        if not self.carry_out_intent(update) and txn.type == ITEM and hold.wish == txn.hold.wanted:
            txn.patron = hold.patron

    def _came_first(self, update: TransactionUpdate) -> bool:
        """Whether the book is on the hold shelf already. Only a checkin traps the hold."""
        txn = update.txn
        here = txn.book.journey == "out" if txn.type == PATRON else txn.book.shelved_at
        return bool(here) and not (
            self.job.then or txn.book.loan or update.has_open(StepKind.CHECKIN)
        )

    def looked(self, update: TransactionUpdate, found: Look) -> None:
        placeholders.skip(update, "on loan" if is_lent(found.item) else "on the hold shelf")

    def refused(self, update: TransactionUpdate, refusal: Exception) -> None:
        txn, job = update.txn, self.job
        assert job.hold
        in_line, longest = self._is_behind_our_own(update), self.config.jobs.max_backoff
        job.refusals += not in_line
        if not job.then and (in_line or job.refusals < refusals.BELIEVED_AFTER):
            if not (in_line and job.error == str(refusal)):  # a long wait adds one line
                update.log("hold delayed", str(refusal), trace=True)
            job.error = str(refusal)
            self.put_back(update, longest if in_line else min(refusals.PAUSE, longest))
            return
        update.log("hold refused", str(refusal))
        if job.then:  # so the hold goes back on the first copy
            why = str(refusal).rstrip(". ")
            text = f"The ILS refused to {self.describe()}: {why}. Nothing was transferred."
            update.ask(Cause.REFUSED, text)
        elif job.hold.wish == txn.hold.wanted:
            self._give_up(update, refusal)

    def _is_behind_our_own(self, update: TransactionUpdate) -> bool:
        """Some systems allow one hold for each patron and book, and the proxy is one patron."""
        others = (each.txn for each in update.sharing() if each is not update)
        return update.txn.type == ITEM and any(txn.hold.placed for txn in others)

    def _give_up(self, update: TransactionUpdate, refusal: Exception) -> None:
        if update.txn.type == PATRON:
            self.ask_about(update, refusal)
        elif isinstance(refusal, DoubtfulRefusal):
            self.ask_about(update, refusal, refusal.advice)
        elif not refusals.may_cancel(update):
            self.ask_about(
                update,
                refusal,
                f"The gateway has cancelled {refusals.MOST_CANCELLATIONS} requests in a row, so the"
                " fault may be ours. Mend the cause and retry, or cancel this request.",
            )
        elif not refusals.cancel(update, str(refusal)):
            self.ask_about(update, refusal)

    def carry_out_intent(self, update: TransactionUpdate) -> bool:
        """A transfer: the transaction is now about the other copy."""
        if transferred := super().carry_out_intent(update):
            assert self.job.hold
            holds.adopt(update, self.job.hold)
        return transferred


def _in_use(placeholder: Item | None) -> bool:
    if placeholder is None:
        return False
    return is_lent(placeholder) or (
        placeholder.status == Status.ON_HOLD_SHELF and has_queue(placeholder)
    )
