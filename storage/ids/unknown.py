"""The latest requests that were refused for naming an unknown id. They have no transaction."""

from __future__ import annotations

from typing import NamedTuple

from sqlalchemy import Connection, delete, exists, insert, select

from storage.database import Database
from storage.schema import unknown_ids

KEPT = 200
_U = unknown_ids.c


class UnknownId(NamedTuple):
    source: str
    tracking_id: str  # empty if the caller has none
    kind: str  # "item" or "patron"
    id: str
    ils: str
    at: float
    reason: str


def add(database: Database, refused: UnknownId) -> None:
    """A repeat takes the place of the first."""
    same = [column == getattr(refused, column.name) for column in unknown_ids.primary_key]
    oldest_kept = select(_U.at).order_by(_U.at.desc()).offset(KEPT - 1).limit(1).scalar_subquery()
    with database.writing("unknown ids") as connection:
        connection.execute(delete(unknown_ids).where(*same))
        connection.execute(insert(unknown_ids), refused._asdict())
        connection.execute(delete(unknown_ids).where(_U.at < oldest_kept))


def newest_first(connection: Connection) -> list[UnknownId]:
    rows = connection.execute(select(unknown_ids).order_by(_U.at.desc()))
    return [UnknownId(*row) for row in rows]


def forget_before(database: Database, kind: str, moment: float) -> None:
    old = (_U.kind == kind) & (_U.at < moment)
    with database.reading() as connection:
        if not connection.scalar(select(exists().where(old))):
            return
    with database.writing("unknown ids") as connection:
        connection.execute(delete(unknown_ids).where(old))
