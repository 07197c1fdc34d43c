"""Renew a loan: the proxy's, for a borrowing library, or our reader's, for a borrowed book.

D2IR has no way to refuse a borrower's renewal. The only "no" is a recall, to the old date.
"""

from __future__ import annotations

from contextlib import suppress
from datetime import datetime

from attrs import evolve
from msgspec.structs import replace

from gateway.circulation import loans, refusals
from gateway.circulation.dates import covers, epoch, local_day
from gateway.circulation.look import is_lent
from gateway.circulation.transitions import fire_first
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import ITEM, PATRON, Cause, Event, StepKind
from gateway.ils.interface import Answer, IlsError, Refused
from gateway.jobs.steps.step import Link, Needless, Outcome, Proof, Step


class Renew(Step):
    """Reads `args.due`, the date that is asked for, and keeps the old one in `args.before`."""

    kind = StepKind.RENEW
    wording = "renew item {item} for patron {patron}{until}"
    denial = refusals.RENEWALS_DENIED
    gives_way_to = (StepKind.CHECKIN,)

    def is_needed(self) -> bool:
        txn, loan = self.txn, self.txn.book.loan
        self.job.args = replace(self.job.args, before=loan.due if loan else None)
        # A loan that staff were asked to make by hand is one that we have not seen yet.
        return super().is_needed() and bool(
            loan or (txn.type == ITEM and txn.book.journey == "out")
        )

    async def send(self, link: Link) -> Outcome:
        job, recalled_to = self.job, self.txn.book.recalled_to
        if self.txn.type == ITEM and recalled_to:
            stands = not covers(recalled_to, job.args.due or recalled_to, self.settings)
            return Refused("The book has been recalled") if stands else Needless()
        item = await link.item(self.item)
        if item and item.due and is_lent(item):
            if self._is_enough(item.due.timestamp()):
                return Answer(message="The loan already lasts until then.", due=item.due)
            job.args = replace(job.args, before=epoch(item.due))
        wish = (
            datetime.fromtimestamp(job.args.due, self.settings.timezone) if job.args.due else None
        )
        answer = await link.ils.renew(link.call, self.patron, self.item, wish)
        if answer.due is None:
            with suppress(IlsError):  # the renewal stands even if its date cannot be learnt
                item = await link.ils.item(link.call, self.item)
                return evolve(answer, due=item.due if item else None)
        return answer

    def _is_enough(self, due: float) -> bool:
        """With no date asked for, a renewal that somebody made while this one waited will do."""
        if wanted := self.job.args.due:
            return covers(due, wanted, self.settings)
        return self.has_waited and self._has_moved(due)

    def _has_moved(self, due: float) -> bool:
        before = self.job.args.before
        return before is not None and local_day(due, self.settings) != local_day(
            before, self.settings
        )

    async def explain(self, link: Link, refusal: Refused) -> Outcome | None:
        if self.job.then:
            return None
        return await super().explain(link, refusal) or await self.loan_is_over(link)

    async def settle(self, link: Link) -> Proof:
        item = await link.ils.item(link.call, self.item)
        if not (item and is_lent(item) and item.due and self.job.args.before):
            return Proof(None)
        due = item.due.timestamp()
        # `send` read the old date in the same way, so even a few hours more are the renewal.
        if due > self.job.args.before or self._has_moved(due) or self._is_enough(due):
            return Proof(True, Answer(due=item.due))
        return Proof(False)

    def done(self, update: TransactionUpdate, answer: Answer) -> None:
        txn, job, due = update.txn, self.job, epoch(answer.due)
        known = txn.book.loan and txn.book.loan.due
        if txn.book.journey == "out":
            loans.set_due(update, due)
        if job.then:
            job.then = replace(job.then, fields={"dueDateTime": due} | job.then.fields)
        if job.args.due:
            self._compare(update, due, job.args.due)
        if known and due:
            loans.ask_if_shortened(update, known, due)
        self.carry_out_intent(update)

    def _compare(self, update: TransactionUpdate, given: int | None, asked: float) -> None:
        ils, kind = self.settings, update.txn.type
        if given is None:
            if self.job.sent and not self.job.unknown:  # or else staff have said that it is done
                update.ask(
                    Cause.DUE_DATE,
                    f"The ILS renewed item {self.item}, but its new due date could not be read"
                    f" (see due_date_format). Check that it is {local_day(asked, ils)}.",
                )
        elif kind == ITEM and not covers(given, asked, ils):
            self._recall_instead(update)
        elif kind == PATRON and not covers(asked, given, ils):
            update.ask(
                Cause.DUE_DATE,
                f"The ILS has lent item {self.item} until {local_day(given, ils)}, but the lender"
                f" expects it by {local_day(asked, ils)}. Shorten the loan in the ILS,"
                " then resolve this.",
            )

    def refused(self, update: TransactionUpdate, refusal: Exception) -> None:
        if update.txn.type == ITEM:
            update.log("renew refused", str(refusal))
            self._recall_instead(update)
        else:
            super().refused(update, refusal)

    def _recall_instead(self, update: TransactionUpdate) -> None:
        due = update.txn.book.recalled_to or self.job.args.before
        fire_first(update, Event.RECALL, fields={"dueDateTime": int(due)} if due else {})

    def carry_out_intent(self, update: TransactionUpdate) -> bool:
        if self.job.then and not self.job.then.fields.get("dueDateTime"):
            loans.renewed_without_a_date(update)
            return False
        return super().carry_out_intent(update)
