"""Console sessions that were signed out, each kept until its cookie has surely expired."""

from __future__ import annotations

from sqlalchemy import Connection, delete, insert, select

from storage.schema import ended_sessions

_E = ended_sessions.c


def has_ended(connection: Connection, id: str) -> bool:
    return connection.scalar(select(_E.id).where(_E.id == id)) is not None


def end(connection: Connection, id: str, now: float, lifetime: float) -> None:
    connection.execute(delete(ended_sessions).where((_E.until < now) | (_E.id == id)))
    connection.execute(insert(ended_sessions).values(id=id, until=now + lifetime))
