"""A transaction as the staff API and the command line show it."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import Any

from gateway.circulation import actions
from gateway.config.model import Config
from gateway.staff import remedies
from storage.ids.unknown import UnknownId
from storage.records import Line, Transaction


def as_json(config: Config, txn: Transaction, history: list[Line]) -> dict[str, Any]:
    view = {
        "source": txn.source,
        "trackingId": txn.tracking_id,
        "type": txn.type,
        "state": txn.state,
        "ils": txn.ils,
        "details": txn.details,
        "records": txn.records,
        "placeholder": txn.borrowing.placeholder,
        "pending": len(txn.jobs),
        "attention": txn.attention,
        "tasks": [{"task": t.number, "cause": t.cause, "text": t.text} for t in txn.tasks],
        "actions": actions.allowed(config, txn),
        "remedies": remedies.available(txn),
        "notes": [
            {"at": timestamp(line.at), "text": line.note, "by": line.by}
            for line in history
            if line.event == "note" and line.note
        ],
        "history": [
            {"at": timestamp(line.at), "event": line.event, "by": line.by}
            for line in history
            if not line.trace
        ],
    }
    return view | {"cancellation": txn.cancellation} if txn.cancellation else view


def refused_as_json(refused: UnknownId) -> dict[str, str]:
    view = refused._asdict() | {"at": timestamp(refused.at)}
    return {"trackingId": view.pop("tracking_id"), **view}


def timestamp(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
