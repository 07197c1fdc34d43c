"""What is done with a job's outcome, whatever its step. Runs inside a unit of work."""

from __future__ import annotations

import random

from attrs import evolve
from msgspec.structs import replace

from gateway.central.client import CentralRefused, CentralUnavailable
from gateway.circulation import activity, refusals
from gateway.circulation.dates import DAY
from gateway.circulation.look import Look
from gateway.circulation.refusals import AccountRefused
from gateway.circulation.transitions import fire
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import Cause, Event
from gateway.direct import answers
from gateway.ils.interface import Answer, NotSent, Refused, Unknown, Unsupported
from gateway.jobs.steps import step_for
from gateway.jobs.steps.step import Needless, Outcome, Proof, Step
from storage.records import Job

STALLED_AFTER = 3600


def record(update: TransactionUpdate, job: Job, outcome: Outcome) -> None:
    before = update.txn.outdating_line
    _record(update, job, outcome)
    if job.track == "calls":  # how a call to the central fared says nothing about the ILS
        update.txn.outdating_line = before


def _record(update: TransactionUpdate, job: Job, outcome: Outcome) -> None:
    step = step_for(update.work.config, update.txn, job)
    job.lease = None
    if isinstance(outcome, NotSent | CentralUnavailable) and (job.unknown or not job.waited):
        job.sent = job.unknown = job.unknown or getattr(outcome, "uncertain", False)
        return _wait_out(update, step, str(outcome))
    _stop_waiting(update, job)
    if isinstance(outcome, AccountRefused):
        job.sent = False
        _try_later(update, job, str(outcome))
        return refusals.wait_for_account(update, job, str(outcome))
    if isinstance(outcome, Unknown):
        return lost(update, job, str(outcome))
    update.txn.jobs = [other for other in update.txn.jobs if other is not job]
    match outcome:
        case Answer():
            done(update, step, outcome)
        case Proof():
            _settled(update, step, outcome)
        case Look():
            step.looked(update, outcome)
        case Needless():
            step.carry_out_intent(update)
        case CentralRefused():
            step.refused(update, outcome)
        case Refused() | NotSent() if not job.unknown:
            _refused(update, step, outcome)
        case _:
            job.error = str(outcome) if isinstance(outcome, Refused) else "a fault in the gateway"
            _leave_to_staff(update, step)
    return None


def lost(update: TransactionUpdate, job: Job, cause: str) -> None:
    """The write went out and no answer came. Give the ILS time to settle, and then look."""
    job.lease, job.sent, job.unknown, job.error = None, True, True, cause
    job.due = update.now + update.ils.settling_time
    if job.waited:
        fire(update, Event.UNSETTLED, note=cause)
    else:
        update.log(f"{job.kind} unsettled", cause)


def done(update: TransactionUpdate, step: Step, answer: Answer, note: str = "") -> None:
    job, news = step.job, step.activity(answer, update.now)
    if job.waited:
        return answers.done(update, job, answer, news, note)
    update.log(
        f"{job.args.name} sent" if job.args.name else f"{job.kind} done", note or answer.message
    )
    if step.uses_proxy:
        refusals.account_works(update, job)
    step.done(update, answer)
    if news:
        activity.apply_outside_innreach(update.work, news)
    return None


def did_not_happen(update: TransactionUpdate, step: Step, by_staff: bool) -> None:
    """A caller who waited has been told "failed", so such a job never runs again."""
    if step.job.waited:
        fire(update, Event.FAILED, note="It did not happen in the ILS")
    elif by_staff:
        step.retry(update)
    else:
        step.put_back(update)


def _wait_out(update: TransactionUpdate, step: Step, cause: str) -> None:
    """An outage is one notice a day, however many requests wait."""
    job, repository = step.job, update.work.repository
    _try_later(update, job, cause)
    if update.now - job.queued_at <= STALLED_AFTER or _stalled(job) in update.txn.noticed:
        return
    if update.now > repository.tally(_reported(job)) + DAY:
        repository.set_tally(_reported(job), int(update.now))
        update.notice(
            Cause.STALLED,
            f"For over an hour the gateway has tried to {step.describe()}: {cause}."
            " It keeps trying, also for any other request that waits. Tell your systems librarian.",
            _stalled(job),
        )


def _stop_waiting(update: TransactionUpdate, job: Job) -> None:
    if _stalled(job) in update.txn.noticed:
        update.work.repository.set_tally(_reported(job), 0)
    update.withdraw(_stalled(job))


def _reported(job: Job) -> str:
    return f"outage {job.lane} reported at"


def _stalled(job: Job) -> str:
    return f"stalled {job.track}"


def _try_later(update: TransactionUpdate, job: Job, cause: str) -> None:
    if cause != job.error:  # a long outage adds one line, not one for each try
        update.log(f"{job.args.name or job.kind} delayed", cause, trace=True)
    job.attempts, job.error = job.attempts + 1, cause
    wait = min(0.25 * 2 ** min(job.attempts, 30), update.work.config.jobs.max_backoff)
    job.due = update.now + wait * random.uniform(0.7, 1)


def _settled(update: TransactionUpdate, step: Step, proof: Proof) -> None:
    if proof.happened is None:
        _leave_to_staff(update, step)
    elif proof.happened:
        message = "Confirmed by a look at the ILS."
        done(update, step, proof.answer or answers.inferred(update, step.job, message))
    else:
        update.log(f"{step.kind} did not happen")
        did_not_happen(update, step, by_staff=False)


def _leave_to_staff(update: TransactionUpdate, step: Step) -> None:
    update.hand_to_staff(
        Cause.UNKNOWN,
        f"The gateway tried to {step.describe()}, and the outcome is unknown ({step.job.error})."
        " Look in the ILS, then say whether it happened.",
        replace(step.job, then=None),
    )
    if step.job.waited:
        fire(update, Event.UNSETTLED)
    step.carry_out_intent(update)


def _refused(update: TransactionUpdate, step: Step, refusal: Refused | NotSent) -> None:
    job = step.job
    answer = evolve(getattr(refusal, "answer", None) or Answer(), message=str(refusal))
    as_good_as_done = step.counts_as_done(update, refusal)
    if job.waited:
        answers.refused(
            update, refusal, step.activity(answer, update.now) if as_good_as_done else None
        )
    elif as_good_as_done:  # the refusal itself is what any alert is about
        done(update, step, evolve(answer, flags={**answer.flags, "alert": False}))
    elif isinstance(refusal, Unsupported) and step.can_be_done_by_hand:
        why = str(refusal).rstrip(". ")
        text = f"Please {step.describe()} in the ILS's own client, then resolve this ({why})."
        update.hand_to_staff(Cause.BY_HAND, text, replace(job, then=None, sent=False))
        step.carry_out_intent(update)
    else:
        step.refused(update, refusal)
