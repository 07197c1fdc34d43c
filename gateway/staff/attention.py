"""Staff's answers to a transaction that asks for attention."""

from __future__ import annotations

from gateway.circulation import actions, holds
from gateway.circulation.change import Change
from gateway.circulation.terms import Cause, Kind, Rejected
from gateway.ils.base import Answer
from gateway.jobs import results
from storage.records import Task


def retry(change: Change, number: int | None = None) -> None:
    """Try again. Of a step with an unknown outcome, this says that it did not happen."""
    actions.require(change, "retry")
    txn = change.txn
    change.log("retry")
    if txn.jobs and not (txn.jobs[0].lease or txn.jobs[0].unknown):
        txn.jobs[0].due = 0
    # An obstacle needs nothing here: every change ends by trying to place a wanted hold.
    for task in _chosen(change, number):
        if task.job:
            txn.tasks.remove(task)
            results.again(change, task.job, len(txn.jobs))


def resolve(change: Change, number: int | None = None, happened: bool | None = None) -> None:
    """Take tasks off the list. `happened` says whether their step is now done in the ILS.

    If staff do not say, a step that was theirs to do or check counts as done, and a refused
    one as given up.
    """
    actions.require(change, "resolve")
    txn = change.txn
    for task in _chosen(change, number):
        if task not in txn.tasks:  # an earlier answer made it moot
            continue
        txn.tasks.remove(task)
        change.log("resolve", task.text)
        job = task.job
        done = task.cause in (Cause.UNKNOWN, Cause.BY_HAND) if happened is None else happened
        if job and done and job.kind not in (Kind.LOOK, Kind.CHECK_BARCODE):
            results.done(change, job, Answer(message="Confirmed by staff."), "Confirmed by staff")
        elif job and task.cause == Cause.UNKNOWN:
            results.again(change, job, len(txn.jobs))
        elif job and job.then:
            continue  # the action is given up, and the transaction is as it was before
        elif job and job.kind == Kind.CANCEL_HOLD:
            txn.hold = None
        elif task.cause in holds.OBSTACLES or (job and job.kind in (Kind.HOLD, Kind.CREATE_RECORD)):
            txn.wants = None


def _chosen(change: Change, number: int | None) -> list[Task]:
    tasks = [task for task in change.txn.tasks if number in (None, task.number)]
    if number is not None and not tasks:
        raise Rejected("That entry has already been dealt with")
    return tasks
