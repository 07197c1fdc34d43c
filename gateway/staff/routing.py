"""Where a book goes from the desk, now that its request stands as it does."""

from __future__ import annotations

import time
from collections.abc import Sequence
from enum import StrEnum

from attrs import frozen

from gateway.circulation import actions
from gateway.circulation.vocabulary import D2IR_TYPES, ITEM, LOCAL, PATRON, Cause, StepKind
from gateway.config.model import Config
from gateway.staff import places
from storage import labels
from storage.records import Transaction
from storage.states import State

_NEWS_FOR = 7 * 86400  # after that, the answer to a checkin says little about the book


class Route(StrEnum):
    SHIP = "ship"
    SHIP_AGAIN = "ship_again"  # it came back, and another request waits for it
    RETURN = "return"
    HOLD_SHELF = "hold_shelf"
    BRANCH = "branch"
    PATRON = "patron"
    RESHELVE = "reshelve"
    REPAIR = "repair"
    ASIDE = "aside"
    NONE = "none"  # nothing was asked of the book


@frozen
class Instruction:
    route: Route
    headline: str  # never names a patron
    detail: str = ""
    slip: Transaction | None = None  # the request whose slip goes into the book

    def __str__(self) -> str:
        return f"{self.headline}. {self.detail}" if self.detail else self.headline


def aside(why: str) -> Instruction:
    return Instruction(Route.ASIDE, "Set the book aside", why)


def instruction(config: Config, txn: Transaction, others: Sequence[Transaction]) -> Instruction:
    """`others` are live requests, among them any that wait for the same book."""
    if actions.in_progress(txn):
        return aside("The step is stored, and waits for a system that is not answering.")
    for task in txn.tasks:
        if task.cause == Cause.REFUSED and task.job and task.job.then:
            return aside(task.text)
    slip = txn if slip_for(txn) else None
    if txn.type == PATRON and (txn.book.journey == "returned" or txn.closed):
        found = "It had been written off. Tell the lender." if txn.book.written_off else ""
        return Instruction(Route.RETURN, f"Return to {places.lender(config, txn)}", found, slip)
    if (txn.type == PATRON and txn.book.loan) or txn.state == State.LOCAL_CHECKOUT:
        return Instruction(Route.PATRON, "Hand the book to the patron")
    if txn.type == ITEM and txn.book.journey == "out":
        return Instruction(Route.SHIP, f"Ship to {places.pickup(txn)}", slip=slip)
    if txn.closed:
        return _back_home(txn, others)
    if txn.type == ITEM or txn.book.journey == "shipped":
        return aside(txn.attention or "Its request cannot go on yet.")
    return _to_the_hold_shelf(txn)


def slip_for(txn: Transaction) -> Route | None:
    """Where the book is bound for, if that calls for a slip."""
    if txn.type == PATRON and (txn.book.journey == "returned" or txn.closed):
        with_us = txn.book.journey != "waiting" and txn.state != State.FINAL_CHECKIN
        return Route.RETURN if with_us else None
    if txn.type not in D2IR_TYPES:
        return None
    if txn.closed:
        onward = _as_the_ils_says(txn)
        return onward.route if onward and onward.slip else None
    if txn.type == ITEM:
        return (
            Route.SHIP
            if txn.state in (State.ITEM_HOLD, State.TRANSFER, State.ITEM_SHIPPED)
            else None
        )
    here = txn.book.journey == "out" and not txn.book.loan and not txn.hold.unwanted
    return Route.HOLD_SHELF if here or txn.type == LOCAL else None


def may_clash(txn: Transaction) -> bool:
    """Whether a kiosk could take the lender's barcode for a local book's."""
    return txn.borrowing.clash or any(job.kind == StepKind.CHECK_BARCODE for job in txn.jobs)


def whereabouts(config: Config, txn: Transaction) -> Instruction:
    """What a look-up says. It asks nothing of staff."""
    lender, journey = places.lender(config, txn), txn.book.journey
    if txn.type not in D2IR_TYPES:
        text = "Not an INN-Reach request"
    elif txn.closed and journey != "out":
        text = "Written off" if txn.book.written_off else "Its request has ended"
    elif txn.type == ITEM and journey == "waiting":
        text = f"Requested for {places.pickup(txn)}"
    elif txn.type == ITEM:
        text = f"Lent to {places.agency(config, txn, 'patronAgencyCode')}"
    elif txn.book.loan:
        text = "On loan to our patron"
    elif txn.type == LOCAL or journey == "out":
        text = f"Held for our patron at {places.pickup(txn, with_stop=False)}"
    elif journey == "returned":
        text = f"On its way back to {lender}"
    else:
        text = f"Expected from {lender}"
    return Instruction(Route.NONE, text, slip=txn if slip_for(txn) else None)


def _to_the_hold_shelf(txn: Transaction) -> Instruction:
    headline = f"Put on the hold shelf at {places.pickup(txn, with_stop=False)}"
    return Instruction(Route.HOLD_SHELF, headline, slip=txn if slip_for(txn) else None)


def _back_home(txn: Transaction, others: Sequence[Transaction]) -> Instruction:
    if txn.book.mishap == "damaged":
        return Instruction(Route.REPAIR, "Send for repair")
    if onward := _as_the_ils_says(txn):
        return onward
    waiting = [
        other
        for other in others
        if other.type in (ITEM, LOCAL)
        and not other.closed
        and other.book.journey == "waiting"
        and other.ils == txn.ils
        and labels.same(other.barcode, txn.barcode)
    ]
    if waiting and waiting[0].type == ITEM:
        return Instruction(
            Route.SHIP_AGAIN,
            f"Ship again to {places.pickup(waiting[0])}",
            "Another request waits for this book. Scan it once more to ship it.",
            waiting[0],
        )
    return _to_the_hold_shelf(waiting[0]) if waiting else Instruction(Route.RESHELVE, "Reshelve")


def _as_the_ils_says(txn: Transaction) -> Instruction | None:
    """By SIP2's alert type in the answer to the checkin that brought our book home."""
    said = txn.book.routing
    if not said or said.at < max(txn.state_at, time.time() - _NEWS_FOR):
        return None
    place, kind = said.destination, said.alert_type
    if kind in ("02", "04"):
        why = "A hold waits for it there." if kind == "02" else ""
        return Instruction(Route.BRANCH, f"Send to {place or 'another branch'}", why, txn)
    if kind == "01" or said.hold_for or said.card:
        headline = f"Put on the hold shelf at {place}" if place else "Put on the hold shelf"
        return Instruction(Route.HOLD_SHELF, headline, "A hold in the ILS waits for it.", txn)
    if kind == "03":
        return aside("The ILS holds it for another interlibrary loan. Look it up there.")
    if kind not in ("", "00") or (said.alert and not kind):
        return aside("The ILS raised an alert at its checkin. Look it up there.")
    return None
