"""What follows from a transaction's facts, whichever event or job changed them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from gateway.circulation import contributed, holds, placeholders, recalls, refusals, urgency
from gateway.circulation.privacy import erase_patron
from gateway.circulation.transitions import allows
from gateway.circulation.update import TransactionUpdate, UnitOfWork
from gateway.circulation.vocabulary import D2IR_TYPES, ITEM, PATRON, Cause
from gateway.config.model import Config
from storage.repository import Repository

T = TypeVar("T")


def apply(config: Config, by: str, rules: Callable[[UnitOfWork], T], repository: Repository) -> T:
    """Run `rules` as one unit of work, and then whatever follows from their changes."""
    work = UnitOfWork(repository, config, by)
    result = rules(work)
    for update in work.updates.values():
        if update.txn.type in D2IR_TYPES:
            _bring_in_line(update)
        urgency.schedule(update)
        if update.txn.erased:  # a late call may have named the patron again
            erase_patron(repository, update.txn)
    contributed.leave_word(work)
    work.updates.clear()  # they refer back to it, which would keep a whole commit in memory
    return result


def _bring_in_line(update: TransactionUpdate) -> None:
    txn = update.txn
    update.drop_tasks(lambda t: t.job and t.job.then and not allows(update, t.job.then.event))
    holds.reconcile(update)
    recalls.uphold(update)
    refusals.end_account_notice(update)
    update.drop_tasks(lambda task: task.cause == Cause.STALLED and not txn.jobs)
    perhaps_here = txn.book.journey == "shipped" and txn.borrowing.trapped
    if perhaps_here and txn.closed:  # no central hears of it now, so a hint is enough
        txn.book.journey = "out"
    if txn.book.journey == "out" or perhaps_here:
        _warn_about_the_book(update)
    elif txn.type == PATRON and (txn.closed or txn.book.journey == "returned"):
        placeholders.release(update)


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
    elif txn.type == PATRON and txn.hold.unwanted and not txn.book.loan and not txn.next_write:
        update.notice(
            Cause.SEND_BACK,
            "The hold has ended or the lender wants the book back."
            " Take it off the hold shelf and scan it to return it.",
        )
