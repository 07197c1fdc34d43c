"""Make one of our circulation calls to the central."""

from __future__ import annotations

from contextlib import suppress

from msgspec.structs import replace

from gateway.central.client import CentralRefused
from gateway.circulation import outbound, records
from gateway.circulation.transitions import fire_first
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import Cause, Event, Rejected, StepKind
from gateway.ils.interface import Answer, Call, IlsError
from gateway.jobs.steps.step import Link, Step
from storage.records import Arguments


class Tell(Step):
    """Reads `args.name` and `args.body`."""

    kind = StepKind.TELL
    wording = "tell the central {name}"

    def is_needed(self) -> bool:
        return True

    async def attempt(self, link: Link) -> Answer:
        """A central cannot be asked whether a call arrived, so after any doubt it is told again."""
        return await self.send(link)

    async def send(self, link: Link) -> Answer:
        args = self.job.args
        if args.body.get("callNumber") == "" and not self.job.unknown:
            body = args.body | {"callNumber": await self._call_number(link)}
            args = self.job.args = replace(args, body=body)
        central = link.services.centrals[self.txn.source]
        await central.tell(args.name, self.txn.tracking_id, args.body, link.call)
        return Answer()

    async def _call_number(self, link: Link) -> str:
        with suppress(IlsError):  # the news matters more than the call number
            if item := await link.ils.item(Call(urgent=True), self.txn.item or ""):
                return outbound.one_line(item.fields.get("CS", ""))
        return ""

    def done(self, update: TransactionUpdate, answer: Answer) -> None:
        txn = update.txn
        if (call_number := self.job.args.body.get("callNumber")) and not txn.cancellation:
            records.fill_in(txn, {"CS": call_number})
        for task in txn.tasks:
            if task.job and task.job.kind == self.kind and task.job.number <= self.job.number:
                task.job = None
                task.text += " A later call has since been accepted, so this one cannot be retried."

    def refused(self, update: TransactionUpdate, refusal: Exception) -> None:
        job, allowed = self.job, refusal.allowed if isinstance(refusal, CentralRefused) else ""
        update.log(f"{job.args.name} refused", str(refusal))
        if job.args.name == Event.RECEIVE_UNSHIPPED and "ITEM RECEIVED" in allowed.upper():
            # The central knows that the book was shipped; the news just never reached us.
            job.args = Arguments(name=Event.ITEM_RECEIVED)
            self.put_back(update)
            fire_first(update, Event.ANNOUNCED)
            return
        hints = f" It would accept: {allowed}." if allowed else ""
        hints += " It may have received this call on an earlier try." if job.unknown else ""
        update.hand_to_staff(
            Cause.REFUSED,
            f"The central refused {job.args.name}: {str(refusal).rstrip('. ')}.{hints}"
            " Check the request on the central server, then retry or resolve.",
            job,
        )

    def retry(self, update: TransactionUpdate) -> None:
        """It takes its old place, ahead of the later calls. None of them may be on its way."""
        jobs = update.txn.jobs
        later = [job for job in jobs if job.kind == self.kind and job.number >= self.job.number]
        if any(job.lease or job.unknown for job in later):
            raise Rejected(
                "A later call to the central is on its way, and this one must not follow it"
            )
        jobs.insert(jobs.index(later[0]) if later else len(jobs), self.afresh(update))

    @property
    def needs_their_word(self) -> bool:
        return True
