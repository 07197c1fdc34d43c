"""Format 2 keeps in a transaction what format 1 had only in its history.

That is when it first reached each state, and whether the gateway cancelled it by itself.
`documents` adds these as it goes, so that each row is rewritten only once.
"""

from __future__ import annotations

from itertools import groupby
from operator import itemgetter
from typing import Any

import sqlalchemy as sa

from storage.statements import Query

_HISTORY = Query(
    sa.text(
        "SELECT transaction_id, at, event, actor, state FROM history"
        " WHERE transaction_id BETWEEN :first AND :last ORDER BY transaction_id, number"
    )
)
_OWN_CANCEL = ("owningsitecancel", "gateway")


def between(connection: sa.Connection, first: int, last: int) -> dict[int, dict[str, Any]]:
    """The new fields of each transaction with an id in this range."""
    found = {}
    history = _HISTORY.rows(connection, {"first": first, "last": last})
    for id, lines in groupby(history, itemgetter(0)):
        reached: dict[str, float] = {}
        by_gateway = False
        for _, at, event, actor, state in lines:
            if state:
                reached.setdefault(state, at)
            # A local hold can be opened again after its cancellation.
            by_gateway = state == "CANCEL_REQUEST" and (by_gateway or (event, actor) == _OWN_CANCEL)
        fields = {"reached": reached, "cancelled_by_gateway": by_gateway}
        found[id] = {name: value for name, value in fields.items() if value}
    return found
