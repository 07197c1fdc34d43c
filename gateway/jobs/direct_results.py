"""Outcomes of SCSB and vxws writes, and the stored answer that a repeat gets."""

from __future__ import annotations

from datetime import datetime
from typing import Any, Literal

from gateway.circulation import records, seen
from gateway.circulation.change import Change
from gateway.circulation.seen import Seen
from gateway.circulation.terms import Kind, default_expiry, epoch
from gateway.config.model import ScsbSettings
from gateway.ils.base import Answer
from gateway.jobs.steps import AS_GOOD_AS_DONE
from storage.records import Job

_SEEN_AS: dict[str, Literal["checkout", "checkin", "cancel"]] = {
    Kind.CHECKOUT: "checkout",
    Kind.CHECKIN: "checkin",
    Kind.CANCEL_HOLD: "cancel",
}
_DATES = ("at", "due", "expires")


def done(change: Change, job: Job, answer: Answer, note: str = "") -> None:
    txn, exchanges = change.txn, change.exchanges
    records.fill_in(txn, answer.fields)
    change.fire("done", note=note or answer.message)
    if job.kind in (Kind.HOLD, Kind.RECALL):
        txn.hold, txn.answer = job.hold, _stored(answer)
        if "needBefore" not in txn.details:
            expires = epoch(answer.expires) or int(default_expiry(change.now, change.ils))
            txn.details["needBefore"] = expires
        txn.repeat_until = change.now + (change.work.config.scsb or ScsbSettings()).repeat_window
    elif job.kind in _SEEN_AS:
        assert txn.barcode
        news = Seen(
            what=_SEEN_AS[job.kind],
            ils=txn.ils,
            item=txn.barcode,
            patrons=(txn.patron or "",),
            due=epoch(answer.due),
            renewed=answer.flags.get("renewal", False),
            exchanges=exchanges,
        )
        if job.kind == Kind.CANCEL_HOLD and _cancels_its_own(change):
            seen.apply_to_direct_holds(change.work, news)
        else:
            seen.apply(change.work, news)


def refused(change: Change, job: Job, error: Exception) -> None:
    txn = change.txn
    change.fire("failed", note=str(error))
    # The hold is gone, or the book was handled all the same: a repeat is now a new request.
    if isinstance(error, AS_GOOD_AS_DONE):
        item, patron = str(txn.barcode), str(txn.patron)
        news = Seen(what=_SEEN_AS[job.kind], ils=txn.ils, item=item, patrons=(patron,))
        seen.apply_to_direct_holds(change.work, news)


def inferred(change: Change, job: Job, message: str) -> Answer:
    """An answer for a write that is known to be done, though the ILS's own was lost."""
    hold, zone = job.hold, change.ils.timezone
    if not hold:
        return Answer(message=message)
    return Answer(
        message=message,
        at=datetime.fromtimestamp(int(job.queued_at), zone),
        expires=datetime.fromtimestamp(hold.expires, zone) if hold.expires else None,
        fields={"AA": hold.patron, "AB": hold.item, "MA": hold.bib_id},
    )


def update_direct_holds(change: Change, job: Job) -> None:
    """An INN-Reach checkout or checkin is news to SCSB's holds on the same item."""
    if job.kind in (Kind.CHECKOUT, Kind.CHECKIN):
        item, patron = job.args["item"], job.args["patron"]
        news = Seen(what=_SEEN_AS[job.kind], ils=change.txn.ils, item=item, patrons=(patron,))
        seen.apply_to_direct_holds(change.work, news)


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


def _cancels_its_own(change: Change) -> bool:
    """A SIP2 hold has no id. A caller who has one for this patron and item means that one."""
    txn = change.txn
    return any(
        other.hold and other.source == txn.source and other.patron == txn.patron
        for other in seen.same_item(change.work, txn.ils, str(txn.barcode))
    )
