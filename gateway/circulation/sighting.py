"""What a look at the ILS proves about a transaction, and what it leaves in doubt."""

from __future__ import annotations

from attrs import frozen

from gateway.circulation import holds, seen
from gateway.circulation.change import Change
from gateway.circulation.terms import (
    D2IR_TYPES,
    DAY,
    ITEM,
    PATRON,
    Cause,
    Exchanges,
    Kind,
    epoch,
)
from gateway.ils.base import NOT_ON_LOAN, ON_LOAN, Item, Status


@frozen(kw_only=True)
class Sighting:
    lines: int  # the length of the transaction's history when the look began
    item: Item | None
    lent: bool | None = None  # to the transaction's patron; None if not asked or not provable
    held: bool | None = None  # likewise
    exchanges: Exchanges = ()


def apply(change: Change, sighting: Sighting) -> None:
    txn, item = change.txn, sighting.item
    if txn.lines != sighting.lines:
        return  # something happened meanwhile, so this may be old news or our own doing
    change.exchanges = sighting.exchanges
    if sighting.lent is False or (item and item.status in NOT_ON_LOAN):
        txn.behind_a_loan = False
    if txn.type not in D2IR_TYPES:
        if sighting.lent:
            change.fire_first("checkout")
        elif item and item.status in NOT_ON_LOAN and txn.state == "CHECKED_OUT":
            change.fire("checkin")
    elif item is None:
        _doubt(change, "is not known to the ILS")
    elif txn.loan:
        _during_loan(change, item, sighting.lent)
    elif sighting.lent:
        _new_loan(change, item, sighting.held)
    elif txn.type == PATRON and item.status in ON_LOAN:
        seen.lent_to_another(change)
    elif item.status in (Status.LOST, Status.MISSING):
        _doubt(change, f"is {item.status.name.lower()} in the ILS")
    elif txn.hold and not any(task.job for task in txn.tasks):
        _check_hold(change, sighting.held)
    change.exchanges = ()


def check_age(change: Change) -> None:
    """What time alone shows."""
    txn = change.txn
    if txn.type not in D2IR_TYPES:
        followed = txn.state == "CHECKED_OUT" and change.ils.watch_interval
        if change.now > txn.details.get("needBefore", change.now) and not followed:
            change.fire_first("expired")
        return
    days = change.ils.stuck_after_days
    since = max(txn.state_at, (txn.loan and txn.loan.due) or 0)
    if days and change.now > since + days * DAY and not txn.tasks:
        what = "overdue" if since > txn.state_at else f"in {txn.state}"
        change.notice(
            Cause.STUCK,
            f"This has been {what} for more than {days:g} days. Find the book, or ask the other"
            " library; then take the next step, or resolve this.",
        )


def _during_loan(change: Change, item: Item, lent: bool | None) -> None:
    assert change.txn.loan
    if item.status in NOT_ON_LOAN:
        seen.checked_in(change)
    elif item.status in ON_LOAN and lent is False:
        seen.lent_to_another(change)
    elif item.status in ON_LOAN:
        due = epoch(item.due)
        if lent and change.txn.loan.due and due:
            _may_have_gone_again(change, "has a new due date")
        if item.status == Status.RECALLED and change.txn.type == ITEM:
            change.fire_first("recall", fields={"dueDateTime": due} if due else {})
        seen.due_moved(change, due)
    elif item.status == Status.CLAIMED_RETURNED and change.txn.state == "CLAIMS_RETURNED":
        change.drop_steps(Kind.CLAIM_RETURNED)
    elif item.status == Status.CLAIMED_RETURNED and change.txn.type == PATRON:
        change.fire_first("claimsreturned")
    else:
        status = item.status.name.lower().replace("_", " ") if item.status else "none"
        _doubt(change, f'was on loan, and its status in the ILS is now "{status}"')


def _new_loan(change: Change, item: Item, held: bool | None) -> None:
    txn, sharing = change.txn, _sharing(change)
    if any(other.txn.loan for other in sharing):
        txn.behind_a_loan = True
        if held is False:
            _may_have_gone_again(change, "has lost a hold")
    elif held:  # a new loan would have filled it
        _doubt(change, "was already on loan to this patron before the request came")
    elif txn.hold and txn.behind_a_loan and held is None:
        if not change.ils.lists_hold_barcodes:  # otherwise the list is read again at the next look
            _doubt(change, "is on loan to this patron, and may have been before the request came")
    elif seen.who_borrowed(sharing) is change:
        seen.loan_began(change, epoch(item.due), item.fields.get("CS", ""))


def _may_have_gone_again(change: Change, sign: str) -> None:
    open_ones = [other for other in _sharing(change) if not other.txn.closed]
    if len(open_ones) > 1:
        happened = f"{sign}, so it may have come back and been shipped again"
        seen.ambiguous(open_ones, happened, "Check which one has the book")


def _sharing(change: Change) -> list[Change]:
    """This transaction, and the others with its item and patron."""
    txn = change.txn
    return [
        change.work.on(other)
        for other in seen.same_item(change.work, txn.ils, str(txn.item))
        if other.type in D2IR_TYPES and other.patron == txn.patron
    ]


def _check_hold(change: Change, held: bool | None) -> None:
    """The ILS's list decides. Without one, only the hold's own expiry says anything."""
    txn = change.txn
    assert txn.hold
    if held or (held is None and not holds.has_expired(change, txn.hold)):
        return
    if txn.type == PATRON and txn.journey != "waiting":
        if held is False:
            txn.hold = None  # otherwise it is cancelled now: some systems ignore an expiry
        change.fire_first("holdcancelled")
    elif not txn.closed:
        # It may have been cancelled, or filled by a loan that came and went between two looks.
        change.notice(
            Cause.HOLD_GONE,
            f"The hold on item {txn.item} has expired or is no longer in the ILS."
            " Cancel the request, or place the hold again by hand and resolve this.",
        )


def _doubt(change: Change, what: str) -> None:
    change.notice(
        Cause.AMBIGUOUS,
        f"Item {change.txn.item} {what}. Find the book and correct its record,"
        " or tell the other library; then resolve this.",
    )
