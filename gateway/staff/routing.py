"""Where a book goes from the desk, now that its request stands as it does."""

from __future__ import annotations

from collections.abc import Sequence
from enum import StrEnum

from attrs import frozen

from gateway.circulation import actions
from gateway.circulation.vocabulary import D2IR_TYPES, ITEM, LOCAL, PATRON, Cause, StepKind
from gateway.config.model import Config
from gateway.services import Services
from gateway.staff import places
from storage import labels, queries
from storage.records import Transaction


class Route(StrEnum):
    SHIP = "ship"
    SHIP_AGAIN = "ship_again"  # it came back, and another request waits for it
    RETURN = "return"
    HOLD_SHELF = "hold_shelf"
    BRANCH = "branch"
    PATRON = "patron"
    RESHELVE = "reshelve"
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


async def look_up(services: Services, txn: Transaction) -> Instruction:
    others = await services.store.read(queries.live, [txn.barcode] if txn.barcode else [])
    return instruction(services.config, txn, others)


def instruction(config: Config, txn: Transaction, others: Sequence[Transaction]) -> Instruction:
    """`others` are live requests, among them any that wait for the same book."""
    if actions.in_progress(txn):
        return aside("The step is stored, and waits for a system that is not answering.")
    for task in txn.tasks:
        if task.cause == Cause.REFUSED and task.job and task.job.then:
            return aside(task.text)
    slip = txn if slip_for(txn) else None
    if txn.type == PATRON and (txn.book.journey == "returned" or txn.closed):
        return Instruction(Route.RETURN, f"Return to {places.lender(config, txn)}", slip=slip)
    if (txn.type == PATRON and txn.book.loan) or txn.state == "LOCAL_CHECKOUT":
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
        with_us = txn.book.journey != "waiting" and txn.state != "FINAL_CHECKIN"
        return Route.RETURN if with_us else None
    if txn.closed or txn.type not in D2IR_TYPES:
        return None
    if txn.type == ITEM:
        return Route.SHIP if txn.state in ("ITEM_HOLD", "TRANSFER", "ITEM_SHIPPED") else None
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
        text = "Its request has ended"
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
