"""What follows from a transaction's facts, whichever event or job changed them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gateway.circulation import holds
from gateway.circulation.terms import D2IR_TYPES, ITEM, PATRON, Cause, Kind
from storage.records import Transaction

if TYPE_CHECKING:
    from gateway.circulation.change import Change


def tidy(change: Change) -> None:
    txn = change.txn
    if txn.type in D2IR_TYPES:
        change.drop_tasks(lambda t: t.job and t.job.then and not change.allows(t.job.then.event))
        holds.reconcile(change)
        if txn.journey == "out":
            _warn_about_the_book(change)
        elif txn.placeholder and (txn.closed or txn.journey == "returned"):
            _free_placeholder(change)
        if txn.jobs and txn.jobs[0].kind == Kind.TELL and txn.jobs[0].error:
            _let_ils_work_pass(txn)
    _schedule_watching(change)


def _let_ils_work_pass(txn: Transaction) -> None:
    """A central that is down must not keep a book from a patron. Each side's order stands."""
    if not txn.jobs[0].lease:
        txn.jobs.sort(key=lambda job: job.kind == Kind.TELL)


def _warn_about_the_book(change: Change) -> None:
    txn = change.txn
    if txn.closed and txn.type == ITEM:
        change.notice(
            Cause.BOOK_OUT,
            "The request was cancelled while our book is lent to the borrowing library."
            " Ask them to send it back, and scan it when it arrives.",
        )
    elif txn.closed:
        where = "with the patron. Get it back" if txn.loan else "here. Take it off the hold shelf"
        change.notice(
            Cause.BOOK_OUT,
            f"The request was cancelled while the lender's book is {where},"
            " scan it, and return it to the lender.",
        )
    elif txn.type == PATRON and txn.unwanted and not txn.loan and not txn.jobs:
        change.notice(
            Cause.SEND_BACK,
            "The hold has ended or the lender wants the book back."
            " Take it off the hold shelf and scan it to return it.",
        )


def _free_placeholder(change: Change) -> None:
    txn = change.txn
    busy = any(job.kind != Kind.TELL for job in txn.open_jobs)
    undoing = any(task.cause == Cause.UNDONE for task in txn.tasks)
    if not (txn.hold or txn.loan or busy or undoing):
        change.log("placeholder freed", txn.placeholder or "", trace=True)
        txn.former_placeholder, txn.placeholder = txn.placeholder, None


def _schedule_watching(change: Change) -> None:
    txn = change.txn
    finished = txn.closed and txn.journey != "out"
    if finished or (txn.type not in D2IR_TYPES and txn.answer is None):
        txn.watch_at = None
    elif txn.watch_at is None:
        txn.watch_at = next_look(change)


def next_look(change: Change) -> float:
    """With the watcher off, a daily visit still expires old holds and notices it come on."""
    return change.now + (change.ils.watch_interval or 86400)
