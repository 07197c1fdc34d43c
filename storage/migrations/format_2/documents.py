"""Format 2 groups a transaction's fields, which format 1 kept side by side."""

from __future__ import annotations

from typing import Any

import orjson
import sqlalchemy as sa
from alembic import op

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
_WRITE = sa.text("UPDATE transactions SET document = :document WHERE id = :id")


def upgrade() -> None:
    connection, after = op.get_bind(), -1
    while rows := connection.execute(_READ, {"after": after, "most": _CHUNK}).all():
        connection.execute(
            _WRITE,
            [
                {"id": id, "document": orjson.dumps(_regrouped(orjson.loads(document))).decode()}
                for id, document in rows
            ],
        )
        after = rows[-1].id


def _regrouped(document: dict[str, Any]) -> dict[str, Any]:
    for group, names in _GROUPS.items():
        if fields := {new: document.pop(old) for old, new in names.items() if old in document}:
            document[group] = fields
    return document
