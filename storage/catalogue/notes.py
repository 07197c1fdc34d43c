"""The few facts about a central's catalogue that belong to no record, kept among the settings."""

from __future__ import annotations

import time
from typing import Any, Literal

import orjson
from sqlalchemy import Connection, select

from storage.schema import settings
from storage.statements import insert_many

Name = Literal["load", "folder", "locations", "agencies", "problems", "sender"]


def read(connection: Connection, central: str, name: Name) -> dict[str, Any]:
    query = select(settings.c.value).where(settings.c.name == _key(central, name))
    return dict(orjson.loads(connection.scalar(query) or "{}"))


def write(connection: Connection, central: str, name: Name, note: dict[str, Any]) -> None:
    replacing = "ON CONFLICT (name) DO UPDATE SET value = excluded.value"
    common, value = {"name": _key(central, name)}, orjson.dumps(note).decode()
    insert_many(connection, settings, common, ["value"], [(value,)], replacing)


def take_lease(connection: Connection, central: str, holder: str, seconds: float) -> bool:
    """One daemon at a time sends to a central, or its calls could overtake each other."""
    lease, now = read(connection, central, "sender"), time.time()
    if lease and lease["holder"] != holder and lease["until"] > now:
        return False
    write(connection, central, "sender", {"holder": holder, "until": now + seconds})
    return True


def _key(central: str, name: Name) -> str:
    return f"catalogue {central} {name}"
