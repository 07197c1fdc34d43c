"""Check the item in: to end a loan, or to trap a hold.

A checkin ends whoever's loan it is, and cannot be taken back. So the step looks first.
"""

from __future__ import annotations

import asyncio

from gateway.circulation import doubts, loans
from gateway.circulation.activity import Activity, note_routing, routing_of
from gateway.circulation.dates import epoch, local_day
from gateway.circulation.look import Look, has_queue, is_lent
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import ITEM, LOCAL, PATRON, Cause, StepKind
from gateway.ils.interface import NOT_ON_LOAN, ON_LOAN, Answer, Item, NotOnLoan, Refused
from gateway.jobs.steps.step import Link, Needless, Outcome, Proof, Step
from storage.records import Routing


class CheckIn(Step):
    kind = StepKind.CHECKIN
    wording = "check item {item} in"

    def is_needed(self) -> bool:
        if self.txn.borrowing.untried and any(job.kind == StepKind.HOLD for job in self.txn.jobs):
            return False  # the placeholder may be another book's, and its hold brings a checkin
        asked_for = self.job.then or self.job.args.by_staff
        only_traps = not asked_for and self.txn.book.journey != "returned"
        return super().is_needed() and not (only_traps and (self.txn.book.loan or self.txn.closed))

    async def send(self, link: Link) -> Outcome:
        # With the book in hand, a record that the ILS cannot show must not keep it from going on.
        unreadable = self.txn.failed_looks and not self.has_waited
        if not (self.job.waited or unreadable) and (objection := await self._objection(link)):
            return objection
        return await link.ils.check_in(link.call, self.item)

    async def _objection(self, link: Link) -> Outcome | None:
        """Why the checkin would end a loan that it is not meant to."""
        txn, in_hand = self.txn, not self.has_waited
        if txn.type == LOCAL and in_hand:
            return None
        if txn.type == PATRON and (txn.book.journey == "returned" or (txn.book.loan and in_hand)):
            return None  # the placeholder stands for this book alone, which has left its reader
        item = await link.item(self.item)
        if not (item and (is_lent(item) or item.status in ON_LOAN)):
            return None
        lent = await link.ils.has_loan(link.call, self.patron, self.item)
        if lent is None and not in_hand:  # after an outage, the steps that waited change the list
            await asyncio.sleep(self.settings.timeout / 10)
            lent = await link.ils.has_loan(link.call, self.patron, self.item)
        if not (lent or is_lent(item)):
            return None
        if txn.type == ITEM and lent is not False and await self._may_have_gone_again(link, item):
            return Refused("It may have been shipped again, for another request")
        if txn.type == ITEM or txn.book.loan:
            return self._another_loan(item, lent)
        if lent or txn.type == LOCAL:
            return Look(lines=txn.lines, item=item, lent=lent, exchanges=tuple(link.call.exchanges))
        return Refused("It is on loan, and the ILS does not show it lent to this patron")

    async def _may_have_gone_again(self, link: Link, item: Item) -> bool:
        """All borrowers are one patron, and a term's loans have one due date."""
        if doubts.may_have_gone_again(self.txn):
            return True
        if not self.has_waited or has_queue(item):
            return False
        return any(
            other.type == ITEM and (other.hold.placed or other.book.loan)
            for other in await self.others(link)
        )

    def _another_loan(self, item: Item, lent: bool | None) -> Outcome | None:
        if lent is False and self.has_waited and self.txn.type == ITEM:
            return Needless()  # it was home when it was scanned, and has been lent since
        if lent is False:
            return Refused("It has come back, and is on loan to another patron")
        if lent is None and self.has_waited and self.txn.type == ITEM:
            return Refused("It is on loan, and may have been lent again since it was scanned")
        known, due = self.txn.book.loan and self.txn.book.loan.due, epoch(item.due)
        if (
            self.has_waited
            and known
            and due
            and local_day(known, self.settings) != local_day(due, self.settings)
        ):
            return Refused("It has been lent again or renewed since it was scanned")
        return None

    async def settle(self, link: Link) -> Proof:
        item = await link.ils.item(link.call, self.item)
        if item is None or (item.status in NOT_ON_LOAN and not is_lent(item)):
            return Proof(item is not None)
        if item.status not in ON_LOAN and not is_lent(item):
            return Proof(None)
        if self.job.waited and is_lent(item):
            return Proof(False)
        # Sending it again must not end a loan that somebody else has begun since.
        lent = await link.ils.has_loan(link.call, self.patron, self.item) if self.patron else False
        if lent:
            return Proof(False)
        return Proof(Look(lines=0, item=item, lent=lent).shows_a_return or None)

    def counts_as_done(self, update: TransactionUpdate, refusal: Exception) -> bool:
        return isinstance(refusal, NotOnLoan)

    def done(self, update: TransactionUpdate, answer: Answer) -> None:
        loans.ended(update)
        update.txn.book.loan = None
        self.carry_out_intent(update)
        routing = self.activity(answer, update.now).routing
        if routing and self._is_on_the_wrong_shelf(routing):
            update.txn.book.shelved_at = None
            update.ask(
                Cause.AMBIGUOUS,
                f"Item {self.item} was put on the hold shelf for this request, but the ILS keeps it"
                " for another hold. Move this reader's hold to the front and check the book in"
                " again, or take it off the shelf and scan it; then resolve this.",
            )
        note_routing(update, routing)

    def _is_on_the_wrong_shelf(self, routing: Routing) -> bool:
        """Whoever shelved it has gone, so the desk's instruction would reach nobody."""
        txn = self.txn
        shelved = txn.type == LOCAL and txn.hold.placed and txn.book.shelved_at and self.has_waited
        return bool(shelved) and routing.names_another(txn.patron)

    def activity(self, answer: Answer, now: float) -> Activity:
        routing = routing_of(answer.fields, answer.flags.get("alert", False), now)
        return Activity(what="checkin", ils=self.txn.ils, item=self.item, routing=routing)
