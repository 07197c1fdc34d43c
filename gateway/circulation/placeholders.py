"""The record that stands for a borrowed book in our ILS: reserving one, and giving it back."""

from __future__ import annotations

from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import Cause, Obstacle, StepKind
from storage.labels import plain
from storage.records import Arguments


def reserve(update: TransactionUpdate) -> bool:
    """False if a temporary record must be made first. Raises `Obstacle` if none is free."""
    txn, borrowing = update.txn, update.txn.borrowing
    if update.central.temporary_records:
        borrowing.temporary = f"IR{txn.id:X}"
        record = Arguments(
            patron=txn.patron or "",
            item=borrowing.temporary,
            title=txn.details.get("title") or f"INN-Reach request {txn.tracking_id}",
            author=txn.details.get("author") or "",
        )
        update.queue(StepKind.CREATE_RECORD, record)
        return False
    borrowing.placeholder, borrowing.untried = _first_free(update), True
    return True


def confirm(update: TransactionUpdate) -> None:
    borrowing = update.txn.borrowing
    if borrowing.untried and borrowing.placeholder:
        borrowing.untried = False
        update.work.repository.set_tally(_skipped(update, borrowing.placeholder), 0)


def skip(update: TransactionUpdate, how: str) -> None:
    """The ILS has the placeholder in use, though we do not: after a restore, for example."""
    borrowing, repository = update.txn.borrowing, update.work.repository
    barcode = str(borrowing.placeholder)
    borrowing.placeholder, borrowing.untried = None, False
    update.log("placeholder skipped", barcode, trace=True)
    if not repository.tally(_skipped(update, barcode)):
        update.ask(
            Cause.PLACEHOLDER_IN_USE,
            f"Placeholder {barcode} is {how} in the ILS, but no request here has it, so it was"
            " skipped. Find out which book it stands for, and see that the book goes home."
            " The gateway uses it again once it is free.",
        )
    repository.set_tally(_skipped(update, barcode), int(update.now))


def release(update: TransactionUpdate) -> None:
    """The book has left or never comes. Give its record up once nothing here needs it."""
    txn, borrowing = update.txn, update.txn.borrowing
    busy = any(job.kind != StepKind.TELL for job in txn.open_jobs)
    undoing = any(task.cause == Cause.UNDONE for task in txn.tasks)
    if txn.hold.placed or txn.book.loan or busy or undoing:
        return
    if borrowing.placeholder:
        update.log("placeholder freed", borrowing.placeholder, trace=True)
        borrowing.former_placeholder, borrowing.placeholder = borrowing.placeholder, None
        borrowing.untried = False
    if borrowing.temporary and update.ils.abilities.removes_records:
        update.queue(StepKind.REMOVE_RECORD, Arguments(item=borrowing.temporary))
    borrowing.temporary = None


def _first_free(update: TransactionUpdate) -> str:
    """One that was skipped comes last, and is asked about no more often than a failing job."""
    repository = update.work.repository
    in_use = repository.placeholders_in_use(update.txn.ils)
    skipped_at = {
        barcode: repository.tally(_skipped(update, barcode))
        for barcode in update.central.placeholder_items
        if plain(barcode) not in in_use
    }
    best = min(skipped_at, key=skipped_at.__getitem__, default=None)
    if best and update.now > skipped_at[best] + 1 + update.work.config.jobs.max_backoff:
        return best
    raise Obstacle(
        Cause.NO_PLACEHOLDER,
        "No placeholder item is free. The request goes on by itself when one is;"
        f" to hurry it, add one to central.{update.txn.source}.placeholder_items.",
    )


def _skipped(update: TransactionUpdate, barcode: str) -> str:
    return f"placeholder {update.txn.ils} {plain(barcode)} skipped at"
