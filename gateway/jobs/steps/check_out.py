"""Lend the item to the patron, or to the proxy patron when we ship it."""

from __future__ import annotations

from contextlib import suppress
from datetime import datetime

from msgspec.structs import replace

from gateway.circulation import doubts, loans, refusals
from gateway.circulation.activity import Activity
from gateway.circulation.dates import epoch, local_day
from gateway.circulation.look import Look, is_lent
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import Cause, StepKind
from gateway.ils.interface import NOT_ON_LOAN, Answer, Refused
from gateway.jobs.steps.step import Link, Outcome, Proof, Step


class CheckOut(Step):
    kind = StepKind.CHECKOUT
    wording = "check item {item} out to patron {patron}"
    denial = refusals.LOANS_DENIED
    gives_way_to = (StepKind.CHECKIN,)

    def is_needed(self) -> bool:
        book = self.txn.book
        return super().is_needed() and not book.loan and book.journey != "returned"

    async def send(self, link: Link) -> Answer:
        perhaps_done = self.has_waited or doubts.may_have_gone_again(self.txn)
        if perhaps_done and not self.job.waited:  # a second checkout would renew the first
            with suppress(Refused):
                if found := (await self.settle(link)).answer:
                    return found
        if due := self.job.args.due:
            wish = datetime.fromtimestamp(due, self.settings.timezone)
            return await link.ils.check_out_until(link.call, self.patron, self.item, wish)
        return await link.ils.check_out(link.call, self.patron, self.item)

    async def explain(self, link: Link, refusal: Refused) -> Outcome | None:
        """Staff may have made this very loan in the ILS a moment ago."""
        return (await self.settle(link)).answer or await super().explain(link, refusal)

    async def settle(self, link: Link) -> Proof:
        item = await link.ils.item(link.call, self.item)
        if item is None or (item.status in NOT_ON_LOAN and not is_lent(item)):
            return Proof(False)
        lent = await link.ils.has_loan(link.call, self.patron, self.item)
        if lent:
            return Proof(True, Answer(due=item.due, fields=item.fields))
        return Proof(False if Look(lines=0, item=item, lent=lent).shows_a_return else None)

    def done(self, update: TransactionUpdate, answer: Answer) -> None:
        job = self.job
        if job.then and (call_number := answer.fields.get("CS")):
            job.then = replace(job.then, fields={"callNumber": call_number, **job.then.fields})
        self.carry_out_intent(update)
        loans.record(update, epoch(answer.due), answer.flags.get("renewal", False))
        if job.args.due:
            self._compare_dates(update, job.args.due, epoch(answer.due))

    def _compare_dates(self, update: TransactionUpdate, chosen: float, given: int | None) -> None:
        wanted, day = local_day(chosen, update.ils), given and local_day(given, update.ils)
        if day != wanted:
            outcome = f"made it due on {day}" if day else "did not say when it is due"
            update.ask(
                Cause.DUE_DATE,
                f"The book was to be due on {wanted}, but the ILS {outcome}."
                " Change the date in the ILS's own client if it matters, and resolve this.",
            )

    def activity(self, answer: Answer, now: float) -> Activity:
        return Activity(
            what="checkout",
            ils=self.txn.ils,
            item=self.item,
            patrons=(self.patron,),
            due=epoch(answer.due),
            renewed=answer.flags.get("renewal", False),
        )
