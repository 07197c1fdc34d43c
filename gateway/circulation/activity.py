"""Circulation that happened in the ILS, as events of the transactions that it concerns.

A kiosk's scan, an SCSB call, our own steps and the watcher all end here. What was already known
changes nothing, so it does not matter who sees a thing first.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal

from attrs import frozen

from gateway.circulation import doubts, loans
from gateway.circulation.transitions import fire_first
from gateway.circulation.update import TransactionUpdate, UnitOfWork
from gateway.circulation.vocabulary import (
    D2IR_TYPES,
    LOCAL,
    PATRON,
    Event,
    Exchanges,
    StepKind,
    Whereabouts,
)
from storage.labels import same
from storage.records import Routing, Transaction

_EVENTS = {"checkout": Event.CHECKOUT, "checkin": Event.CHECKIN, "cancel": Event.HOLD_CANCELLED}
_FOR_A_HOLD = ("01", "02", "03")  # SIP2's alert types


@frozen(kw_only=True)
class Activity:
    """A write that the ILS accepted."""

    what: Literal["checkout", "renewal", "checkin", "cancel"]
    ils: str
    item: str  # the ILS's barcode
    patrons: tuple[str, ...] = ()  # each name that the message had for its patron
    due: int | None = None
    renewed: bool = False  # the ILS says that the patron already had the item
    call_number: str = ""
    routing: Routing | None = None  # of a checkin
    exchanges: Exchanges = ()

    def concerns(self, txn: Transaction) -> bool:
        return any(same(txn.patron, patron) for patron in self.patrons)

    @property
    def whereabouts(self) -> Whereabouts | None:
        if self.what != "checkin":
            return None if self.what == "cancel" else Whereabouts.LENT
        trapped = self.routing and self.routing.alert_type in _FOR_A_HOLD
        return Whereabouts.TRAPPED if trapped else Whereabouts.RETURNED


def routing_of(fields: Mapping[str, str], alert: bool, now: float) -> Routing:
    """From the fields of the ILS's answer to a checkin."""
    return Routing(now, alert, *(fields.get(code, "").strip() for code in ("CV", "CT", "DA", "CY")))


def apply(work: UnitOfWork, activity: Activity) -> None:
    apply_outside_innreach(work, activity)
    updates = [
        _update(work, txn, activity)
        for txn in work.same_item(activity.ils, activity.item)
        if txn.type in D2IR_TYPES
    ]
    theirs = [update for update in updates if activity.concerns(update.txn)]
    if activity.what == "checkin":
        for update in updates:
            checked_in(update)
            note_routing(update, activity.routing)
    elif activity.what == "cancel":
        _hold_cancelled([update for update in theirs if update.txn.hold.placed])
    elif next_one := _shipped_again(theirs, activity):
        loans.began(next_one, activity.due, activity.call_number)
    elif lent := [update for update in theirs if update.txn.book.loan]:
        loans.lent_again(lent[0], activity.due, activity.what == "renewal" or activity.renewed)
    elif borrower := loans.who_borrowed(theirs):
        loans.began(borrower, activity.due, activity.call_number, activity.renewed)
    moved = {txn.id for txn, line in work.repository.lines if not line.trace}
    for update in updates:
        if update.txn.id in moved:
            update.txn.book.last_scan = activity.what, update.now
        elif update.txn.type == PATRON and activity.what == "checkout" and update not in theirs:
            doubts.lent_to_another(update)
            update.queue_question(StepKind.LOOK)  # it may be the same reader's new card


def apply_outside_innreach(work: UnitOfWork, activity: Activity) -> None:
    """Tell the catalogue, and SCSB's and vxws's requests. A repeat of one is now a new request."""
    if activity.whereabouts:
        work.saw(activity.ils, activity.item, activity.whereabouts, activity.due)
    for txn in work.same_item(activity.ils, activity.item):
        if txn.type in D2IR_TYPES or activity.what == "renewal":
            continue
        theirs, update = activity.concerns(txn), _update(work, txn, activity)
        if theirs or activity.what != "cancel":
            txn.reply.repeat_until = 0
        if (theirs or activity.what == "checkin") and fire_first(update, _EVENTS[activity.what]):
            txn.book.last_scan = activity.what, update.now


def checked_in(update: TransactionUpdate) -> None:
    txn = update.txn
    loans.ended(update)
    if fire_first(update, Event.BOOK_BACK):
        return
    if txn.type != PATRON:
        fire_first(update, Event.FINAL_CHECKIN)
    elif txn.book.loan:
        fire_first(update, Event.IN_TRANSIT)
    elif not fire_first(update, Event.ITEM_RECEIVED) and txn.hold.unwanted:
        fire_first(update, Event.RETURN_UNCIRCULATED)


def note_routing(update: TransactionUpdate, routing: Routing | None) -> None:
    """Keep what the ILS said at a checkin, and shelve the local hold that it trapped."""
    txn = update.txn
    trapped = _trapped(update, routing)
    if trapped and trapped.type == LOCAL:  # which keeps its state on the hold shelf
        book = update.work.on(trapped).txn.book
        book.shelved_at, book.routing = book.shelved_at or update.now, routing
    if trapped and trapped is not txn:
        txn.book.routing = Routing(update.now)  # that request says where the book goes
        return
    txn.book.routing = routing or txn.book.routing
    if trapped and txn.type == PATRON and routing and routing.hold_for:
        txn.details["patronName"] = txn.details.get("patronName") or routing.hold_for


def _trapped(update: TransactionUpdate, routing: Routing | None) -> Transaction | None:
    """Which of our requests the book now waits for."""
    txn = update.txn
    for other in (txn, *update.work.same_item(txn.ils, txn.item)):
        waits = other.type in D2IR_TYPES and other.hold.placed and not other.closed
        if waits and not (routing and routing.names_another(other.patron)):
            return other
    return None


def _shipped_again(theirs: list[TransactionUpdate], activity: Activity) -> TransactionUpdate | None:
    """A new loan of a book that was on its way home is the next request's."""
    others = [update for update in theirs if not loans.is_sent_back(update.txn)]
    is_new = activity.what == "checkout" and not activity.renewed
    if not is_new or len(others) == len(theirs) or any(each.txn.book.loan for each in others):
        return None
    return loans.who_borrowed(others)


def _hold_cancelled(updates: list[TransactionUpdate]) -> None:
    if len(updates) != 1:
        doubts.shared(updates, "had a hold cancelled", "Cancel the one that was meant")
        return
    (update,) = updates
    update.txn.hold.placed = None
    update.drop_steps(StepKind.CANCEL_HOLD)
    if update.txn.type == PATRON:
        fire_first(update, Event.CANCEL_ITEM_HOLD, Event.HOLD_CANCELLED)
    else:
        reason = "The hold was cancelled at the library"
        fire_first(update, Event.OWNING_SITE_CANCEL, fields={"reason": reason})


def _update(work: UnitOfWork, txn: Transaction, activity: Activity) -> TransactionUpdate:
    update = work.on(txn)
    update.exchanges = activity.exchanges
    return update
