"""Records to rows and back."""

from __future__ import annotations

from typing import Any

import msgspec
import orjson

from storage.labels import plain
from storage.records import Line, Transaction
from storage.text import MAX_EXCHANGE, cut
from storage.trimming import trim_exchanges

Row = dict[str, Any]

_encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(Transaction).decode


def read_transaction(document: str) -> Transaction:
    return _decode(document)


def document_of(txn: Transaction) -> str:
    """Raises if a field has the wrong type, which would make the document unreadable for good."""
    document = _encode(txn)
    _decode(document)
    return document.decode()


def transaction_row(txn: Transaction, document: str) -> Row:
    lane = due_at = call_due_at = lease = None
    for job in txn.next_jobs:
        lease = lease or job.lease
        if job.track == "calls":
            call_due_at = job.due
        elif due_at is None or job.due < due_at:
            lane, due_at = job.lane, job.due
    live, placeholder = txn.live, txn.borrowing.placeholder
    return {
        "id": txn.id,
        "source": txn.source,
        "tracking_id": txn.tracking_id,
        "type": txn.type,
        "ils": txn.ils,
        "state": txn.state,
        "live": live,
        "unindexed": hash(document),
        "barcode": txn.barcode and plain(txn.barcode),
        "placeholder": placeholder and plain(placeholder),
        "cause": " ".join(task.cause for task in txn.tasks) or None,
        "lane": lane,
        "due_at": due_at,
        "call_due_at": call_due_at,
        "lease": lease,
        "watch_rank": txn.watch_rank,
        "watch_at": txn.watch_at,
        "closed_at": None if live or txn.erased else txn.updated_at,
        "document": document,
    }


def history_row(txn: Transaction, line: Line) -> Row:
    return {
        "transaction_id": txn.id,
        "number": txn.lines,
        "at": line.at,
        "event": line.event,
        "actor": line.by,
        "state": line.state,
        "trace": line.trace,
        "detail": detail_of(txn, line),
    }


def detail_of(txn: Transaction, line: Line) -> str | None:
    """All that is kept of a line's note and exchanges."""
    if txn.erased:
        return None
    trimmed = trim_exchanges(txn, line.exchanges)
    exchanges = [[cut(text, MAX_EXCHANGE) for text in pair] for pair in trimmed]
    return orjson.dumps((cut(line.note, MAX_EXCHANGE), exchanges)).decode()


def read_line(row: Any) -> Line:
    note, exchanges = orjson.loads(row.detail) if row.detail else ("", ())
    pairs = tuple((sent, received) for sent, received in exchanges)
    return Line(row.at, row.event, row.actor, row.state, note, pairs, row.trace)
