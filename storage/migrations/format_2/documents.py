"""A transaction's document in format 2, and the columns that repeat parts of it.

Its fields are grouped. Calls to a central queue apart from ILS work, the watcher ranks what it
looks at, a recall outlives its state, and barcodes are indexed without blanks or case.
"""

from __future__ import annotations

from typing import Any

import orjson
import sqlalchemy as sa
from alembic import op

from storage.migrations.format_2 import milestones
from storage.migrations.format_2.labels import plain

_CHUNK = 1000
# Each group, with its fields' old names and their new ones.
_GROUPS = {
    "hold": {
        "wants": "wanted",
        "hold": "placed",
        "behind_a_loan": "behind_a_loan",
        "unwanted": "unwanted",
    },
    "book": {name: name for name in ("journey", "loan", "last_scan")},
    "borrowing": {
        name: name for name in ("placeholder", "former_placeholder", "record_ids", "clash")
    },
    "reply": {name: name for name in ("answer", "repeat_until")},
}
_READ = sa.text("SELECT id, document FROM transactions WHERE id > :after ORDER BY id LIMIT :most")
_WRITE = sa.text(
    "UPDATE transactions SET document = :document, barcode = :barcode, lane = :lane,"
    " due_at = :due_at, call_due_at = :call_due_at, watch_rank = 0 WHERE id = :id"
)
_PLACEHOLDERS = sa.text("SELECT id, ils, placeholder FROM transactions WHERE placeholder <> ''")
_RENAME = sa.text("UPDATE transactions SET placeholder = :placeholder WHERE id = :id")


def upgrade() -> None:
    op.add_column("transactions", sa.Column("call_due_at", sa.Double))
    op.add_column("transactions", sa.Column("watch_rank", sa.Integer))
    op.drop_index("transactions_watch", "transactions")
    op.drop_index("transactions_barcode", "transactions")  # quicker to build than to keep in step
    connection, after = op.get_bind(), -1
    while rows := connection.execute(_READ, {"after": after, "most": _CHUNK}).all():
        after = rows[-1].id
        more = milestones.between(connection, rows[0].id, after)
        changed = [_row(orjson.loads(text) | more.get(id, {})) | {"id": id} for id, text in rows]
        connection.execute(_WRITE, changed)
    op.create_index("transactions_barcode", "transactions", ["barcode", "live"])
    _make_placeholders_plain(connection)
    for name, columns in [
        ("calls", ["source", "call_due_at"]),
        ("watch", ["ils", "watch_rank", "watch_at"]),
    ]:
        clause = sa.text(f"{columns[-1]} IS NOT NULL")
        op.create_index(
            f"transactions_{name}",
            "transactions",
            columns,
            sqlite_where=clause,
            postgresql_where=clause,
        )


def _row(document: dict[str, Any]) -> dict[str, Any]:
    for group, names in _GROUPS.items():
        if fields := {new: document.pop(old) for old, new in names.items() if old in document}:
            document[group] = fields
    if document.get("state") == "RECALL":
        _keep_the_recall(document)
    if (borrowing := document.get("borrowing", {})).get("record_ids"):
        borrowing["temporary"] = borrowing.get("placeholder")
    jobs = document.get("jobs", [])
    for task in document.get("tasks", []):
        if task["cause"] == "stalled":  # it is about the first job, and goes with that outage
            task["subject"] = (
                "stalled calls" if jobs and jobs[0]["kind"] == "tell" else "stalled writes"
            )
    for job in [*jobs, *(task["job"] for task in document.get("tasks", []) if task.get("job"))]:
        # As today's records are written: without what is only the default. A date may be 0.
        given = job.pop("args", {}).items()
        if args := {name: value for name, value in given if value or type(value) in (int, float)}:
            job["args"] = args
    call = next((job for job in jobs if job["kind"] == "tell"), None)
    write = next((job for job in jobs if job["kind"] != "tell"), None)
    return {
        "document": orjson.dumps(document).decode(),
        "barcode": document.get("barcode") and plain(document["barcode"]),
        "lane": write and write["lane"],
        "due_at": write and write.get("due", 0),
        "call_due_at": call and call.get("due", 0),
    }


def _keep_the_recall(document: dict[str, Any]) -> None:
    book = document.setdefault("book", {})
    if book.get("journey") != "returned":
        book["recalled_to"] = document.get("details", {}).get("dueDateTime") or document["state_at"]
        if book.get("loan") is not None:
            book["loan"]["recalled"] = True


def _make_placeholders_plain(connection: sa.Connection) -> None:
    """Two spellings of one placeholder may both be in use. Then one keeps its spelling."""
    rows = connection.execute(_PLACEHOLDERS).all()
    taken = {(row.ils, row.placeholder) for row in rows}
    for id, ils, placeholder in rows:
        if (ils, plain(placeholder)) not in taken:
            taken.add((ils, plain(placeholder)))
            connection.execute(_RENAME, {"id": id, "placeholder": plain(placeholder)})
