"""What follows from a transaction's facts, whichever event or job changed them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gateway.circulation import holds
from gateway.circulation.vocabulary import D2IR_TYPES, ITEM, PATRON, Cause, StepKind
from storage.records import Transaction

if TYPE_CHECKING:
    from gateway.circulation.update import TransactionUpdate


def tidy(update: TransactionUpdate) -> None:
    txn = update.txn
    if txn.type in D2IR_TYPES:
        update.drop_tasks(lambda t: t.job and t.job.then and not update.allows(t.job.then.event))
        holds.reconcile(update)
        if txn.book.journey == "out":
            _warn_about_the_book(update)
        elif txn.borrowing.placeholder and (txn.closed or txn.book.journey == "returned"):
            _free_placeholder(update)
        if txn.jobs and txn.jobs[0].kind == StepKind.TELL and txn.jobs[0].error:
            _let_ils_work_pass(txn)
    _schedule_watching(update)


def _let_ils_work_pass(txn: Transaction) -> None:
    """A central that is down must not keep a book from a patron. Each side's order stands."""
    if not txn.jobs[0].lease:
        txn.jobs.sort(key=lambda job: job.kind == StepKind.TELL)


def _warn_about_the_book(update: TransactionUpdate) -> None:
    txn = update.txn
    if txn.closed and txn.type == ITEM:
        update.notice(
            Cause.BOOK_OUT,
            "The request was cancelled while our book is lent to the borrowing library."
            " Ask them to send it back, and scan it when it arrives.",
        )
    elif txn.closed:
        where = (
            "with the patron. Get it back" if txn.book.loan else "here. Take it off the hold shelf"
        )
        update.notice(
            Cause.BOOK_OUT,
            f"The request was cancelled while the lender's book is {where},"
            " scan it, and return it to the lender.",
        )
    elif txn.type == PATRON and txn.hold.unwanted and not txn.book.loan and not txn.jobs:
        update.notice(
            Cause.SEND_BACK,
            "The hold has ended or the lender wants the book back."
            " Take it off the hold shelf and scan it to return it.",
        )


def _free_placeholder(update: TransactionUpdate) -> None:
    txn = update.txn
    busy = any(job.kind != StepKind.TELL for job in txn.open_jobs)
    undoing = any(task.cause == Cause.UNDONE for task in txn.tasks)
    if not (txn.hold.placed or txn.book.loan or busy or undoing):
        update.log("placeholder freed", txn.borrowing.placeholder or "", trace=True)
        txn.borrowing.former_placeholder, txn.borrowing.placeholder = (
            txn.borrowing.placeholder,
            None,
        )


def _schedule_watching(update: TransactionUpdate) -> None:
    txn = update.txn
    finished = txn.closed and txn.book.journey != "out"
    if finished or (txn.type not in D2IR_TYPES and txn.reply.answer is None):
        txn.watch_at = None
    elif txn.watch_at is None:
        txn.watch_at = next_look(update)


def next_look(update: TransactionUpdate) -> float:
    """With the watcher off, a daily visit still expires old holds and notices it come on."""
    return update.now + (update.ils.watch_interval or 86400)
