"""Reads that only the staff console needs."""

from __future__ import annotations

from sqlalchemy import Connection, func, select

from storage.schema import transactions


def attention_up_to(connection: Connection, most: int) -> int:
    """Every page shows this number, so counting stops at `most`."""
    some = select(transactions.c.id).where(transactions.c.cause.is_not(None)).limit(most)
    return connection.scalar(select(func.count()).select_from(some.subquery())) or 0
