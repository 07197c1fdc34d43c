"""What a job's outcome means for its transaction. Runs inside a unit of work."""

from __future__ import annotations

import random

from attrs import evolve, frozen

from gateway.central.client import CentralRefused, CentralUnavailable
from gateway.circulation import activity, evidence, holds, records
from gateway.circulation.evidence import Look
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import ITEM, PATRON, Cause, StepKind, epoch, local_day
from gateway.ils.interface import Answer, NoSuchHold, NotSent, Refused, Unknown, Unsupported
from gateway.jobs import direct_results, renewals
from gateway.jobs.steps import AS_GOOD_AS_DONE, STEPS, Proof
from storage.records import Job

STALLED_AFTER = 3600


@frozen
class Skipped:
    """There was nothing left to do."""


@frozen
class Checked:
    """Whether the ILS knows a lender's barcode."""

    barcode: str
    known: bool


Outcome = Answer | Proof | Look | Checked | Skipped | Exception


def record(update: TransactionUpdate, outcome: Outcome) -> None:
    """Apply the outcome of the transaction's first job."""
    txn = update.txn
    job = txn.jobs[0]
    job.lease = None
    if isinstance(outcome, NotSent | CentralUnavailable) and (job.unknown or not job.waited):
        job.sent = job.unknown = job.unknown or getattr(outcome, "uncertain", False)
        return _try_later(update, job, str(outcome))
    update.drop_tasks(lambda task: task.cause == Cause.STALLED)
    if isinstance(outcome, Unknown):
        return lost(update, job, str(outcome))
    txn.jobs.pop(0)
    match outcome:
        case Proof():
            _settle(update, job, outcome)
        case Look():
            evidence.apply(update, outcome)
        case Checked():
            txn.borrowing.clash = outcome.known and outcome.barcode == txn.barcode
        case Skipped():
            _carry_out_intent(update, job)
        case Answer():
            done(update, job, outcome)
        case CentralRefused():
            _central_refused(update, job, outcome)
        case Refused() | NotSent() if job.kind in STEPS and not job.unknown:
            _refused(update, job, outcome)
        case Refused() if job.kind not in STEPS:  # a mere question, which the ILS would not take
            update.log(f"{job.kind} refused", str(outcome), trace=True)
        case _:
            job.error = str(outcome) if isinstance(outcome, Refused) else "a fault in the gateway"
            _leave_to_staff(update, job)
    return None


def lost(update: TransactionUpdate, job: Job, cause: str) -> None:
    """The write went out and no answer came. Give the ILS time to settle, and then look."""
    job.lease, job.sent, job.unknown, job.error = None, True, True, cause
    job.due = update.now + update.ils.timeout
    if job.waited:
        update.fire("unsettled", note=cause)
    else:
        update.log(f"{job.kind} unsettled", cause)


def done(update: TransactionUpdate, job: Job, answer: Answer, note: str = "") -> None:
    txn = update.txn
    if job.waited:
        return direct_results.done(update, job, answer, note)
    what = f"{job.args['name']} sent" if job.kind == StepKind.TELL else f"{job.kind} done"
    update.log(what, note or answer.message)
    due = epoch(answer.due)
    match job.kind:
        case StepKind.HOLD:
            assert job.hold
            txn.hold.placed, txn.hold.behind_a_loan = (
                job.hold,
                answer.flags.get("available") is False,
            )
            if txn.hold.behind_a_loan:
                txn.watch_at = update.now  # see who has it, before a new loan can begin
            if txn.barcode == job.hold.item and txn.type != PATRON and not txn.cancellation:
                records.fill_in(txn, answer.fields)
        case StepKind.CANCEL_HOLD if txn.hold.placed == job.hold:
            txn.hold.placed = None
            if txn.book.journey in ("shipped", "out") and txn.type == PATRON and not txn.book.loan:
                _look_once(update)  # not every ILS ends a hold when the desk lends the book
        case StepKind.CREATE_RECORD:
            txn.borrowing.placeholder = job.args["item"]
            ids = {"bib_id": answer.fields.get("MA"), "item_id": answer.fields.get("MJ")}
            txn.borrowing.record_ids = {name: value for name, value in ids.items() if value}
        case StepKind.RECALL if job.sent and job.hold:
            # In the ILS a recall is a request like a hold, and must be cancelled like one.
            txn.hold.placed = job.hold
            txn.hold.wanted = job.hold.wish if txn.book.loan else None
        case StepKind.CHECKIN:
            activity.loan_ended(update)
            txn.book.loan = None
        case StepKind.RENEW:
            renewals.granted(update, job, due, by_hand=bool(note))
        case StepKind.CHECKOUT if job.then and (call_number := answer.fields.get("CS")):
            job.then = evolve(job.then, fields={"callNumber": call_number, **job.then.fields})
    _carry_out_intent(update, job)
    if job.kind == StepKind.CHECKOUT:
        activity.record_loan(update, due, answer.flags.get("renewal", False))
    direct_results.update_direct_holds(update, job)
    return None


def again(update: TransactionUpdate, job: Job, position: int) -> None:
    """It is known not to have happened. Its caller, if it had one, has been told "failed"."""
    if job.waited:
        update.fire("failed", note="It did not happen in the ILS")
    else:
        fresh = evolve(job, sent=False, unknown=False, due=update.now, queued_at=update.now)
        update.txn.jobs.insert(position, fresh)


def wording(update: TransactionUpdate, job: Job) -> str:
    if job.kind == StepKind.TELL:
        return f"tell the central {job.args['name']}"
    if job.kind not in STEPS:
        return "look the item up in the ILS"
    due = job.args.get("due")
    return STEPS[job.kind].wording.format(
        item=job.hold.item if job.hold else job.args.get("item"),
        patron=job.hold.patron if job.hold else job.args.get("patron"),
        until=f" (due {local_day(due, update.ils)})" if due else "",
    )


def _try_later(update: TransactionUpdate, job: Job, cause: str) -> None:
    if cause != job.error:  # a long outage adds one line, not one for each try
        update.log(f"{job.args.get('name', job.kind)} delayed", cause, trace=True)
    job.attempts, job.error = job.attempts + 1, cause
    wait = min(0.25 * 2 ** min(job.attempts, 30), update.work.config.jobs.max_backoff)
    job.due = update.now + wait * random.uniform(0.7, 1)
    if update.now - job.queued_at > STALLED_AFTER:
        update.notice(
            Cause.STALLED,
            f"For over an hour the gateway has tried to {wording(update, job)}: {cause}."
            " It keeps trying. Tell your systems librarian.",
        )


def _settle(update: TransactionUpdate, job: Job, proof: Proof) -> None:
    if proof.happened is None or (proof.listed and _shares_hold(update, job)):
        _leave_to_staff(update, job)
    elif proof.happened:
        message = "Confirmed by a look at the ILS."
        done(update, job, proof.answer or direct_results.inferred(update, job, message))
    else:
        update.log(f"{job.kind} did not happen")
        again(update, job, 0)


def _shares_hold(update: TransactionUpdate, job: Job) -> bool:
    """Whether another transaction has, or may have, a hold for the same patron and item."""
    assert job.hold
    for txn in update.work.repository.live(update.txn.ils, job.hold.item):
        if txn is update.txn or (job.waited and job.kind == StepKind.CANCEL_HOLD):
            continue
        theirs = [txn.hold.placed, *(step.hold for step in txn.open_jobs if step.sent)]
        if any(h and (h.patron, h.item) == (job.hold.patron, job.hold.item) for h in theirs):
            return True
    return False


def _leave_to_staff(update: TransactionUpdate, job: Job) -> None:
    update.ask(
        Cause.UNKNOWN,
        f"The gateway tried to {wording(update, job)}, and the outcome is unknown ({job.error})."
        " Look in the ILS, then say whether it happened.",
        evolve(job, then=None),
    )
    if job.waited:
        update.fire("unsettled")
    _carry_out_intent(update, job)


def _refused(update: TransactionUpdate, job: Job, error: Refused | NotSent) -> None:
    txn, why = update.txn, str(error).rstrip(". ")
    if job.waited:
        return direct_results.refused(update, job, error)
    expired = job.kind == StepKind.CANCEL_HOLD and job.hold and holds.has_expired(update, job.hold)
    if isinstance(error, AS_GOOD_AS_DONE) or (expired and not isinstance(error, Unsupported)):
        done(update, job, Answer(message=str(error)))
    elif isinstance(error, Unsupported):
        text = f"Please {wording(update, job)} in the ILS's own client, then resolve this ({why})."
        update.ask(Cause.BY_HAND, text, evolve(job, then=None, sent=False))
        _carry_out_intent(update, job)
    else:
        update.log(f"{job.kind} refused", str(error))
        if job.args.get("by_staff"):
            txn.jobs = [later for later in txn.jobs if not later.then]
        if job.then and job.kind == StepKind.HOLD:  # so the hold goes back on the first copy
            text = f"The ILS refused to {wording(update, job)}: {why}. Nothing was transferred."
            update.ask(Cause.REFUSED, text)
        elif job.then or not _pass_refusal_on(update, job, str(error)):
            update.ask(
                Cause.REFUSED,
                f"The ILS refused to {wording(update, job)}: {why}."
                " Mend the cause and retry, or do it by hand and say that it happened.",
                evolve(job, sent=False),
            )
    if job.kind == StepKind.CANCEL_HOLD and (isinstance(error, NoSuchHold) or not job.then):
        _look_once(update)  # a loan that we have not seen may have filled the hold
    return None


def _look_once(update: TransactionUpdate) -> None:
    if not any(job.kind == StepKind.LOOK for job in update.txn.jobs):
        update.queue(StepKind.LOOK)


def _pass_refusal_on(update: TransactionUpdate, job: Job, why: str) -> bool:
    """True if the refusal needs nobody here."""
    txn = update.txn
    if job.kind == StepKind.HOLD and job.hold:
        if job.hold.wish != txn.hold.wanted:
            return True
        return txn.type != PATRON and update.fire_first("owningsitecancel", fields={"reason": why})
    if job.kind == StepKind.RENEW and txn.type == ITEM:
        renewals.recall_instead(update, job)
        return True
    return False


def _central_refused(update: TransactionUpdate, job: Job, error: CentralRefused) -> None:
    name = job.args["name"]
    update.log(f"{name} refused", str(error))
    if name == "receiveunshipped" and "ITEM RECEIVED" in error.allowed.upper():
        # The central knows that the book was shipped; the news just never reached us.
        again(update, evolve(job, args={"name": "itemreceived", "body": {}}), 0)
        update.fire_first("announced")
        return
    hints = f" It would accept: {error.allowed}." if error.allowed else ""
    hints += " It may have received this call on an earlier try." if job.unknown else ""
    update.ask(
        Cause.REFUSED,
        f"The central refused {name}: {str(error).rstrip('. ')}.{hints}"
        " Check the request on the central server, then retry or resolve.",
        job,
    )


def _carry_out_intent(update: TransactionUpdate, job: Job) -> None:
    if job.then and job.kind == StepKind.RENEW and not job.then.fields.get("dueDateTime"):
        activity.renewed_without_a_date(update)
    elif job.then and update.allows(job.then.event):
        update.fire(job.then.event, job.then.fields, job.then.by)
        if job.kind == StepKind.HOLD and job.hold:
            holds.adopt(update, job.hold)
