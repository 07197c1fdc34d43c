"""The sender's side of the store: which bibs to look at next, and what the central made of them."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import chain
from typing import Any

from attrs import Factory, define
from sqlalchemy import Connection, Select, Table, bindparam, delete, exists, select, true, update

from storage import queries
from storage.catalogue import sightings
from storage.catalogue.schema import ELSEWHERE, UNKNOWN, bibs, items
from storage.catalogue.sightings import News, Sighting
from storage.ids.lookup import ever_labelled
from storage.labels import plain
from storage.records import Transaction
from storage.statements import Query, among, execute, parameter_mark

NEVER = 1e12  # queued until staff ask for another try
_HEAD_START = 1e9  # an item's new status goes before any load
_MOST_ROWS = 200
_B, _I = bibs.c, items.c
_BIBS = select(_B.id, _B.digest, _B.marc, _B.queued, _B.attempts, _B.sent, _B.refusal).where(
    _B.central == bindparam("central")
)
_DUE = _BIBS.where(_B.queued <= bindparam("now")).order_by(_B.queued).limit(bindparam("limit"))
_ITEMS = Query(
    select(_I.bib_id, _I.id, _I.barcode, _I.info, _I.withdrawn, _I.sent, _I.refusal).where(
        _I.central == bindparam("central"), among(_I.bib_id, "bibs")
    )
)


@define
class Item:
    id: str
    barcode: str
    info: str
    withdrawn: bool
    sent: str | None
    refusal: str | None
    seen: Sighting | None = None
    transactions: Sequence[Transaction] = ()  # the live ones with its barcode


@define
class Bib:
    id: str
    digest: str
    marc: bytes
    queued: float | None  # as it was read: if it differs later, there is more to do
    attempts: int
    sent: str | None
    refusal: str | None
    items: list[Item] = Factory(list)
    next_visit: float | None = None


def due(connection: Connection, central: str, most: int, busy: Collection[str]) -> list[Bib]:
    query = _DUE.where(_B.id.not_in(bindparam("busy", expanding=True)))
    values = {"central": central, "now": time.time(), "limit": most, "busy": list(busy)}
    return _with_items(connection, query, values)


def get(connection: Connection, central: str, bib_id: str) -> Bib | None:
    found = _with_items(connection, _BIBS.where(_B.id == bib_id), {"central": central})
    return found[0] if found else None


def enqueue(connection: Connection, central: str, bib_ids: Collection[str], at: float) -> None:
    if bib_ids:
        these = (_B.central == central) & _B.id.in_(bib_ids)
        connection.execute(update(bibs).where(these).values(queued=at, attempts=0))


def take_news(connection: Connection, central: str, ils: str, news: Sequence[News]) -> None:
    """Put the bibs of these items at the head of the queue."""
    found = ever_labelled(connection, ils, "item", [each.label for each in news])
    resend = {record.id: each.resend for each in news for record in found.get(each.label, ())}
    ours = _I.central == central
    bib_ids = connection.scalars(select(_I.bib_id).where(ours, _I.id.in_(resend))).all()
    enqueue(connection, central, bib_ids, time.time() - _HEAD_START)
    if again := [id for id, wanted in resend.items() if wanted]:
        these = ours & _I.id.in_(again) & (_I.sent != ELSEWHERE)
        connection.execute(update(items).where(these).values(sent=UNKNOWN))
    sightings.mark_as_read(connection, central, news)


def mark_as_unknown(
    connection: Connection, central: str, bib_ids: Collection[str], item_ids: Collection[str]
) -> None:
    """Before their calls go out: after a kill, nobody could say what the central has."""
    if bib_ids:
        these = (_B.central == central) & _B.id.in_(bib_ids)
        connection.execute(update(bibs).where(these).values(sent=UNKNOWN))
    ids = list(item_ids)
    for start in range(0, len(ids), _MOST_ROWS):
        these = (_I.central == central) & _I.id.in_(ids[start : start + _MOST_ROWS])
        movable = _I.sent.is_distinct_from(ELSEWHERE)
        connection.execute(update(items).where(these, movable).values(sent=UNKNOWN))


def record(connection: Connection, central: str, visited: Sequence[Bib]) -> None:
    """Store what became of these bibs, and of the items that each still lists."""
    _update_each(
        connection,
        bibs,
        central,
        [(b.id, b.sent, b.refusal, b.attempts, b.queued, b.next_visit) for b in visited],
        """sent = column2, refusal = column3, attempts = column4,
        queued = CASE queued WHEN column5 THEN CAST(column6 AS double precision) ELSE queued END""",
    )
    _update_each(
        connection,
        items,
        central,
        [(item.id, item.sent, item.refusal, bib.id) for bib in visited for item in bib.items],
        "sent = column2, refusal = column3",
        "bib_id = column4",  # or a load has moved it meanwhile
    )
    if emptied := [bib.id for bib in visited if any(item.withdrawn for item in bib.items)]:
        gone = (_I.withdrawn == true()) & _I.sent.is_(None)
        connection.execute(delete(items).where(_I.central == central, _I.bib_id.in_(emptied), gone))
    if absent := [bib.id for bib in visited if bib.sent is None]:
        has_items = exists().where(_I.central == central, _I.bib_id == _B.id)
        these = (_B.central == central) & _B.id.in_(absent)
        connection.execute(delete(bibs).where(these, ~has_items))


def _with_items(
    connection: Connection, query: Select[*tuple[Any, ...]], values: dict[str, Any]
) -> list[Bib]:
    found = {row.id: Bib(*row) for row in connection.execute(query, values)}
    if not found:
        return []
    central = values["central"]
    rows = _ITEMS.rows(connection, {"central": central, "bibs": list(found)})
    theirs = [(bib_id, Item(*row)) for bib_id, *row in rows]
    seen = sightings.of(connection, central, {plain(item.barcode) for _, item in theirs})
    live = defaultdict(list)
    for txn in queries.live(connection, {item.barcode for _, item in theirs}):
        live[plain(txn.barcode or "")].append(txn)
    for bib_id, item in theirs:
        label = plain(item.barcode)
        item.seen, item.transactions = seen.get(label), live.get(label, ())
        found[bib_id].items.append(item)
    return list(found.values())


def _update_each(
    connection: Connection,
    table: Table,
    central: str,
    rows: Sequence[tuple[Any, ...]],
    changes: str,
    condition: str = "true",
) -> None:
    """Many rows in one statement, for the reason that `Bulk` gives. `column1` is the id."""
    mark = parameter_mark(connection)
    for start in range(0, len(rows), _MOST_ROWS):
        some = rows[start : start + _MOST_ROWS]
        values = ",".join([f"({','.join([mark] * len(some[0]))})"] * len(some))
        # The IN repeats the join, so that no planner reads all of a central's rows for it.
        sql = f"""UPDATE {table.name} SET {changes} FROM (VALUES {values}) AS given
            WHERE central = {mark} AND id IN ({",".join([mark] * len(some))})
            AND id = column1 AND {condition}"""
        execute(connection, sql, [*chain(*some), central, *(row[0] for row in some)])
