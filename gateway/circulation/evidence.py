"""What a look at the ILS proves about a transaction, and what time alone shows."""

from __future__ import annotations

from gateway.circulation import activity, doubts, holds, loans
from gateway.circulation.dates import DAY, epoch, local_day
from gateway.circulation.look import Look, has_empty_queue, has_queue, is_lent
from gateway.circulation.transitions import fire_first
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import (
    D2IR_TYPES,
    ITEM,
    PATRON,
    Cause,
    Event,
    StepKind,
    Whereabouts,
)
from gateway.ils.interface import NOT_ON_LOAN, ON_LOAN, Item, Status
from storage.states import State


def apply(update: TransactionUpdate, look: Look) -> bool:
    """False if something happened meanwhile, so that this may be old news or our own doing."""
    txn, item = update.txn, look.item
    if txn.outdating_line > look.lines:
        return False
    update.exchanges = look.exchanges
    doubts.reconsider(update, look)
    if look.lent is False or look.shows_a_return:
        txn.hold.behind_a_loan = False
    if item and txn.hold.placed and has_queue(item):
        txn.hold.queued = True
    if item and _hints_at_arrival(update, item):
        txn.borrowing.trapped = True
    if txn.type not in D2IR_TYPES:
        _follow_direct_hold(update, look)
    elif item is None:
        doubts.unknown_item(update)
    elif txn.book.loan:
        _during_loan(update, look, item)
    elif look.lent:
        _new_loan(update, item, look.held)
    elif item.status in (Status.LOST, Status.MISSING):
        doubts.odd_status(update, item)
    elif txn.type == PATRON and is_lent(item):
        doubts.lent_to_another(update)
    elif txn.hold.placed and not any(task.job for task in txn.tasks):
        _check_hold(update, look.held)
    if item and txn.item and txn.type != PATRON and txn.outdating_line > look.lines:
        _report_movement(update, look, item)
    update.exchanges = ()
    return True


def check_age(update: TransactionUpdate) -> None:
    txn = update.txn
    if txn.type not in D2IR_TYPES:
        if txn.reply.repeat_until <= update.now:
            txn.reply.repeat_until = 0
        followed = txn.state == State.CHECKED_OUT and update.ils.watch_interval
        if update.now > (txn.details.get("needBefore") or update.now) and not followed:
            fire_first(update, Event.EXPIRED)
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


def _hints_at_arrival(update: TransactionUpdate, item: Item) -> bool:
    """No more than a hint: a clerk may have checked in the placeholder without its book."""
    return update.txn.book.journey == "shipped" and item.status == Status.ON_HOLD_SHELF


def _report_movement(update: TransactionUpdate, look: Look, item: Item) -> None:
    ils, barcode = update.txn.ils, str(update.txn.item)
    if look.shows_a_return:
        trapped = item.status == Status.ON_HOLD_SHELF
        update.work.saw(ils, barcode, Whereabouts.TRAPPED if trapped else Whereabouts.RETURNED)
    elif is_lent(item):
        update.work.saw(ils, barcode, Whereabouts.LENT, epoch(item.due))


def _follow_direct_hold(update: TransactionUpdate, look: Look) -> None:
    if update.txn.state == State.CHECKED_OUT:
        if look.shows_a_return:
            fire_first(update, Event.CHECKIN)
    elif look.lent:
        fire_first(update, Event.CHECKOUT)
    elif look.held is False:
        fire_first(update, Event.HOLD_CANCELLED)


def _during_loan(update: TransactionUpdate, look: Look, item: Item) -> None:
    txn = update.txn
    assert txn.book.loan
    if look.shows_a_return or _is_home_and_lent_again(update, look):
        activity.checked_in(update)
    elif item.status in ON_LOAN and look.lent is False:
        doubts.lent_to_another(update)
    elif item.status in ON_LOAN or item.status in NOT_ON_LOAN:
        if look.lent or is_lent(item):
            _still_out(update, look, item)
    elif item.status == Status.CLAIMED_RETURNED and txn.state == State.CLAIMS_RETURNED:
        update.drop_steps(StepKind.CLAIM_RETURNED)
    elif item.status == Status.CLAIMED_RETURNED and txn.type == PATRON:
        fire_first(update, Event.CLAIMS_RETURNED)
    else:
        doubts.odd_status(update, item)


def _is_home_and_lent_again(update: TransactionUpdate, look: Look) -> bool:
    """The borrower has sent our book back, and its loan is no longer the proxy patron's."""
    return loans.is_sent_back(update.txn) and look.lent is False and is_lent(look.item)


def _still_out(update: TransactionUpdate, look: Look, item: Item) -> None:
    txn, due = update.txn, epoch(item.due)
    if item.status == Status.RECALLED and txn.type == ITEM and not txn.book.recalled_to:
        fire_first(update, Event.RECALL, fields={"dueDateTime": due} if due else {})
    if look.lent and (successor := _successor(update)) and _has_new_date(update, item):
        successor.txn.hold.behind_a_loan, successor.txn.watch_at = True, update.now
        return  # its look also shows whether its hold was filled
    known = txn.book.loan
    loans.due_moved(update, due)
    if look.lent and known and known.due and known != txn.book.loan:
        _may_have_gone_again(update, "has a new due date")


def _new_loan(update: TransactionUpdate, item: Item, held: bool | None) -> None:
    txn, sharing = update.txn, update.sharing()
    if held is None and txn.hold.queued and has_empty_queue(item):
        held = False
    if earlier := next((other for other in sharing if other.txn.book.loan), None):
        _behind_a_lending(update, earlier, item, held)
    elif txn.hold.behind_a_loan and held is not False and (first := _first_in_line(sharing)):
        first.txn.watch_at = update.now  # the loan may be that one's, which its own look shows
    elif held:  # a new loan would have filled it
        doubts.lent_before(update, surely=True)
    elif txn.hold.behind_a_loan and held is None:
        if not (txn.hold.placed and update.ils.abilities.lists_holds):  # or it is read again
            doubts.lent_before(update, surely=False)
    elif _is_the_borrower(update, sharing):
        loans.began(update, epoch(item.due), item.fields.get("CS", ""))


def _first_in_line(sharing: list[TransactionUpdate]) -> TransactionUpdate | None:
    """A request that still waits for the book, and has seen it in."""
    waiting = (each for each in sharing if each.txn.hold.wanted)
    return next((each for each in waiting if not each.txn.hold.behind_a_loan), None)


def _is_the_borrower(update: TransactionUpdate, sharing: list[TransactionUpdate]) -> bool:
    """A request that found the book out already cannot be the one that it went out for."""
    able = [each for each in sharing if each is update or not each.txn.hold.behind_a_loan]
    return loans.who_borrowed(able) is update


def _behind_a_lending(
    update: TransactionUpdate, earlier: TransactionUpdate, item: Item, held: bool | None
) -> None:
    """A book that was sent back has gone out again if it has a new date and has lost its hold."""
    update.txn.hold.behind_a_loan = True
    new_date = _successor(earlier) is update and _has_new_date(earlier, item)
    if new_date and held is False:
        loans.began(update, epoch(item.due), item.fields.get("CS", ""))
    elif held is False:
        _may_have_gone_again(update, "has lost a hold")
    elif new_date and not held:
        _may_have_gone_again(update, "has a new due date")


def _successor(update: TransactionUpdate) -> TransactionUpdate | None:
    """The one request that waits for this book, if the borrower has sent it back."""
    if not loans.is_sent_back(update.txn):
        return None
    others = [other for other in update.sharing() if other is not update and not other.txn.closed]
    return others[0] if len(others) == 1 and others[0].txn.hold.placed else None


def _has_new_date(update: TransactionUpdate, item: Item) -> bool:
    known, due = update.txn.book.loan and update.txn.book.loan.due, epoch(item.due)
    return bool(known and due and local_day(known, update.ils) != local_day(due, update.ils))


def _may_have_gone_again(update: TransactionUpdate, sign: str) -> None:
    open_ones = [other for other in update.sharing() if not other.txn.closed]
    if len(open_ones) > 1:
        doubts.shared(open_ones, f"{sign}, {doubts.GONE_AGAIN}", "Check which one has the book")


def _check_hold(update: TransactionUpdate, held: bool | None) -> None:
    """The ILS's list decides. Without one, only the hold's own expiry says anything."""
    txn = update.txn
    assert txn.hold.placed
    if held or (held is None and not holds.has_expired(update, txn.hold.placed)):
        return
    if txn.type == PATRON and txn.book.journey != "waiting":
        if held is False:
            txn.hold.placed = None  # otherwise it is cancelled now: some systems ignore an expiry
        fire_first(update, Event.HOLD_CANCELLED)
    elif not txn.closed:
        doubts.hold_gone(update)
