"""What staff may ask of a transaction.

An action that needs the ILS is stored as an intent on a job. Its event, and so its call to the
central, follows only once that job is done or has been handed to staff.
"""

from __future__ import annotations

from msgspec.structs import replace

from gateway.circulation import holds
from gateway.circulation.machines import find_rule
from gateway.circulation.transitions import fire
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import (
    D2IR_TYPES,
    LOCAL,
    Cause,
    Event,
    Fields,
    Rejected,
    StepKind,
    WrongState,
)
from gateway.config.model import Config
from storage.labels import same
from storage.records import Arguments, Intent, Job, Transaction

# Each action, in the order of a life cycle, with the ILS work that comes first.
ILS_WORK: dict[Event, StepKind | None] = {
    Event.ITEM_SHIPPED: StepKind.CHECKOUT,
    Event.ITEM_RECEIVED: StepKind.CHECKIN,
    Event.RECEIVE_UNSHIPPED: StepKind.CHECKIN,
    Event.CHECKOUT: StepKind.CHECKOUT,
    Event.LOCAL_CHECKOUT: StepKind.CHECKOUT,
    Event.BORROWER_RENEW: StepKind.RENEW,
    Event.IN_TRANSIT: StepKind.CHECKIN,
    Event.RETURN_UNCIRCULATED: StepKind.CANCEL_HOLD,
    Event.FINAL_CHECKIN: StepKind.CHECKIN,
    Event.BOOK_BACK: StepKind.CHECKIN,
    Event.RECALL: None,
    Event.CLAIMS_RETURNED: StepKind.CLAIM_RETURNED,
    Event.TRANSFER_REQUEST: StepKind.HOLD,
    Event.OWNING_SITE_CANCEL: StepKind.CANCEL_HOLD,
    Event.CANCEL_ITEM_HOLD: StepKind.CANCEL_HOLD,
}


def allowed(config: Config, txn: Transaction) -> list[str]:
    """While one action waits for the ILS, no other can start."""
    names: list[str] = []
    if txn.type in D2IR_TYPES and not in_progress(txn):
        for name, work in ILS_WORK.items():
            rule = find_rule(config, txn, name)
            possible = work != StepKind.CHECKOUT or (txn.item and txn.patron)
            if rule and rule.direction != "in" and possible:
                names.append(name)
    delayed = any(job.error and not job.unknown for job in txn.next_jobs)
    if delayed or any(task.job or task.cause in holds.OBSTACLES for task in txn.tasks):
        names.append("retry")
    if txn.tasks:
        names.append("resolve")
    return names


def in_progress(txn: Transaction) -> Intent | None:
    return next((job.then for job in txn.jobs if job.then), None)


def require(update: TransactionUpdate, name: str) -> None:
    update.require_ils()
    if name not in (names := allowed(update.work.config, update.txn)):
        raise WrongState(update.txn.state, names)


def start(update: TransactionUpdate, name: str, fields: Fields) -> None:
    txn = update.txn
    if name == Event.CHECKOUT and txn.type == LOCAL:
        name = Event.LOCAL_CHECKOUT
    require(update, name)
    work, given = ILS_WORK[Event(name)], dict(fields)
    if work == StepKind.CHECKOUT and "itemBarcode" in given:
        if not same(given["itemBarcode"], txn.barcode):
            raise Rejected(
                f"The request is for item {txn.barcode}. Use transferrequest for another"
            )
        given["itemBarcode"] = txn.barcode
    if name == Event.RECEIVE_UNSHIPPED:  # it is on the book, even if events overtake the step
        txn.barcode = given.get("itemBarcode") or txn.barcode
    if name == Event.ITEM_SHIPPED and given.get("dueDateTime", update.now) < update.now:
        raise Rejected("The due date has already passed")
    if work is None:
        fire(update, Event(name), given)
        return
    update.drop_tasks(lambda task: task.job and task.job.then)  # an earlier try that was refused
    update.log(f"{name} requested", trace=True)
    intent = Intent(name, update.work.by, given)
    if work == StepKind.HOLD:
        _transfer(update, intent)
    elif work == StepKind.CANCEL_HOLD:
        update.queue(work, Arguments(by_staff=True), then=intent)
    else:
        update.queue(work, Arguments(due=given.get("dueDateTime")), then=intent)
    hurry(txn.next_write)


def hurry(job: Job | None) -> None:
    """A person is waiting, so it goes ahead of any backlog. A lost reply still needs its time."""
    if job and not (job.lease or job.unknown):
        job.due = 0


def _transfer(update: TransactionUpdate, intent: Intent) -> None:
    """Cancel first, so that there are never two holds."""
    txn = update.txn
    wish = replace(holds.wish(txn.type, txn.details), item_id=intent.fields["newItemId"])
    if wish.item_id == txn.details["itemId"]:
        raise Rejected("newItemId is the item that the request already has")
    if any(task.cause == Cause.UNKNOWN for task in txn.tasks):
        raise Rejected("First say whether the step with an unknown outcome happened")
    item = holds.find(update, "item", wish.item_id)
    hold = holds.hold_for(update, wish, holds.patron_for(update, wish), item)
    txn.hold.wanted = txn.hold.wanted or holds.wish(txn.type, txn.details)
    update.queue(StepKind.CANCEL_HOLD, Arguments(by_staff=True))
    update.queue(StepKind.HOLD, hold=hold, then=intent)
