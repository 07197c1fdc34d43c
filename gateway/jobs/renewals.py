"""A renewal's due date, compared with the one that the other library asked for or allows."""

from __future__ import annotations

from attrs import evolve

from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import ITEM, PATRON, Cause, local_day
from storage.records import Job, Loan


def granted(update: TransactionUpdate, job: Job, due: int | None, by_hand: bool) -> None:
    txn, wanted = update.txn, job.args.get("due")
    if txn.book.journey == "out":
        txn.book.loan = Loan(due)
    if job.then:
        job.then = evolve(job.then, fields={"dueDateTime": due} | job.then.fields)
    if due is None and wanted and not by_hand:
        update.ask(
            Cause.DUE_DATE,
            f"The ILS renewed item {txn.item}, but its new due date could not be read"
            f" (see due_date_format). Check that it is {local_day(wanted, update.ils)}.",
        )
    elif due and wanted:
        given, asked = local_day(due, update.ils), local_day(wanted, update.ils)
        if txn.type == ITEM and given < asked:
            recall_instead(update, job)
        elif txn.type == PATRON and given > asked:
            update.ask(
                Cause.DUE_DATE,
                f"The ILS renewed item {txn.item} until {given}, but the lender expects it by"
                f" {asked}. Shorten the loan in the ILS, then resolve this.",
            )


def recall_instead(update: TransactionUpdate, job: Job) -> None:
    """The only way to tell a borrower "no" is a recall, to the date before the renewal."""
    before = job.args.get("before")
    update.fire_first("recall", fields={"dueDateTime": int(before)} if before else {})
