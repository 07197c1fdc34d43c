"""Outcomes of SCSB and vxws writes, and the stored answer that a repeat gets."""

from __future__ import annotations

from datetime import datetime
from typing import Any, Literal

from gateway.circulation import activity, records
from gateway.circulation.activity import Activity
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import StepKind, default_expiry, epoch
from gateway.config.model import ScsbSettings
from gateway.ils.interface import Answer
from gateway.jobs.steps import AS_GOOD_AS_DONE
from storage.records import Job

_SEEN_AS: dict[str, Literal["checkout", "checkin", "cancel"]] = {
    StepKind.CHECKOUT: "checkout",
    StepKind.CHECKIN: "checkin",
    StepKind.CANCEL_HOLD: "cancel",
}
_DATES = ("at", "due", "expires")


def done(update: TransactionUpdate, job: Job, answer: Answer, note: str = "") -> None:
    txn, exchanges = update.txn, update.exchanges
    records.fill_in(txn, answer.fields)
    update.fire("done", note=note or answer.message)
    if job.kind in (StepKind.HOLD, StepKind.RECALL):
        txn.hold.placed, txn.reply.answer = job.hold, _stored(answer)
        if "needBefore" not in txn.details:
            expires = epoch(answer.expires) or int(default_expiry(update.now, update.ils))
            txn.details["needBefore"] = expires
        txn.reply.repeat_until = (
            update.now + (update.work.config.scsb or ScsbSettings()).repeat_window
        )
    elif job.kind in _SEEN_AS:
        assert txn.barcode
        news = Activity(
            what=_SEEN_AS[job.kind],
            ils=txn.ils,
            item=txn.barcode,
            patrons=(txn.patron or "",),
            due=epoch(answer.due),
            renewed=answer.flags.get("renewal", False),
            exchanges=exchanges,
        )
        if job.kind == StepKind.CANCEL_HOLD and _cancels_its_own(update):
            activity.apply_to_direct_holds(update.work, news)
        else:
            activity.apply(update.work, news)


def refused(update: TransactionUpdate, job: Job, error: Exception) -> None:
    txn = update.txn
    update.fire("failed", note=str(error))
    # The hold is gone, or the book was handled all the same: a repeat is now a new request.
    if isinstance(error, AS_GOOD_AS_DONE):
        item, patron = str(txn.barcode), str(txn.patron)
        news = Activity(what=_SEEN_AS[job.kind], ils=txn.ils, item=item, patrons=(patron,))
        activity.apply_to_direct_holds(update.work, news)


def inferred(update: TransactionUpdate, job: Job, message: str) -> Answer:
    """An answer for a write that is known to be done, though the ILS's own was lost."""
    hold, zone = job.hold, update.ils.timezone
    if not hold:
        return Answer(message=message)
    return Answer(
        message=message,
        at=datetime.fromtimestamp(int(job.queued_at), zone),
        expires=datetime.fromtimestamp(hold.expires, zone) if hold.expires else None,
        fields={"AA": hold.patron, "AB": hold.item, "MA": hold.bib_id},
    )


def update_direct_holds(update: TransactionUpdate, job: Job) -> None:
    """An INN-Reach checkout or checkin is news to SCSB's holds on the same item."""
    if job.kind in (StepKind.CHECKOUT, StepKind.CHECKIN):
        item, patron = job.args["item"], job.args["patron"]
        news = Activity(what=_SEEN_AS[job.kind], ils=update.txn.ils, item=item, patrons=(patron,))
        activity.apply_to_direct_holds(update.work, news)


def stored_answer(stored: dict[str, Any]) -> Answer:
    dates = {name: datetime.fromisoformat(stored[name]) for name in _DATES if name in stored}
    return Answer(**stored | dates)


def _stored(answer: Answer) -> dict[str, Any]:
    dates = {name: date.isoformat() for name in _DATES if (date := getattr(answer, name))}
    return {
        "message": answer.message,
        "fields": dict(answer.fields),
        "flags": dict(answer.flags),
        **dates,
    }


def _cancels_its_own(update: TransactionUpdate) -> bool:
    """A SIP2 hold has no id. A caller who has one for this patron and item means that one."""
    txn = update.txn
    return any(
        other.hold.placed and other.source == txn.source and other.patron == txn.patron
        for other in activity.same_item(update.work, txn.ils, str(txn.barcode))
    )
