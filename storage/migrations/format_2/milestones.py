"""Format 2 keeps in a transaction what format 1 had only in its history.

That is when it first reached each state, and whether the gateway cancelled it by itself.
"""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import orjson
import sqlalchemy as sa
from alembic import op

_CHUNK = 1000
_READ = sa.text("SELECT id, document FROM transactions WHERE id > :after ORDER BY id LIMIT :most")
_HISTORY = sa.text(
    "SELECT transaction_id, at, event, actor, state FROM history"
    " WHERE transaction_id BETWEEN :first AND :last ORDER BY transaction_id, number"
)
_WRITE = sa.text("UPDATE transactions SET document = :document WHERE id = :id")
_OWN_CANCEL = ("owningsitecancel", "gateway")


def upgrade() -> None:
    connection, after = op.get_bind(), -1
    while rows := connection.execute(_READ, {"after": after, "most": _CHUNK}).all():
        after, lines = rows[-1].id, defaultdict(list)
        for line in connection.execute(_HISTORY, {"first": rows[0].id, "last": after}):
            lines[line.transaction_id].append(line)
        documents = {id: _with_milestones(orjson.loads(text), lines[id]) for id, text in rows}
        connection.execute(
            _WRITE,
            [{"id": id, "document": orjson.dumps(d).decode()} for id, d in documents.items()],
        )


def _with_milestones(document: dict[str, Any], lines: list[Any]) -> dict[str, Any]:
    reached: dict[str, float] = {}
    by_gateway = False
    for line in lines:
        if line.state:
            reached.setdefault(line.state, line.at)
        # A local hold can be opened again after its cancellation.
        by_gateway = line.state == "CANCEL_REQUEST" and (
            by_gateway or (line.event, line.actor) == _OWN_CANCEL
        )
    found = {"reached": reached, "cancelled_by_gateway": by_gateway}
    return document | {name: value for name, value in found.items() if value}
