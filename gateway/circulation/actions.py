"""What staff may ask of a transaction.

An action that needs the ILS is stored as an intent on a job. Its event, and so its call to the
central, follows only once that job is done or has been handed to staff.
"""

from __future__ import annotations

from attrs import evolve

from gateway.circulation import holds
from gateway.circulation.change import Change
from gateway.circulation.machines import find_rule
from gateway.circulation.terms import (
    D2IR_TYPES,
    LOCAL,
    Cause,
    Fields,
    Kind,
    Rejected,
    WrongState,
)
from gateway.config.model import Config
from storage.records import Intent, Transaction

# Each action, in the order of a life cycle, with the ILS work that comes first.
ILS_WORK: dict[str, Kind | None] = {
    "itemshipped": Kind.CHECKOUT,
    "itemreceived": Kind.CHECKIN,
    "receiveunshipped": Kind.CHECKIN,
    "checkout": Kind.CHECKOUT,
    "localcheckout": Kind.CHECKOUT,
    "borrowerrenew": Kind.RENEW,
    "intransit": Kind.CHECKIN,
    "returnuncirculated": Kind.CANCEL_HOLD,
    "finalcheckin": Kind.CHECKIN,
    "bookback": Kind.CHECKIN,
    "recall": None,
    "claimsreturned": Kind.CLAIM_RETURNED,
    "transferrequest": Kind.HOLD,
    "owningsitecancel": Kind.CANCEL_HOLD,
    "cancelitemhold": Kind.CANCEL_HOLD,
}


def allowed(config: Config, txn: Transaction) -> list[str]:
    """While one action waits for the ILS, no other can start."""
    names = []
    if txn.type in D2IR_TYPES and not in_progress(txn):
        for name, work in ILS_WORK.items():
            rule = find_rule(config, txn, name)
            possible = work != Kind.CHECKOUT or (txn.item and txn.patron)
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


def require(change: Change, name: str) -> None:
    if name not in (names := allowed(change.work.config, change.txn)):
        raise WrongState(change.txn.state, names)


def start(change: Change, name: str, fields: Fields) -> None:
    txn = change.txn
    if name == "checkout" and txn.type == LOCAL:
        name = "localcheckout"
    require(change, name)
    work, given = ILS_WORK[name], dict(fields)
    if work == Kind.CHECKOUT and given.get("itemBarcode", txn.barcode) != txn.barcode:
        raise Rejected(f"The request is for item {txn.barcode}. Use transferrequest for another")
    if work is None:
        change.fire(name, given)
        return
    change.drop_tasks(lambda task: task.job and task.job.then)  # an earlier try that was refused
    change.log(f"{name} requested", trace=True)
    intent, first = Intent(name, change.work.by, given), not txn.jobs
    if work == Kind.HOLD:
        _transfer(change, intent)
    elif work == Kind.CANCEL_HOLD:
        change.queue(work, then=intent, by_staff=True)
    else:
        change.queue(work, then=intent, due=given.get("dueDateTime"))
    if first:
        txn.jobs[0].due = 0  # a person is waiting, so it goes ahead of any backlog


def _transfer(change: Change, intent: Intent) -> None:
    """Cancel first, so that there are never two holds."""
    txn = change.txn
    wish = evolve(holds.wish(txn.type, txn.details), item_id=intent.fields["newItemId"])
    if wish.item_id == txn.details["itemId"]:
        raise Rejected("newItemId is the item that the request already has")
    if any(task.cause == Cause.UNKNOWN for task in txn.tasks):
        raise Rejected("First say whether the step with an unknown outcome happened")
    item = holds.find(change, "item", wish.item_id)
    hold = holds.hold_for(change, wish, holds.patron_for(change, wish), item)
    txn.wants = txn.wants or holds.wish(txn.type, txn.details)
    change.queue(Kind.CANCEL_HOLD, by_staff=True)
    change.queue(Kind.HOLD, hold, intent)
