"""What a look at the ILS proves about a transaction, and what it leaves in doubt."""

from __future__ import annotations

from attrs import frozen

from gateway.circulation import activity, holds
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import (
    D2IR_TYPES,
    DAY,
    ITEM,
    PATRON,
    Cause,
    Exchanges,
    StepKind,
    epoch,
)
from gateway.ils.interface import NOT_ON_LOAN, ON_LOAN, Item, Status


@frozen(kw_only=True)
class Look:
    lines: int  # the length of the transaction's history when the look began
    item: Item | None
    lent: bool | None = None  # to the transaction's patron; None if not asked or not provable
    held: bool | None = None  # likewise
    exchanges: Exchanges = ()


def apply(update: TransactionUpdate, look: Look) -> None:
    txn, item = update.txn, look.item
    if txn.lines != look.lines:
        return  # something happened meanwhile, so this may be old news or our own doing
    update.exchanges = look.exchanges
    if look.lent is False or (item and item.status in NOT_ON_LOAN):
        txn.hold.behind_a_loan = False
    if txn.type not in D2IR_TYPES:
        if look.lent:
            update.fire_first("checkout")
        elif item and item.status in NOT_ON_LOAN and txn.state == "CHECKED_OUT":
            update.fire("checkin")
    elif item is None:
        _doubt(update, "is not known to the ILS")
    elif txn.book.loan:
        _during_loan(update, item, look.lent)
    elif look.lent:
        _new_loan(update, item, look.held)
    elif txn.type == PATRON and item.status in ON_LOAN:
        activity.lent_to_another(update)
    elif item.status in (Status.LOST, Status.MISSING):
        _doubt(update, f"is {item.status.name.lower()} in the ILS")
    elif txn.hold.placed and not any(task.job for task in txn.tasks):
        _check_hold(update, look.held)
    update.exchanges = ()


def check_age(update: TransactionUpdate) -> None:
    """What time alone shows."""
    txn = update.txn
    if txn.type not in D2IR_TYPES:
        followed = txn.state == "CHECKED_OUT" and update.ils.watch_interval
        if update.now > txn.details.get("needBefore", update.now) and not followed:
            update.fire_first("expired")
        return
    days = update.ils.stuck_after_days
    since = max(txn.state_at, (txn.book.loan and txn.book.loan.due) or 0)
    if days and update.now > since + days * DAY and not txn.tasks:
        what = "overdue" if since > txn.state_at else f"in {txn.state}"
        update.notice(
            Cause.STUCK,
            f"This has been {what} for more than {days:g} days. Find the book, or ask the other"
            " library; then take the next step, or resolve this.",
        )


def _during_loan(update: TransactionUpdate, item: Item, lent: bool | None) -> None:
    assert update.txn.book.loan
    if item.status in NOT_ON_LOAN:
        activity.checked_in(update)
    elif item.status in ON_LOAN and lent is False:
        activity.lent_to_another(update)
    elif item.status in ON_LOAN:
        due = epoch(item.due)
        if lent and update.txn.book.loan.due and due:
            _may_have_gone_again(update, "has a new due date")
        if item.status == Status.RECALLED and update.txn.type == ITEM:
            update.fire_first("recall", fields={"dueDateTime": due} if due else {})
        activity.due_moved(update, due)
    elif item.status == Status.CLAIMED_RETURNED and update.txn.state == "CLAIMS_RETURNED":
        update.drop_steps(StepKind.CLAIM_RETURNED)
    elif item.status == Status.CLAIMED_RETURNED and update.txn.type == PATRON:
        update.fire_first("claimsreturned")
    else:
        status = item.status.name.lower().replace("_", " ") if item.status else "none"
        _doubt(update, f'was on loan, and its status in the ILS is now "{status}"')


def _new_loan(update: TransactionUpdate, item: Item, held: bool | None) -> None:
    txn, sharing = update.txn, _sharing(update)
    if any(other.txn.book.loan for other in sharing):
        txn.hold.behind_a_loan = True
        if held is False:
            _may_have_gone_again(update, "has lost a hold")
    elif held:  # a new loan would have filled it
        _doubt(update, "was already on loan to this patron before the request came")
    elif txn.hold.placed and txn.hold.behind_a_loan and held is None:
        if (
            not update.ils.abilities.lists_holds
        ):  # otherwise the list is read again at the next look
            _doubt(update, "is on loan to this patron, and may have been before the request came")
    elif activity.who_borrowed(sharing) is update:
        activity.loan_began(update, epoch(item.due), item.fields.get("CS", ""))


def _may_have_gone_again(update: TransactionUpdate, sign: str) -> None:
    open_ones = [other for other in _sharing(update) if not other.txn.closed]
    if len(open_ones) > 1:
        happened = f"{sign}, so it may have come back and been shipped again"
        activity.ambiguous(open_ones, happened, "Check which one has the book")


def _sharing(update: TransactionUpdate) -> list[TransactionUpdate]:
    """This transaction, and the others with its item and patron."""
    txn = update.txn
    return [
        update.work.on(other)
        for other in activity.same_item(update.work, txn.ils, str(txn.item))
        if other.type in D2IR_TYPES and other.patron == txn.patron
    ]


def _check_hold(update: TransactionUpdate, held: bool | None) -> None:
    """The ILS's list decides. Without one, only the hold's own expiry says anything."""
    txn = update.txn
    assert txn.hold.placed
    if held or (held is None and not holds.has_expired(update, txn.hold.placed)):
        return
    if txn.type == PATRON and txn.book.journey != "waiting":
        if held is False:
            txn.hold.placed = None  # otherwise it is cancelled now: some systems ignore an expiry
        update.fire_first("holdcancelled")
    elif not txn.closed:
        # It may have been cancelled, or filled by a loan that came and went between two looks.
        update.notice(
            Cause.HOLD_GONE,
            f"The hold on item {txn.item} has expired or is no longer in the ILS."
            " Cancel the request, or place the hold again by hand and resolve this.",
        )


def _doubt(update: TransactionUpdate, what: str) -> None:
    update.notice(
        Cause.AMBIGUOUS,
        f"Item {update.txn.item} {what}. Find the book and correct its record,"
        " or tell the other library; then resolve this.",
    )
