"""What the ILS's answer means for a waiting caller's request, and keeping it for a repeat."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from attrs import evolve

from gateway.circulation import activity, records
from gateway.circulation.activity import Activity
from gateway.circulation.dates import default_expiry, epoch
from gateway.circulation.transitions import fire
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import Event, StepKind
from gateway.config.model import ScsbSettings
from gateway.ils.interface import Answer
from storage.labels import same
from storage.records import Job

_DATES = ("at", "due", "expires")
_REMEMBERED = (StepKind.HOLD, StepKind.RECALL, StepKind.CHECKOUT)  # a second one does harm


def done(
    update: TransactionUpdate, job: Job, answer: Answer, news: Activity | None, note: str = ""
) -> None:
    txn, exchanges = update.txn, update.exchanges
    records.fill_in(txn, answer.fields)
    fire(update, Event.DONE, note=note or answer.message)
    if news and news.what == "cancel" and _cancels_its_own(update):
        activity.apply_outside_innreach(update.work, evolve(news, exchanges=exchanges))
    elif news:
        activity.apply(update.work, evolve(news, exchanges=exchanges))
    if not txn.closed:  # a hold or recall, which is followed to its end
        txn.hold.placed = job.hold
        if "needBefore" not in txn.details:
            expires = epoch(answer.expires) or int(default_expiry(update.now, update.ils))
            txn.details["needBefore"] = expires
    if job.kind in _REMEMBERED:
        window = (update.work.config.scsb or ScsbSettings()).repeat_window
        txn.reply.answer, txn.reply.repeat_until = _stored(answer), update.now + window


def refused(update: TransactionUpdate, refusal: Exception, news: Activity | None) -> None:
    """With `news`, the hold is gone or the book was handled all the same."""
    fire(update, Event.FAILED, note=str(refusal))
    if news:
        activity.apply_outside_innreach(update.work, news)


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
        other.hold.placed and other.source == txn.source and same(other.patron, txn.patron)
        for other in update.work.same_item(txn.ils, txn.barcode)
    )
