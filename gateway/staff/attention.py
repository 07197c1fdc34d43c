"""Staff's answers to a transaction that asks for attention."""

from __future__ import annotations

from gateway.circulation import actions, holds
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import Cause, Rejected, StepKind
from gateway.jobs import direct_results, results
from storage.records import Job, Task


def retry(update: TransactionUpdate, number: int | None = None) -> None:
    """Try again. Of a step with an unknown outcome, this says that it did not happen."""
    actions.require(update, "retry")
    txn = update.txn
    update.log("retry")
    if txn.jobs and not (txn.jobs[0].lease or txn.jobs[0].unknown):
        txn.jobs[0].due = 0
    # An obstacle needs nothing here: every change ends by trying to place a wanted hold.
    for task in _chosen(update, number):
        if task.job:
            txn.tasks.remove(task)
            results.again(update, task.job, len(txn.jobs))


def resolve(
    update: TransactionUpdate, number: int | None = None, happened: bool | None = None
) -> None:
    """Take tasks off the list. `happened` says whether their step is now done in the ILS.

    If staff do not say, it counts as done by hand, unless `_needs_their_word`.
    """
    actions.require(update, "resolve")
    txn = update.txn
    for task in _chosen(update, number):
        if task not in txn.tasks:  # an earlier answer made it moot
            continue
        txn.tasks.remove(task)
        update.log("resolve", task.text)
        job = task.job
        done = bool(job and not _needs_their_word(job)) if happened is None else happened
        if job and done and job.kind not in (StepKind.LOOK, StepKind.CHECK_BARCODE):
            answer = direct_results.inferred(update, job, "Confirmed by staff.")
            results.done(update, job, answer, "Confirmed by staff")
        elif job and task.cause == Cause.UNKNOWN:
            results.again(update, job, len(txn.jobs))
        elif job and job.then:
            continue  # the action is given up, and the transaction is as it was before
        elif job and job.kind == StepKind.CANCEL_HOLD:
            txn.hold.placed = None
        elif task.cause in holds.OBSTACLES or (
            job and job.kind in (StepKind.HOLD, StepKind.CREATE_RECORD)
        ):
            txn.hold.wanted = None


def _needs_their_word(job: Job) -> bool:
    """A refused call to the central, or a refused action that would be reported to it as done."""
    return job.kind == StepKind.TELL or bool(job.then and job.kind != StepKind.CANCEL_HOLD)


def _chosen(update: TransactionUpdate, number: int | None) -> list[Task]:
    tasks = [task for task in update.txn.tasks if number in (None, task.number)]
    if number is not None and not tasks:
        raise Rejected("That entry has already been dealt with")
    return tasks
