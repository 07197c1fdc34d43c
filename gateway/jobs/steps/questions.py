"""Steps that only ask the ILS something."""

from __future__ import annotations

from gateway.circulation import evidence
from gateway.circulation.look import Look
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import StepKind
from gateway.jobs.steps.step import Link, Step
from gateway.watcher.looking import look
from storage.records import Arguments


class Question(Step):
    wording = "look the item up in the ILS"
    can_be_done_by_hand = False

    def refused(self, update: TransactionUpdate, refusal: Exception) -> None:
        update.log(f"{self.kind} refused", str(refusal), trace=True)


class LookAtItem(Question):
    """The watcher's look, out of turn."""

    kind = StepKind.LOOK

    async def send(self, link: Link) -> Look:
        return await look(link.ils, link.call, self.txn)

    def looked(self, update: TransactionUpdate, found: Look) -> None:
        overtaken = self.job.aside and update.txn.next_write
        if overtaken or not evidence.apply(update, found):
            self.put_back(update)


class CheckBarcode(Question):
    """Whether the lender's barcode also belongs to a book of ours."""

    kind = StepKind.CHECK_BARCODE

    def is_needed(self) -> bool:
        self.job.args = Arguments(item=self.txn.barcode or "")
        return bool(self.txn.barcode)

    async def send(self, link: Link) -> Look:
        return Look(lines=self.txn.lines, item=await link.ils.item(link.call, self.item))

    def looked(self, update: TransactionUpdate, found: Look) -> None:
        update.txn.borrowing.clash = found.item is not None and self.item == update.txn.barcode
