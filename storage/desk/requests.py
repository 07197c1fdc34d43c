"""Reads of transactions that only the desk needs."""

from __future__ import annotations

from collections.abc import Collection

from sqlalchemy import Connection, func, select

from storage.records import Key, Transaction
from storage.rows import read_transaction
from storage.schema import transactions
from storage.states import State, TransactionType

_T = transactions.c


def attention_up_to(connection: Connection, most: int) -> int:
    """Every page shows this number, so counting stops at `most`."""
    some = select(_T.id).where(_T.cause.is_not(None)).limit(most)
    return connection.scalar(select(func.count()).select_from(some.subquery())) or 0


def with_tracking_id(connection: Connection, *ids: str) -> list[Transaction]:
    query = select(_T.document).where(_T.tracking_id.in_(ids))
    return [read_transaction(document) for document in connection.scalars(query)]


def maybe_on_the_hold_shelf(connection: Connection) -> list[Transaction]:
    """Borrowed books that have a placeholder, and open local holds. Each kind has its index."""
    held = _T.state.in_((State.LOCAL_HOLD, State.TRANSFER)) & (_T.type == TransactionType.LOCAL)
    return [
        read_transaction(document)
        for kind in (_T.placeholder.is_not(None), held)
        for document in connection.scalars(select(_T.document).where(kind))
    ]


def by_key(connection: Connection, keys: Collection[Key]) -> dict[Key, Transaction]:
    found = with_tracking_id(connection, *{key.tracking_id for key in keys})
    return {txn.key: txn for txn in found}
