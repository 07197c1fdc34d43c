"""Cancel the hold that a transaction placed."""

from __future__ import annotations

from gateway.circulation import holds
from gateway.circulation.activity import Activity
from gateway.circulation.look import has_empty_queue, has_queue
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import PATRON, StepKind
from gateway.ils.interface import Answer, NoSuchHold, Refused, Status, Unsupported
from gateway.jobs.steps.hold_step import HoldStep
from gateway.jobs.steps.step import Link, Outcome, Proof


class CancelHold(HoldStep):
    """With `args.by_staff`, even a hold that is still wanted."""

    kind = StepKind.CANCEL_HOLD
    wording = "cancel the hold on item {item} for patron {patron}"

    def is_needed(self) -> bool:
        hold = self.job.hold = self.txn.hold.placed
        return bool(hold and (self.job.args.by_staff or hold.wish != self.txn.hold.wanted))

    async def send(self, link: Link) -> Answer:
        # A caller who waits speaks for the patron, who wants no hold at all.
        if link.ils.abilities.shares_holds and not self.job.waited and await self._is_kept(link):
            return Answer(message="The hold stays, because another request needs it.")
        return await link.ils.cancel_hold(link.call, self.hold)

    async def _is_kept(self, link: Link) -> bool:
        """Whether another transaction has this hold too, and is not giving it up."""
        return any(
            self.is_same_hold(txn.hold.placed)
            and not any(job.kind == StepKind.CANCEL_HOLD for job in txn.open_jobs)
            for txn in await self.others(link)
        )

    async def explain(self, link: Link, refusal: Refused) -> Outcome | None:
        if isinstance(refusal, NoSuchHold) and (stale := await self.stale_label(link)):
            return Refused(f"{str(refusal).rstrip('. ')}. {stale}")  # no list has the old barcode
        # Without a list of holds, the item can still show that somebody else has cancelled it.
        if link.ils.abilities.lists_holds or not (item := await link.item(self.item)):
            return None
        off_the_shelf = self.txn.book.shelved_at and item.status == Status.AVAILABLE
        gone = has_empty_queue(item) or (off_the_shelf and not has_queue(item))
        return NoSuchHold(str(refusal), refusal.answer) if gone else None

    async def settle(self, link: Link) -> Proof:
        listed = await self.patiently(link, link.ils.has_hold)
        if listed is None or (listed and not self.job.waited and await self.is_shared(link)):
            return Proof(None)
        return Proof(not listed)

    def done(self, update: TransactionUpdate, answer: Answer) -> None:
        txn = update.txn
        if txn.hold.placed == self.job.hold:
            txn.hold.placed = None
            txn.book.shelved_at = txn.book.shelved_at if txn.type == PATRON else None
            if txn.type == PATRON and txn.book.awaits_loan:
                update.queue_question(StepKind.LOOK)  # not every ILS ends a hold with a loan
        self.carry_out_intent(update)

    def activity(self, answer: Answer, now: float) -> Activity | None:
        if not self.job.waited:
            return None  # the hold was this transaction's own
        return Activity(what="cancel", ils=self.txn.ils, item=self.item, patrons=(self.patron,))

    def counts_as_done(self, update: TransactionUpdate, refusal: Exception) -> bool:
        if not self.job.waited and (isinstance(refusal, NoSuchHold) or not self.job.then):
            update.queue_question(StepKind.LOOK)  # a loan that we have not seen may have filled it
        expired = self.job.hold and holds.has_expired(update, self.job.hold)
        return isinstance(refusal, NoSuchHold) or bool(
            expired and not isinstance(refusal, Unsupported)
        )

    def refused(self, update: TransactionUpdate, refusal: Exception) -> None:
        if self.job.args.by_staff:  # a transfer must not go on to place a second hold
            update.txn.jobs = [later for later in update.txn.jobs if not later.then]
        super().refused(update, refusal)

    @property
    def needs_their_word(self) -> bool:
        return False
