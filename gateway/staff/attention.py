"""Staff's answers to a transaction that asks for attention."""

from __future__ import annotations

from gateway.circulation import actions, holds
from gateway.circulation.change import Change
from gateway.circulation.terms import Cause, Kind, Rejected
from gateway.jobs import direct_results, results
from storage.records import Job, Task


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

    If staff do not say, it counts as done by hand, unless `_needs_their_word`.
    """
    actions.require(change, "resolve")
    txn = change.txn
    for task in _chosen(change, number):
        if task not in txn.tasks:  # an earlier answer made it moot
            continue
        txn.tasks.remove(task)
        change.log("resolve", task.text)
        job = task.job
        done = bool(job and not _needs_their_word(job)) if happened is None else happened
        if job and done and job.kind not in (Kind.LOOK, Kind.CHECK_BARCODE):
            answer = direct_results.inferred(change, job, "Confirmed by staff.")
            results.done(change, job, answer, "Confirmed by staff")
        elif job and task.cause == Cause.UNKNOWN:
            results.again(change, job, len(txn.jobs))
        elif job and job.then:
            continue  # the action is given up, and the transaction is as it was before
        elif job and job.kind == Kind.CANCEL_HOLD:
            txn.hold = None
        elif task.cause in holds.OBSTACLES or (job and job.kind in (Kind.HOLD, Kind.CREATE_RECORD)):
            txn.wants = None


def _needs_their_word(job: Job) -> bool:
    """A refused call to the central, or a refused action that would be reported to it as done."""
    return job.kind == Kind.TELL or bool(job.then and job.kind != Kind.CANCEL_HOLD)


def _chosen(change: Change, number: int | None) -> list[Task]:
    tasks = [task for task in change.txn.tasks if number in (None, task.number)]
    if number is not None and not tasks:
        raise Rejected("That entry has already been dealt with")
    return tasks
