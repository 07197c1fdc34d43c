"""Mark a loan as one that its borrower says they have returned."""

from __future__ import annotations

from gateway.circulation.vocabulary import StepKind
from gateway.ils.interface import Status
from gateway.jobs.steps.step import Link, Outcome, Proof, Step


class ClaimReturned(Step):
    kind = StepKind.CLAIM_RETURNED
    wording = "mark item {item} as claimed returned"

    async def send(self, link: Link) -> Outcome:
        item = await link.item(self.item)
        if item and item.status == Status.CLAIMED_RETURNED:
            return item
        if (
            item
            and self.txn.book.loan
            and not self.job.then
            and (over := await self.loan_is_over(link))
        ):
            return over  # the borrower is right, and any loan that the ILS has is somebody else's
        return await link.ils.claim_returned(link.call, self.item)

    async def settle(self, link: Link) -> Proof:
        item = await link.ils.item(link.call, self.item)
        return Proof(item.status == Status.CLAIMED_RETURNED if item else None)
