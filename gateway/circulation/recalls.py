"""A lender's recall of a borrowed book, which stands until the book is on its way home."""

from __future__ import annotations

from msgspec.structs import replace

from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import PATRON, StepKind
from storage.records import Arguments, Transaction


def put_to_the_ils(update: TransactionUpdate) -> None:
    book = update.txn.book
    assert book.loan
    book.loan = replace(book.loan, recalled=True)
    update.drop_tasks(
        lambda task: task.job and task.job.kind == StepKind.RECALL and not task.job.sent
    )
    update.queue(StepKind.RECALL, Arguments(due=book.recalled_to))


def uphold(update: TransactionUpdate) -> None:
    """Recall a loan that began, or was renewed, after the lender's recall came."""
    book = update.txn.book
    if update.txn.type == PATRON and book.recalled_to and book.loan and not book.loan.recalled:
        put_to_the_ils(update)


def forbids_lending(txn: Transaction) -> bool:
    """Whether a kiosk must neither lend nor renew this borrowed book."""
    wanted_back = txn.book.loan or txn.hold.unwanted
    return txn.type == PATRON and bool(txn.book.recalled_to and wanted_back)
