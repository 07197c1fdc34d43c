"""What we have seen of items ourselves, which overrides an older export."""

from __future__ import annotations

import time
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, delete, select, tuple_, update

from storage.catalogue.schema import sightings
from storage.labels import plain
from storage.statements import Query, among, insert_many

# A central's statuses, in the order in which they win.
NON_LENDABLE, ON_LOAN, NOT_AVAILABLE, AVAILABLE = STATUSES = (
    "Non-Lendable",
    "On Loan",
    "Not Available",
    "Available",
)

_S = sightings.c
_OF = Query(
    select(_S.label, _S.status, _S.due).where(
        _S.central == bindparam("central"), among(_S.label, "labels")
    )
)
_NEWS = (
    select(_S.label, _S.news, _S.resend)
    .where(_S.central == bindparam("central"), _S.news.is_not(None))
    .order_by(_S.news)
    .limit(200)
)
_OLD = sightings.name
_SEEN_AGAIN = f"""ON CONFLICT (central, label) DO UPDATE SET
    status = excluded.status, due = excluded.due, at = excluded.at,
    news = CASE WHEN {_OLD}.status = excluded.status
        AND coalesce({_OLD}.due, 0) = coalesce(excluded.due, 0)
        THEN {_OLD}.news ELSE excluded.news END
    WHERE {_OLD}.at <= excluded.at"""
_TOUCHED_AGAIN = f"""ON CONFLICT (central, label) DO UPDATE SET
    news = excluded.news, resend = {_OLD}.resend OR excluded.resend"""


class Sighting(NamedTuple):
    status: str
    due: float | None = None


class News(NamedTuple):
    label: str
    at: float
    resend: bool


def record(central: str, barcode: str, seen: Sighting, at: float, connection: Connection) -> None:
    """Seeing the same again is no news, but does make the sighting newer."""
    common = {"central": central, "status": seen.status, "at": at, "news": at, "resend": False}
    common |= {"due": seen.due} if seen.due else {}
    insert_many(connection, sightings, common, ["label"], [(plain(barcode),)], _SEEN_AGAIN)


def touch(central: str, barcode: str, resend: bool, connection: Connection) -> None:
    """Have the sender look at an item whose requests have changed."""
    common = {"central": central, "at": 0.0, "news": time.time(), "resend": resend}
    insert_many(connection, sightings, common, ["label"], [(plain(barcode),)], _TOUCHED_AGAIN)


def outdate(connection: Connection, central: str, seen: Sequence[tuple[str, float]]) -> None:
    """Each is a label and when it was seen. One that has been seen since is left alone."""
    connection.execute(
        update(sightings)
        .where(_S.central == central, _S.label.in_([label for label, _ in seen]))
        .where(tuple_(_S.label, _S.at).in_(seen))
        .values(status=None, due=None, news=time.time())
    )


def of(connection: Connection, central: str, labels: Collection[str]) -> dict[str, Sighting]:
    rows = _OF.rows(connection, {"central": central, "labels": list(labels)})
    return {label: Sighting(status, due) for label, status, due in rows if status}


def news(connection: Connection, central: str) -> list[News]:
    return [News(*row) for row in connection.execute(_NEWS, {"central": central})]


def mark_as_read(connection: Connection, central: str, read: Sequence[News]) -> None:
    these = (_S.central == central) & _S.label.in_([each.label for each in read])
    unchanged = tuple_(_S.label, _S.news).in_([(each.label, each.at) for each in read])
    connection.execute(update(sightings).where(these, unchanged).values(news=None, resend=False))
    connection.execute(delete(sightings).where(these, _S.news.is_(None), _S.status.is_(None)))
