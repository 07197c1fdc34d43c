"""Storing a load's changes, in short transactions that each leave whole bibs behind.

After a kill, the same load finds what is still missing.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager

from sqlalchemy import Connection, select, text, update

from storage.catalogue import sightings
from storage.catalogue.changes import Changes
from storage.catalogue.queue import enqueue, mark_as_unknown
from storage.catalogue.schema import ELSEWHERE, bibs, items
from storage.statements import insert_many

_CHUNK = 500  # bibs, for which circulation may have to wait on SQLite
_BIB_AGAIN = """ON CONFLICT (central, id) DO UPDATE SET
    queued = excluded.queued, attempts = 0, digest = excluded.digest, marc = excluded.marc"""
_ITEM_AGAIN = f"""ON CONFLICT (central, id) DO UPDATE SET
    bib_id = excluded.bib_id, barcode = excluded.barcode, info = excluded.info,
    bound = excluded.bound, withdrawn = excluded.withdrawn,
    sent = CASE WHEN {items.name}.bib_id = excluded.bib_id
        THEN {items.name}.sent ELSE '{ELSEWHERE}' END"""

Briefly = Callable[[], AbstractContextManager[Connection]]


def store(changes: Changes, central: str, briefly: Briefly, done: Callable[[float], None]) -> None:
    """Withdrawals come last, so that a bib whose only item is replaced never leaves."""
    staged, stored = changes.staged, 0
    wanted = "offered_bibs WHERE added OR differs OR id IN (SELECT bib_id FROM to_write)"
    total = staged.count(wanted) + changes.items.withdrawn
    marc = "SELECT data FROM marc WHERE number = offered_bibs.number"
    for chunk in staged.chunks(f"SELECT id, digest, ({marc}) FROM {wanted} ORDER BY rowid", _CHUNK):
        theirs = staged.rows(
            """SELECT id, to_write.bib_id, barcode, info, bound, old_bib
            FROM to_write CROSS JOIN items ON items.rowid = item
            WHERE to_write.bib_id BETWEEN ? AND ?""",
            chunk[0][0],
            chunk[-1][0],
        ).fetchall()
        rows = [
            (id, bib, barcode, info, bool(bound)) for id, bib, barcode, info, bound, _ in theirs
        ]
        with briefly() as connection:
            common = {"central": central, "queued": time.time(), "attempts": 0}
            insert_many(connection, bibs, common, ("id", "digest", "marc"), chunk, _BIB_AGAIN)
            common = {"central": central, "withdrawn": False}
            columns = ("id", "bib_id", "barcode", "info", "bound")
            insert_many(connection, items, common, columns, rows, _ITEM_AGAIN)
            left = {old for _, bib, _, _, _, old in theirs if old and old != bib}
            enqueue(connection, central, left, time.time())
        done((stored := stored + len(chunk)) / total)
    query = "SELECT id, bib_id FROM not_offered WHERE withdrawn ORDER BY bib_id"
    for chunk in staged.chunks(query, _CHUNK):
        with briefly() as connection:
            _withdraw(connection, central, [id for id, _ in chunk])
            enqueue(connection, central, {bib for _, bib in chunk}, time.time())
        done((stored := stored + len(chunk)) / total)
    if total > _CHUNK:
        with briefly() as connection:
            if connection.dialect.name != "sqlite":  # or lookups are planned for the old size
                connection.execute(text(f"ANALYZE {bibs.name} (central, id, queued)"))
                connection.execute(text(f"ANALYZE {items.name} (central, id, bib_id)"))


def outdate_sightings(changes: Changes, central: str, briefly: Briefly, shows_loans: bool) -> None:
    """An export that is newer than what we saw knows better, if it can show a loan at all."""
    if not changes.staged.count("seen"):
        return
    query = """
        SELECT label, at FROM items CROSS JOIN seen ON label = plain(barcode)
        WHERE at < exported_at AND (? OR due IS NULL OR due < exported_at)
    """
    for chunk in changes.staged.chunks(query, _CHUNK, shows_loans):
        with briefly() as connection:
            sightings.outdate(connection, central, chunk)


def resend(central: str, briefly: Briefly) -> int:
    """Forget what the central has accepted. Returns how many bibs there are."""
    after, count = "", 0
    ours = select(bibs.c.id).where(bibs.c.central == central).order_by(bibs.c.id).limit(_CHUNK)
    while True:
        with briefly() as connection:
            if not (ids := connection.scalars(ours.where(bibs.c.id > after)).all()):
                return count
            theirs = select(items.c.id).where(items.c.central == central, items.c.bib_id.in_(ids))
            mark_as_unknown(connection, central, ids, connection.scalars(theirs).all())
            enqueue(connection, central, ids, time.time())
        after, count = ids[-1], count + len(ids)


def _withdraw(connection: Connection, central: str, ids: Collection[str]) -> None:
    these = (items.c.central == central) & items.c.id.in_(ids)
    connection.execute(update(items).where(these).values(withdrawn=True))
