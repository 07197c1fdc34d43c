"""A renewal's due date, compared with the one that the other library asked for or allows."""

from __future__ import annotations

from attrs import evolve

from gateway.circulation.change import Change
from gateway.circulation.terms import ITEM, PATRON, Cause, local_day
from storage.records import Job, Loan


def granted(change: Change, job: Job, due: int | None, by_hand: bool) -> None:
    txn, wanted = change.txn, job.args.get("due")
    if txn.journey == "out":
        txn.loan = Loan(due)
    if job.then:
        job.then = evolve(job.then, fields={"dueDateTime": due} | job.then.fields)
    if due is None and wanted and not by_hand:
        change.ask(
            Cause.DUE_DATE,
            f"The ILS renewed item {txn.item}, but its new due date could not be read"
            f" (see due_date_format). Check that it is {local_day(wanted, change.ils)}.",
        )
    elif due and wanted:
        given, asked = local_day(due, change.ils), local_day(wanted, change.ils)
        if txn.type == ITEM and given < asked:
            recall_instead(change, job)
        elif txn.type == PATRON and given > asked:
            change.ask(
                Cause.DUE_DATE,
                f"The ILS renewed item {txn.item} until {given}, but the lender expects it by"
                f" {asked}. Shorten the loan in the ILS, then resolve this.",
            )


def recall_instead(change: Change, job: Job) -> None:
    """The only way to tell a borrower "no" is a recall, to the date before the renewal."""
    before = job.args.get("before")
    change.fire_first("recall", fields={"dueDateTime": int(before)} if before else {})
