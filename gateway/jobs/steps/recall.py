"""Recall a borrowed book from our reader, for its lender."""

from __future__ import annotations

import time

from gateway.circulation.dates import hold_expiry
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import StepKind
from gateway.ils.interface import Answer, Refused, Unsupported
from gateway.jobs.steps.hold_step import HoldStep
from gateway.jobs.steps.step import Link, Outcome, Proof
from storage.records import HoldRecord, Wish


class Recall(HoldStep):
    """Reads `args.due`. The proxy patron asks for the book."""

    kind = StepKind.RECALL
    wording = "recall item {item}{until}"

    def prepare(self) -> bool:
        needed = super().prepare()
        self.give_it_an_id()
        return needed

    def is_needed(self) -> bool:
        txn, job = self.txn, self.job
        central, record_ids = self.config.central.get(txn.source), txn.borrowing.record_ids
        job.hold = HoldRecord(
            patron=(central and central.proxy_patron) or "",
            item=txn.item or "",
            pickup=self.settings.default_pickup,
            expires=hold_expiry(job.args.due, time.time(), self.settings),
            bib_id=record_ids.get("bib_id", ""),
            item_id=record_ids.get("item_id", ""),
            wish=Wish(),
            request_id=job.hold.request_id if job.hold else "",
        )
        return bool(txn.item and txn.book.loan and not txn.hold.placed)

    async def send(self, link: Link) -> Answer:
        if not self.patron:
            raise Unsupported("A recall needs a proxy patron to ask for it")
        return await link.ils.recall(link.call, self.hold)

    async def explain(self, link: Link, refusal: Refused) -> Outcome | None:
        return await self.loan_is_over(link)

    async def settle(self, link: Link) -> Proof:
        placed = await self.was_placed(link)
        # Not every list shows recalls, so a missing one proves nothing.
        return Proof(placed if link.ils.abilities.identifies_holds else placed or None)

    def done(self, update: TransactionUpdate, answer: Answer) -> None:
        txn, job = update.txn, self.job
        if job.sent and job.hold:
            # In the ILS a recall is a request like a hold, and must be cancelled like one.
            txn.hold.placed = job.hold
            txn.hold.wanted = job.hold.wish if txn.book.loan else None
