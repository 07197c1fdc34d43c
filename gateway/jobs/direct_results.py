"""Outcomes of SCSB and vxws writes, and the stored answer that a repeat gets."""

from __future__ import annotations

from datetime import datetime
from typing import Any, Literal

from gateway.circulation import seen
from gateway.circulation.change import Change
from gateway.circulation.seen import Seen
from gateway.circulation.terms import Kind, epoch
from gateway.config.model import ScsbSettings
from gateway.ils.base import Answer
from storage.records import Job

_SEEN_AS: dict[str, Literal["checkout", "checkin", "cancel"]] = {
    Kind.CHECKOUT: "checkout",
    Kind.CHECKIN: "checkin",
    Kind.CANCEL_HOLD: "cancel",
}
_DATES = ("at", "due", "expires")


def done(change: Change, job: Job, answer: Answer, note: str = "") -> None:
    txn, exchanges = change.txn, change.exchanges
    instance = txn.records["instance"]
    instance["title"] = instance["title"] or answer.fields.get("AJ") or None
    change.fire("done", note=note or answer.message)
    if job.kind in (Kind.HOLD, Kind.RECALL):
        txn.hold, txn.answer = job.hold, _stored(answer)
        txn.repeat_until = change.now + (change.work.config.scsb or ScsbSettings()).repeat_window
    elif job.kind in _SEEN_AS:
        assert txn.barcode
        news = Seen(
            what=_SEEN_AS[job.kind],
            ils=txn.ils,
            item=txn.barcode,
            patrons=(txn.patron or "",),
            due=epoch(answer.due),
            exchanges=exchanges,
        )
        if job.kind == Kind.CANCEL_HOLD and _cancels_its_own(change):
            seen.apply_to_direct_holds(change.work, news)
        else:
            seen.apply(change.work, news)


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
