"""How far a central has got with the catalogue, what it refused, and asking it again."""

from __future__ import annotations

import time
from collections.abc import Collection
from typing import Any

from attrs import frozen
from sqlalchemy import ColumnElement, Connection, false, func, literal, select, update

from storage.catalogue import notes
from storage.catalogue.schema import ELSEWHERE, UNKNOWN, bibs, items

_B, _I = bibs.c, items.c


@frozen
class Refusal:
    kind: str  # "bib" or "item"
    id: str
    bib_id: str
    barcode: str
    words: str  # the central's


@frozen(kw_only=True)
class Progress:
    bibs: int
    up_to_date: int  # bibs that the central has as we do, with all their items
    waiting: int
    put_off: int  # after a refusal, or until a withdrawn item's request is over
    items: int
    items_accepted: int
    refused: int
    refusals: list[Refusal]  # one page of them
    problems: list[str]  # that concern no single record
    last_load: dict[str, Any]


def progress(connection: Connection, central: str, limit: int | None, offset: int = 0) -> Progress:
    def count(*conditions: ColumnElement[bool]) -> int:
        return connection.scalar(select(func.count()).where(*conditions)) or 0

    now = time.time()
    total = count(_B.central == central)
    waiting, put_off = connection.execute(
        select(func.count().filter(_B.queued <= now), func.count().filter(_B.queued > now)).where(
            _B.central == central, _B.queued.is_not(None)
        )
    ).one()
    offered, accepted = connection.execute(
        select(func.count(), func.count().filter(_I.sent.not_in([UNKNOWN, ELSEWHERE]))).where(
            _I.central == central, _I.withdrawn == false()
        )
    ).one()
    of_bibs = (_B.central == central) & _B.refusal.is_not(None)
    of_items = (_I.central == central) & _I.refusal.is_not(None)
    refusals = (
        select(literal("bib").label("kind"), _B.id, _B.id.label("bib"), literal(""), _B.refusal)
        .where(of_bibs)
        .union_all(
            select(literal("item"), _I.id, _I.bib_id, _I.barcode, _I.refusal).where(of_items)
        )
    )
    page = connection.execute(refusals.order_by("kind", "id").limit(limit).offset(offset))
    return Progress(
        refusals=[Refusal(*row) for row in page],
        bibs=total,
        up_to_date=max(total - waiting - put_off, 0),
        waiting=waiting,
        put_off=put_off,
        items=offered,
        items_accepted=accepted,
        refused=count(of_bibs) + count(of_items),
        problems=notes.read(connection, central, "problems").get("problems", []),
        last_load=notes.read(connection, central, "load"),
    )


def retry(connection: Connection, central: str, ids: Collection[str] = ()) -> int:
    """Queue the refused records with these ids, or all. Returns how many bibs that concerns."""
    refused_bibs = select(_B.id).where(_B.central == central, _B.refusal.is_not(None))
    refused_items = select(_I.bib_id).where(_I.central == central, _I.refusal.is_not(None))
    if ids:
        refused_bibs = refused_bibs.where(_B.id.in_(ids))
        refused_items = refused_items.where(_I.id.in_(ids) | _I.bib_id.in_(ids))
    these = _B.id.in_(refused_bibs.correlate(None).union(refused_items))
    again = update(bibs).where(_B.central == central, these).values(queued=time.time(), attempts=0)
    return connection.execute(again).rowcount
