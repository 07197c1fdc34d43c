"""What a job's outcome means for its transaction. Runs inside a unit of work."""

from __future__ import annotations

import random

from attrs import evolve, frozen

from gateway.central.client import CentralRefused, CentralUnavailable
from gateway.circulation import holds, records, seen, sighting
from gateway.circulation.change import Change
from gateway.circulation.sighting import Sighting
from gateway.circulation.terms import ITEM, PATRON, Cause, Kind, epoch, local_day
from gateway.ils.base import Answer, NoSuchHold, NotSent, Refused, Unknown, Unsupported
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


Outcome = Answer | Proof | Sighting | Checked | Skipped | Exception


def record(change: Change, outcome: Outcome) -> None:
    """Apply the outcome of the transaction's first job."""
    txn = change.txn
    job = txn.jobs[0]
    job.lease = None
    if isinstance(outcome, NotSent | CentralUnavailable) and (job.unknown or not job.waited):
        job.sent = job.unknown = job.unknown or getattr(outcome, "uncertain", False)
        return _try_later(change, job, str(outcome))
    change.drop_tasks(lambda task: task.cause == Cause.STALLED)
    if isinstance(outcome, Unknown):
        return lost(change, job, str(outcome))
    txn.jobs.pop(0)
    match outcome:
        case Proof():
            _settle(change, job, outcome)
        case Sighting():
            sighting.apply(change, outcome)
        case Checked():
            txn.clash = outcome.known and outcome.barcode == txn.barcode
        case Skipped():
            _carry_out_intent(change, job)
        case Answer():
            done(change, job, outcome)
        case CentralRefused():
            _central_refused(change, job, outcome)
        case Refused() | NotSent() if job.kind in STEPS and not job.unknown:
            _refused(change, job, outcome)
        case Refused() if job.kind not in STEPS:  # a mere question, which the ILS would not take
            change.log(f"{job.kind} refused", str(outcome), trace=True)
        case _:
            job.error = str(outcome) if isinstance(outcome, Refused) else "a fault in the gateway"
            _leave_to_staff(change, job)
    return None


def lost(change: Change, job: Job, cause: str) -> None:
    """The write went out and no answer came. Give the ILS time to settle, and then look."""
    job.lease, job.sent, job.unknown, job.error = None, True, True, cause
    job.due = change.now + change.ils.timeout
    if job.waited:
        change.fire("unsettled", note=cause)
    else:
        change.log(f"{job.kind} unsettled", cause)


def done(change: Change, job: Job, answer: Answer, note: str = "") -> None:
    txn = change.txn
    if job.waited:
        return direct_results.done(change, job, answer, note)
    what = f"{job.args['name']} sent" if job.kind == Kind.TELL else f"{job.kind} done"
    change.log(what, note or answer.message)
    due = epoch(answer.due)
    match job.kind:
        case Kind.HOLD:
            assert job.hold
            txn.hold, txn.behind_a_loan = job.hold, answer.flags.get("available") is False
            if txn.behind_a_loan:
                txn.watch_at = change.now  # see who has it, before a new loan can begin
            if txn.barcode == job.hold.item and txn.type != PATRON and not txn.cancellation:
                records.fill_in(txn, answer.fields)
        case Kind.CANCEL_HOLD if txn.hold == job.hold:
            txn.hold = None
            if txn.journey in ("shipped", "out") and txn.type == PATRON and not txn.loan:
                _look_once(change)  # not every ILS ends a hold when the desk lends the book
        case Kind.CREATE_RECORD:
            txn.placeholder = job.args["item"]
            ids = {"bib_id": answer.fields.get("MA"), "item_id": answer.fields.get("MJ")}
            txn.record_ids = {name: value for name, value in ids.items() if value}
        case Kind.RECALL if job.sent and job.hold:
            # In the ILS a recall is a request like a hold, and must be cancelled like one.
            txn.hold = job.hold
            txn.wants = job.hold.wish if txn.loan else None
        case Kind.CHECKIN:
            seen.loan_ended(change)
            txn.loan = None
        case Kind.RENEW:
            renewals.granted(change, job, due, by_hand=bool(note))
        case Kind.CHECKOUT if job.then and (call_number := answer.fields.get("CS")):
            job.then = evolve(job.then, fields={"callNumber": call_number, **job.then.fields})
    _carry_out_intent(change, job)
    if job.kind == Kind.CHECKOUT:
        seen.record_loan(change, due, answer.flags.get("renewal", False))
    direct_results.update_direct_holds(change, job)
    return None


def again(change: Change, job: Job, position: int) -> None:
    """It is known not to have happened. Its caller, if it had one, has been told "failed"."""
    if job.waited:
        change.fire("failed", note="It did not happen in the ILS")
    else:
        fresh = evolve(job, sent=False, unknown=False, due=change.now, queued_at=change.now)
        change.txn.jobs.insert(position, fresh)


def wording(change: Change, job: Job) -> str:
    if job.kind == Kind.TELL:
        return f"tell the central {job.args['name']}"
    if job.kind not in STEPS:
        return "look the item up in the ILS"
    due = job.args.get("due")
    return STEPS[job.kind].wording.format(
        item=job.hold.item if job.hold else job.args.get("item"),
        patron=job.hold.patron if job.hold else job.args.get("patron"),
        until=f" (due {local_day(due, change.ils)})" if due else "",
    )


def _try_later(change: Change, job: Job, cause: str) -> None:
    if cause != job.error:  # a long outage adds one line, not one for each try
        change.log(f"{job.args.get('name', job.kind)} delayed", cause, trace=True)
    job.attempts, job.error = job.attempts + 1, cause
    wait = min(0.25 * 2 ** min(job.attempts, 30), change.work.config.jobs.max_backoff)
    job.due = change.now + wait * random.uniform(0.7, 1)
    if change.now - job.queued_at > STALLED_AFTER:
        change.notice(
            Cause.STALLED,
            f"For over an hour the gateway has tried to {wording(change, job)}: {cause}."
            " It keeps trying. Tell your systems librarian.",
        )


def _settle(change: Change, job: Job, proof: Proof) -> None:
    if proof.happened is None or (proof.listed and _shares_hold(change, job)):
        _leave_to_staff(change, job)
    elif proof.happened:
        message = "Confirmed by a look at the ILS."
        done(change, job, proof.answer or direct_results.inferred(change, job, message))
    else:
        change.log(f"{job.kind} did not happen")
        again(change, job, 0)


def _shares_hold(change: Change, job: Job) -> bool:
    """Whether another transaction has, or may have, a hold for the same patron and item."""
    assert job.hold
    for txn in change.work.unit.live(change.txn.ils, job.hold.item):
        if txn is change.txn or (job.waited and job.kind == Kind.CANCEL_HOLD):
            continue
        theirs = [txn.hold, *(step.hold for step in txn.open_jobs if step.sent)]
        if any(h and (h.patron, h.item) == (job.hold.patron, job.hold.item) for h in theirs):
            return True
    return False


def _leave_to_staff(change: Change, job: Job) -> None:
    change.ask(
        Cause.UNKNOWN,
        f"The gateway tried to {wording(change, job)}, and the outcome is unknown ({job.error})."
        " Look in the ILS, then say whether it happened.",
        evolve(job, then=None),
    )
    if job.waited:
        change.fire("unsettled")
    _carry_out_intent(change, job)


def _refused(change: Change, job: Job, error: Refused | NotSent) -> None:
    txn, why = change.txn, str(error).rstrip(". ")
    if job.waited:
        return direct_results.refused(change, job, error)
    expired = job.kind == Kind.CANCEL_HOLD and job.hold and holds.has_expired(change, job.hold)
    if isinstance(error, AS_GOOD_AS_DONE) or (expired and not isinstance(error, Unsupported)):
        done(change, job, Answer(message=str(error)))
    elif isinstance(error, Unsupported):
        text = f"Please {wording(change, job)} in the ILS's own client, then resolve this ({why})."
        change.ask(Cause.BY_HAND, text, evolve(job, then=None, sent=False))
        _carry_out_intent(change, job)
    else:
        change.log(f"{job.kind} refused", str(error))
        if job.args.get("by_staff"):
            txn.jobs = [later for later in txn.jobs if not later.then]
        if job.then and job.kind == Kind.HOLD:  # so the hold goes back on the first copy
            text = f"The ILS refused to {wording(change, job)}: {why}. Nothing was transferred."
            change.ask(Cause.REFUSED, text)
        elif job.then or not _pass_refusal_on(change, job, str(error)):
            change.ask(
                Cause.REFUSED,
                f"The ILS refused to {wording(change, job)}: {why}."
                " Mend the cause and retry, or do it by hand and say that it happened.",
                evolve(job, sent=False),
            )
    if job.kind == Kind.CANCEL_HOLD and (isinstance(error, NoSuchHold) or not job.then):
        _look_once(change)  # a loan that we have not seen may have filled the hold
    return None


def _look_once(change: Change) -> None:
    if not any(job.kind == Kind.LOOK for job in change.txn.jobs):
        change.queue(Kind.LOOK)


def _pass_refusal_on(change: Change, job: Job, why: str) -> bool:
    """True if the refusal needs nobody here."""
    txn = change.txn
    if job.kind == Kind.HOLD and job.hold:
        if job.hold.wish != txn.wants:
            return True
        return txn.type != PATRON and change.fire_first("owningsitecancel", fields={"reason": why})
    if job.kind == Kind.RENEW and txn.type == ITEM:
        renewals.recall_instead(change, job)
        return True
    return False


def _central_refused(change: Change, job: Job, error: CentralRefused) -> None:
    name = job.args["name"]
    change.log(f"{name} refused", str(error))
    if name == "receiveunshipped" and "ITEM RECEIVED" in error.allowed.upper():
        # The central knows that the book was shipped; the news just never reached us.
        again(change, evolve(job, args={"name": "itemreceived", "body": {}}), 0)
        change.fire_first("announced")
        return
    hints = f" It would accept: {error.allowed}." if error.allowed else ""
    hints += " It may have received this call on an earlier try." if job.unknown else ""
    change.ask(
        Cause.REFUSED,
        f"The central refused {name}: {str(error).rstrip('. ')}.{hints}"
        " Check the request on the central server, then retry or resolve.",
        job,
    )


def _carry_out_intent(change: Change, job: Job) -> None:
    if job.then and job.kind == Kind.RENEW and not job.then.fields.get("dueDateTime"):
        seen.renewed_without_a_date(change)
    elif job.then and change.allows(job.then.event):
        change.fire(job.then.event, job.then.fields, job.then.by)
        if job.kind == Kind.HOLD and job.hold:
            holds.adopt(change, job.hold)
