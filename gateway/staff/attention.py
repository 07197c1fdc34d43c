"""Staff's answers to a transaction that asks for attention."""

from __future__ import annotations

from gateway.circulation import actions, holds
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import Cause, Rejected, StepKind
from gateway.direct import answers
from gateway.jobs import outcomes
from gateway.jobs.steps import step_for
from storage.records import Task


def retry(update: TransactionUpdate, number: int | None = None) -> None:
    """Try again. Of a step with an unknown outcome, this says that it did not happen."""
    actions.require(update, "retry")
    txn = update.txn
    update.log("retry")
    for job in txn.next_jobs:
        actions.hurry(job)
    # An obstacle needs nothing here: every update ends by trying to place a wanted hold.
    for task in _chosen(update, number):
        if task.job:
            txn.tasks.remove(task)
            outcomes.did_not_happen(
                update, step_for(update.work.config, txn, task.job), by_staff=True
            )


def resolve(
    update: TransactionUpdate, number: int | None = None, happened: bool | None = None
) -> None:
    """Take tasks off the list. `happened` says whether their step is now done in the ILS.

    If staff do not say, it counts as done by hand, unless the step needs their word.
    """
    actions.require(update, "resolve")
    txn = update.txn
    for task in _chosen(update, number):
        if task not in txn.tasks:  # an earlier answer made it moot
            continue
        txn.tasks.remove(task)
        update.log("resolve", task.text)
        if not (job := task.job):
            if task.cause in holds.OBSTACLES:
                txn.hold.wanted = None
            continue
        step = step_for(update.work.config, txn, job)
        if not step.needs_their_word if happened is None else happened:
            answer = answers.inferred(update, job, "Confirmed by staff.")
            outcomes.done(update, step, answer, "Confirmed by staff")
        elif task.cause == Cause.UNKNOWN:
            outcomes.did_not_happen(update, step, by_staff=True)
        elif job.then:
            continue  # the action is given up, and the transaction is as it was before
        elif job.kind == StepKind.CANCEL_HOLD:
            txn.hold.placed = None
        elif job.kind in (StepKind.HOLD, StepKind.CREATE_RECORD):
            txn.hold.wanted = None


def _chosen(update: TransactionUpdate, number: int | None) -> list[Task]:
    tasks = [task for task in update.txn.tasks if number in (None, task.number)]
    if number is not None and not tasks:
        raise Rejected("That entry has already been dealt with")
    return tasks
