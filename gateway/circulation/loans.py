"""A loan in the ILS begins, gets a new due date, or ends: what that means for its transaction."""

from __future__ import annotations

from gateway.circulation import doubts
from gateway.circulation.dates import covers, local_day
from gateway.circulation.transitions import allows, fire_first
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import D2IR_TYPES, ITEM, LOCAL, PATRON, Cause, Event, StepKind
from storage.labels import same
from storage.records import Loan, Transaction
from storage.states import State


def is_sent_back(txn: Transaction) -> bool:
    """Whether the borrower has said that our book is on its way home."""
    return txn.type == ITEM and txn.state in (State.ITEM_IN_TRANSIT, State.RETURN_UNCIRCULATED)


def end_earlier_lending(update: TransactionUpdate) -> None:
    """Our book has gone out for this request, so the one that it was coming back from is over."""
    for other in update.sharing():
        if other is not update and is_sent_back(other.txn):
            fire_first(other, Event.FINAL_CHECKIN)


def who_borrowed(updates: list[TransactionUpdate]) -> TransactionUpdate | None:
    """Which of one patron's transactions on one item a new loan belongs to, if that is certain."""
    able = [update for update in updates if update.txn.book.journey != "returned"]
    fitting = (
        [update for update in able if update.txn.book.journey == "out"]
        or [update for update in able if not update.txn.closed]
        or [update for update in able if update.txn.type != LOCAL]
    )
    if len(fitting) > 1:
        if not any(job.kind == StepKind.CHECKOUT for each in fitting for job in each.txn.jobs):
            doubts.shared(fitting, "was checked out", "Choose the one that the loan is for")
        return None
    return fitting[0] if fitting else None


def began(
    update: TransactionUpdate, due: int | None, call_number: str = "", renewed: bool = False
) -> None:
    """Somebody else made the loan, so its events have yet to happen here."""
    txn = update.txn
    if txn.type == PATRON:
        txn.hold.unwanted = False
        fire_first(update, Event.ITEM_RECEIVED, Event.RECEIVE_UNSHIPPED)  # it skipped a checkin
        fired = fire_first(update, Event.CHECKOUT)
    else:
        fields = {"callNumber": call_number} if call_number else {}
        fired = fire_first(update, Event.ITEM_SHIPPED, Event.LOCAL_CHECKOUT, fields=fields)
    if not fired:
        update.log(Event.CHECKOUT)
    record(update, due, renewed)


def record(update: TransactionUpdate, due: int | None, renewed: bool) -> None:
    txn = update.txn
    txn.hold.wanted = txn.book.shelved_at = None
    # A checkout fills the hold, unless the patron asked for a book that they already had. Then it
    # is kept, and so cancelled, but only where a cancel that finds no hold can be told apart.
    if not (renewed and txn.type == LOCAL and update.ils.abilities.lists_holds):
        txn.hold.placed = None
    update.drop_steps(StepKind.CHECKOUT, StepKind.HOLD, StepKind.CANCEL_HOLD)
    update.drop_tasks(lambda task: task.cause in (Cause.SEND_BACK, Cause.AMBIGUOUS))
    if txn.type == ITEM and not is_sent_back(txn):
        end_earlier_lending(update)
    if txn.type != LOCAL and txn.book.journey != "returned":
        txn.book.loan, txn.book.journey = Loan(due), "out"
        if due:
            txn.details["dueDateTime"] = due


def lent_again(update: TransactionUpdate, due: int | None, renewal: bool) -> None:
    """Unlike a look, a renewal that went by is news even if no due date was known before."""
    txn = update.txn
    assert txn.book.loan
    if renewal and txn.type == PATRON and due is None:
        txn.book.loan = Loan()
        renewed_without_a_date(update)
    elif renewal and txn.type == PATRON and txn.book.loan.due is None:
        txn.book.loan = Loan(due)
        fire_first(update, Event.BORROWER_RENEW, fields={"dueDateTime": due})
    else:
        due_moved(update, due)


def due_moved(update: TransactionUpdate, due: int | None) -> None:
    txn, loan = update.txn, update.txn.book.loan
    assert loan
    known = loan.due
    if due is None or (known and local_day(due, update.ils) == local_day(known, update.ils)):
        return
    set_due(update, due)
    if known is None:
        return
    renewed = txn.type == PATRON and due > known and not _granted_by_owner(update, due)
    if renewed and fire_first(update, Event.BORROWER_RENEW, fields={"dueDateTime": due}):
        return
    ask_if_shortened(update, known, due)
    update.log("due date moved", local_day(due, update.ils))


def ask_if_shortened(update: TransactionUpdate, known: float, due: float) -> None:
    """That is all that some systems show of a recall."""
    day = local_day(due, update.ils)
    if (
        update.txn.type == ITEM
        and day < local_day(known, update.ils)
        and allows(update, Event.RECALL)
    ):
        update.notice(
            Cause.DUE_DATE,
            f"The loan was shortened in the ILS to {day}."
            " If the book is wanted back, send a recall; otherwise resolve this.",
        )


def set_due(update: TransactionUpdate, due: int | None) -> None:
    """A loan that is extended past a recall's date must be recalled again."""
    book = update.txn.book
    old = book.loan or Loan()
    limit = max(old.due or due or 0, book.recalled_to or 0)
    book.loan = Loan(due, bool(old.recalled and due and covers(limit, due, update.ils)))


def renewed_without_a_date(update: TransactionUpdate) -> None:
    update.ask(
        Cause.DUE_DATE,
        f"The lender has not been told of the renewal of item {update.txn.item}, because the new"
        " due date is not known. Look it up in the ILS, tell the lender, and resolve this.",
    )


def ended(update: TransactionUpdate) -> None:
    """To the requests that waited behind it, the next loan is a new one."""
    txn = update.txn
    for other in update.work.same_item(txn.ils, txn.item):
        waits = other.hold.placed or other.hold.wanted
        if other.type in D2IR_TYPES and waits and not other.book.loan:
            other.hold.behind_a_loan = False
            if txn.book.loan and same(other.patron, txn.patron):
                # The new line also discards a look under way, which may have seen the old loan.
                update.work.on(other).log("item came back", trace=True)


def _granted_by_owner(update: TransactionUpdate, due: int) -> bool:
    """Staff who carry out a lender's renewal by hand must not have it echoed back."""
    granted = update.txn.details.get("dueDateTime") or 0
    return update.txn.state == State.OWNER_RENEW and covers(granted, due, update.ils)
