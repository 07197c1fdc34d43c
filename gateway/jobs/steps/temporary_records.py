"""Make a temporary record for a borrowed book, and remove it when the book has left."""

from __future__ import annotations

from attrs import evolve

from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import StepKind
from gateway.ils.interface import Answer, Item
from gateway.jobs.steps.step import Link, Proof, Step

ALREADY_EXISTS = "Item Barcode already Exist"  # SCSB's callers look for these words


class CreateRecord(Step):
    """Reads `args.item`, `patron`, `title` and `author`."""

    kind = StepKind.CREATE_RECORD
    wording = "create a temporary record with the barcode {item}"

    def is_needed(self) -> bool:
        return True

    async def send(self, link: Link) -> Answer:
        # Asked here, where no other request for this barcode can be running.
        if known := await link.ils.item(link.call, self.item):
            return evolve(known, message=ALREADY_EXISTS)
        args = self.job.args
        return await link.ils.create_record(
            link.call, self.patron, self.item, args.title, args.author
        )

    async def settle(self, link: Link) -> Proof:
        made = await link.ils.record_was_made(link.call, self.item)
        return Proof(True, made) if isinstance(made, Item) else Proof(made)

    def done(self, update: TransactionUpdate, answer: Answer) -> None:
        borrowing = update.txn.borrowing
        borrowing.placeholder = borrowing.temporary = self.item
        ids = {"bib_id": answer.fields.get("MA"), "item_id": answer.fields.get("MJ")}
        borrowing.record_ids = {name: value for name, value in ids.items() if value}


class RemoveRecord(Step):
    """Reads `args.item`. The back end checks that the record is ours, and has no loan or hold."""

    kind = StepKind.REMOVE_RECORD
    wording = "remove the temporary record with the barcode {item}"

    def is_needed(self) -> bool:
        return self.txn.borrowing.placeholder is None  # a kiosk's undo may have taken it back

    async def send(self, link: Link) -> Answer:
        ids = self.txn.borrowing.record_ids
        return await link.ils.remove_record(
            link.call, self.item, ids.get("bib_id", ""), ids.get("item_id", "")
        )

    async def settle(self, link: Link) -> Proof:
        return Proof(False)  # removing it again does no harm
