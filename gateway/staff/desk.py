"""A scan at the desk: take the item's next step, and say what to do with the book."""

from __future__ import annotations

import time
from typing import Literal

from attrs import frozen

from gateway.circulation import actions
from gateway.circulation.vocabulary import (
    D2IR_TYPES,
    ITEM,
    LOCAL,
    PATRON,
    Cause,
    StepKind,
    WrongState,
)
from gateway.config.model import Config
from gateway.ils.interface import NotSent
from gateway.services import Services
from gateway.staff import places, service
from gateway.watcher import rounds
from storage import queries
from storage.records import Key, Transaction

_DOUBLE_SCAN = 120  # seconds in which another scan of a shipped book is not its return


@frozen
class Scan:
    """With no transaction, `choices` are those that fit equally; with neither, none fits."""

    instruction: str
    transaction: Transaction | None = None
    action: str | None = None  # the step that this scan took or started
    choices: tuple[Transaction, ...] = ()
    postponed: bool = False  # the ILS had to be asked, and could not be


async def scan(services: Services, barcode: str, by: str, chosen: Key | None = None) -> Scan:
    fitting = await candidates(services, barcode, chosen)
    if len(fitting) > 1:
        return Scan("Several requests fit this barcode. Choose one.", choices=tuple(fitting))
    if not fitting:
        if late := await cancelled_on_its_way(services, barcode):
            return Scan(instruction(services.config, late), late)
        return Scan("No open INN-Reach request has this barcode")
    txn = fitting[0]
    try:
        await rounds.look_for_loan(services, txn)
    except NotSent as error:
        if txn.book.journey == "out":  # it may be a return or a book from the hold shelf
            return Scan(f"Set the book aside and scan it again later. {error}", txn, postponed=True)
    txn = await service.get(services, txn.key)
    name = next_step(services.config, txn)
    try:
        if name:
            txn = await service.act(services, txn.key, name, {}, by)
        elif txn.type == LOCAL and txn.hold.placed and not txn.jobs:  # the checkin traps the hold
            txn = await service.perform(services, txn.key, lambda c: c.queue(StepKind.CHECKIN), by)
    except WrongState:  # a kiosk or a colleague was quicker
        name, txn = None, await service.get(services, txn.key)
    return Scan(instruction(services.config, txn), txn, name)


async def candidates(
    services: Services, barcode: str, chosen: Key | None = None
) -> list[Transaction]:
    live = await services.store.read(queries.live, [barcode])
    return _fitting([t for t in live if t.type in D2IR_TYPES and chosen in (None, t.key)])


def next_step(config: Config, txn: Transaction) -> str | None:
    """A loan to a patron is never made by a scan alone, since the patron may not be there."""
    steps = ["bookback"]
    if txn.type == ITEM:
        just_shipped = txn.state == "ITEM_SHIPPED" and time.time() < txn.state_at + _DOUBLE_SCAN
        steps += [] if just_shipped else ["itemshipped", "finalcheckin"]
    elif txn.book.loan:
        steps += ["intransit"]
    else:
        steps += ["itemreceived", "receiveunshipped"]
        steps += ["returnuncirculated"] if txn.hold.unwanted else []
    allowed = actions.allowed(config, txn)
    return next((step for step in steps if step in allowed), None)


def instruction(config: Config, txn: Transaction) -> str:
    """What to do with the book, now that the transaction stands as it does."""
    if actions.in_progress(txn):
        return (
            "Set the book aside. The step is stored, and waits for a system that is not answering."
        )
    if refused := next((t for t in txn.tasks if t.cause == Cause.REFUSED and t.job), None):
        assert refused.job
        if refused.job.then:
            return f"Set the book aside. {refused.text}"
    if txn.type == PATRON and (txn.book.journey == "returned" or txn.closed):
        return f"Return to {places.lender(config, txn)}"
    if txn.type == PATRON and txn.book.loan:
        return "Hand the book to the patron"
    if txn.type == ITEM and txn.book.journey == "out":
        return f"Ship to {places.pickup(txn)}"
    if txn.state == "LOCAL_CHECKOUT":
        return "Hand the book to the patron"
    if txn.closed:
        return "Reshelve"
    if txn.type == ITEM or txn.book.journey == "shipped":
        return f"Set the book aside. {txn.attention or 'Its request cannot go on yet.'}"
    return f"Put on the hold shelf at {places.pickup(txn, with_stop=False)}"


def destination(txn: Transaction) -> Literal["borrower", "lender", "shelf"] | None:
    """Where the book is bound for, if that calls for a slip."""
    if txn.type == PATRON and (txn.book.journey == "returned" or txn.closed):
        return "lender" if txn.book.journey != "waiting" and txn.state != "FINAL_CHECKIN" else None
    if txn.closed or txn.type not in D2IR_TYPES:
        return None
    if txn.type == ITEM:
        return "borrower" if txn.state in ("ITEM_HOLD", "TRANSFER", "ITEM_SHIPPED") else None
    here = txn.type == LOCAL or (
        txn.book.journey == "out" and not txn.book.loan and not txn.hold.unwanted
    )
    return "shelf" if here else None


def may_clash(txn: Transaction) -> bool:
    """Whether a kiosk could take the lender's barcode for a local book's."""
    return txn.borrowing.clash or any(job.kind == StepKind.CHECK_BARCODE for job in txn.jobs)


def _fitting(live: list[Transaction]) -> list[Transaction]:
    """A book that is out must come back before anything else can happen to it."""
    moving = [txn for txn in live if txn.book.journey != "returned"]
    active = [txn for txn in moving if not txn.closed or txn.book.journey == "out"]
    ours = [txn for txn in active if txn.type != PATRON]
    ours = [txn for txn in ours if txn.book.journey == "out"] or ours
    return ours + [txn for txn in active if txn.type == PATRON] or live[-1:]


async def cancelled_on_its_way(services: Services, barcode: str) -> Transaction | None:
    """The request of a borrowed book that arrives after it was cancelled."""
    last = next(iter(await services.store.read(queries.recent, barcode)), None)
    return last if last and last.type == PATRON and last.book.journey == "shipped" else None
