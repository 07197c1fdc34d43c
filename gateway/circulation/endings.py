"""Endings for a book that is lost, damaged, never arrives or is not collected.

D2IR has no message for any of these. Each ending sends only those of its messages that are true
anyway, and asks staff to tell the other library the rest.
"""

from __future__ import annotations

from gateway.circulation import actions, effects, holds
from gateway.circulation.transitions import allows, fire
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import ITEM, LOCAL, PATRON, Cause, Event, StepKind
from storage.records import Arguments, Mishap, Transaction
from storage.states import State

_TRAVELLING = (State.ITEM_SHIPPED, State.ITEM_IN_TRANSIT, State.RETURN_UNCIRCULATED)


def may_be_lost(txn: Transaction) -> bool:
    if txn.closed:
        return txn.book.journey == "out"
    return txn.type != PATRON or txn.book.journey != "waiting"


def may_never_arrive(txn: Transaction) -> bool:
    return txn.state in _TRAVELLING or (txn.book.journey == "shipped" and not txn.closed)


def may_be_damaged(txn: Transaction) -> bool:
    return may_be_lost(txn) and txn.book.journey != "returned"


def write_off(update: TransactionUpdate, mishap: Mishap, note: str) -> None:
    """`finalcheckin` would say that the book is home, and `intransit` that it is on its way."""
    txn = update.txn
    if txn.book.journey == "waiting":
        _cannot_supply(update, "Lost", note)
        return
    if txn.type == ITEM:
        chores = f"Mark item {txn.item} as lost in the ILS, where it is still on loan. Tell"
    elif txn.book.loan:
        chores = f"If patron {txn.patron} is to pay, bill them by hand: their loan is ended. Tell"
    else:
        chores = "Tell"
    txn.book.mishap = mishap
    fire(update, Event.WRITTEN_OFF, {"reason": note} if note else {}, note=note)
    update.ask(
        Cause.BY_HAND,
        f"The book was written off, and INN-Reach has no message for that. {chores} the other"
        " library, agree who closes the request on the central server, and then resolve this.",
    )


def damaged(update: TransactionUpdate, note: str) -> None:
    """The book is at the desk. Ours stays here for repair, and a borrowed one goes home."""
    txn = update.txn
    if txn.book.journey == "waiting":
        _cannot_supply(update, "Damaged", note)
        return
    txn.book.mishap = "damaged"
    update.log("damaged", note)
    if txn.book.journey == "shipped":
        txn.hold.wanted, txn.hold.unwanted = None, True
        holds.reconcile(update)
        actions.start(update, Event.ITEM_RECEIVED, {})  # and, being unwanted, it goes straight back
    elif allows(update, Event.RETURN_UNCIRCULATED) and txn.type == PATRON:
        _return_unused(update)
    else:
        home = Event.FINAL_CHECKIN if txn.type == ITEM else Event.IN_TRANSIT
        actions.start(update, Event.BOOK_BACK if allows(update, Event.BOOK_BACK) else home, {})
    update.ask(
        Cause.BY_HAND,
        "The book is damaged, and INN-Reach has no message for that."
        " Tell the other library, and then resolve this.",
    )


def unclaimed(update: TransactionUpdate) -> None:
    """Staff have the book in hand, so it goes whatever the ILS says about its hold."""
    update.log("unclaimed")
    if update.txn.type == LOCAL:
        fire(update, Event.OWNING_SITE_CANCEL, {"reason": "Not collected"})
        holds.reconcile(update)  # cancel first, or the checkin would trap the hold again
        update.queue(StepKind.CHECKIN, Arguments(by_staff=True))
    elif allows(update, Event.RETURN_UNCIRCULATED):
        _return_unused(update)
    else:
        actions.start(update, Event.BOOK_BACK, {})


def _return_unused(update: TransactionUpdate) -> None:
    effects.check_placeholder_in(update)
    fire(update, Event.RETURN_UNCIRCULATED)


def _cannot_supply(update: TransactionUpdate, why: str, note: str) -> None:
    """Our book has not left, so the central can look for another copy. A note stays with us."""
    update.log(why.lower(), note)
    actions.start(update, Event.OWNING_SITE_CANCEL, {"reason": why})
