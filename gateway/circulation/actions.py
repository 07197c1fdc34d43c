"""What staff may ask of a transaction.

An action that needs the ILS is stored as an intent on a job. Its event, and so its call to the
central, follows only once that job is done or has been handed to staff.
"""

from __future__ import annotations

from attrs import evolve

from gateway.circulation import holds
from gateway.circulation.machines import find_rule
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import (
    D2IR_TYPES,
    LOCAL,
    Cause,
    Fields,
    Rejected,
    StepKind,
    WrongState,
)
from gateway.config.model import Config
from storage.records import Intent, Transaction

# Each action, in the order of a life cycle, with the ILS work that comes first.
ILS_WORK: dict[str, StepKind | None] = {
    "itemshipped": StepKind.CHECKOUT,
    "itemreceived": StepKind.CHECKIN,
    "receiveunshipped": StepKind.CHECKIN,
    "checkout": StepKind.CHECKOUT,
    "localcheckout": StepKind.CHECKOUT,
    "borrowerrenew": StepKind.RENEW,
    "intransit": StepKind.CHECKIN,
    "returnuncirculated": StepKind.CANCEL_HOLD,
    "finalcheckin": StepKind.CHECKIN,
    "bookback": StepKind.CHECKIN,
    "recall": None,
    "claimsreturned": StepKind.CLAIM_RETURNED,
    "transferrequest": StepKind.HOLD,
    "owningsitecancel": StepKind.CANCEL_HOLD,
    "cancelitemhold": StepKind.CANCEL_HOLD,
}


def allowed(config: Config, txn: Transaction) -> list[str]:
    """While one action waits for the ILS, no other can start."""
    names = []
    if txn.type in D2IR_TYPES and not in_progress(txn):
        for name, work in ILS_WORK.items():
            rule = find_rule(config, txn, name)
            possible = work != StepKind.CHECKOUT or (txn.item and txn.patron)
            if rule and rule.direction != "in" and possible:
                names.append(name)
    delayed = txn.jobs and txn.jobs[0].error and not txn.jobs[0].unknown
    if delayed or any(task.job or task.cause in holds.OBSTACLES for task in txn.tasks):
        names.append("retry")
    if txn.tasks:
        names.append("resolve")
    return names


def in_progress(txn: Transaction) -> Intent | None:
    return next((job.then for job in txn.jobs if job.then), None)


def require(update: TransactionUpdate, name: str) -> None:
    if name not in (names := allowed(update.work.config, update.txn)):
        raise WrongState(update.txn.state, names)


def start(update: TransactionUpdate, name: str, fields: Fields) -> None:
    txn = update.txn
    if name == "checkout" and txn.type == LOCAL:
        name = "localcheckout"
    require(update, name)
    work, given = ILS_WORK[name], dict(fields)
    if work == StepKind.CHECKOUT and given.get("itemBarcode", txn.barcode) != txn.barcode:
        raise Rejected(f"The request is for item {txn.barcode}. Use transferrequest for another")
    if work is None:
        update.fire(name, given)
        return
    update.drop_tasks(lambda task: task.job and task.job.then)  # an earlier try that was refused
    update.log(f"{name} requested", trace=True)
    intent, first = Intent(name, update.work.by, given), not txn.jobs
    if work == StepKind.HOLD:
        _transfer(update, intent)
    elif work == StepKind.CANCEL_HOLD:
        update.queue(work, then=intent, by_staff=True)
    else:
        update.queue(work, then=intent, due=given.get("dueDateTime"))
    if first:
        txn.jobs[0].due = 0  # a person is waiting, so it goes ahead of any backlog


def _transfer(update: TransactionUpdate, intent: Intent) -> None:
    """Cancel first, so that there are never two holds."""
    txn = update.txn
    wish = evolve(holds.wish(txn.type, txn.details), item_id=intent.fields["newItemId"])
    if wish.item_id == txn.details["itemId"]:
        raise Rejected("newItemId is the item that the request already has")
    if any(task.cause == Cause.UNKNOWN for task in txn.tasks):
        raise Rejected("First say whether the step with an unknown outcome happened")
    item = holds.find(update, "item", wish.item_id)
    hold = holds.hold_for(update, wish, holds.patron_for(update, wish), item)
    txn.hold.wanted = txn.hold.wanted or holds.wish(txn.type, txn.details)
    update.queue(StepKind.CANCEL_HOLD, by_staff=True)
    update.queue(StepKind.HOLD, hold, intent)
