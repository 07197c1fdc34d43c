"""Bringing the index up to date with the transactions that have changed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

from sqlalchemy import Connection, Table, delete, exists, select, tuple_, update

from storage.database import Database
from storage.index.schema import FIGURES, counted, period_sums, report_rows, search_texts
from storage.index.summary import Count, Figures, Summarize
from storage.index.text import card_of, pieces_of, text_of
from storage.records import Transaction
from storage.rows import read_transaction
from storage.schema import settings, transactions
from storage.statements import execute, insert_many

_T = transactions.c
UNINDEXED = _T.unindexed.is_not(None)
_LEFTOVERS = "index_has_leftovers"  # a setting: removed words may still be in SQLite's file
_MERGE_PAGES = 200
_ADD_UP = "ON CONFLICT (span, period, kind, partner) DO UPDATE SET " + ", ".join(
    f"{name} = period_sums.{name} + excluded.{name}" for name in FIGURES
)


def is_behind(connection: Connection) -> bool:
    return connection.scalar(select(_T.id).where(UNINDEXED).order_by(_T.id).limit(1)) is not None


def is_empty(connection: Connection) -> bool:
    return not connection.scalar(select(exists().select_from(search_texts)))


def catch_up(database: Database, summarize: Summarize, most: int) -> bool:
    """Index the oldest changed transactions in one commit. True if there may be more."""
    changed = select(_T.id, _T.unindexed, _T.document).where(UNINDEXED).order_by(_T.id).limit(most)
    with database.writing("index") as connection:
        rows = connection.execute(changed).all()
        if not rows:
            return False
        txns = [read_transaction(row.document) for row in rows]
        _index_texts(connection, txns)
        _index_summaries(connection, txns, summarize)
        # On PostgreSQL, one that has been changed meanwhile, or is being changed, stays marked.
        same = select(_T.id).where(_T.id.in_([row.id for row in rows]))
        if not database.path:
            same = same.where(tuple_(_T.id, _T.unindexed).in_([row[:2] for row in rows]))
        free = same.with_for_update(skip_locked=True)
        connection.execute(update(transactions).where(_T.id.in_(free)).values(unindexed=None))
    return len(rows) == most


def forget(connection: Connection, ids: Collection[int]) -> None:
    """For indexed transactions that this commit deletes. The statistics keep counting them."""
    forget_texts(connection, ids)
    for table in (report_rows, counted):
        _delete(connection, table, ids)


def forget_texts(connection: Connection, ids: Collection[int]) -> None:
    """In the commit that erases their patrons. It marks them too, so the rest is indexed again."""
    _delete(connection, search_texts, ids)
    if ids and connection.dialect.name == "sqlite":  # PostgreSQL's own vacuum clears its index
        execute(connection, "INSERT OR REPLACE INTO settings VALUES (?, 'yes')", [_LEFTOVERS])


def has_leftovers(connection: Connection) -> bool:
    return bool(connection.scalar(select(exists().where(settings.c.name == _LEFTOVERS))))


def sweep(database: Database, starting: bool) -> bool:
    """Take one step in rewriting SQLite's text index. True if there is more to do.

    It removes a word by adding a note that names the word, and only a merge drops both. So until
    the whole index has been merged, an erased name can be read in the file.
    """
    pages = -_MERGE_PAGES if starting else _MERGE_PAGES  # a negative number starts a full merge
    mark = settings.c.name == _LEFTOVERS
    with database.writing() as connection:
        if starting:
            connection.execute(update(settings).where(mark).values(value="sweeping"))
        [(before,)] = execute(connection, "SELECT total_changes()")
        execute(
            connection, "INSERT INTO search_index (search_index, rank) VALUES ('merge', ?)", [pages]
        )
        [(after,)] = execute(connection, "SELECT total_changes()")
        if after - before < 2:  # which is how it says that it found nothing to merge
            connection.execute(delete(settings).where(mark, settings.c.value == "sweeping"))
            return False
    return True


def counts_of(connection: Connection, ids: Collection[int]) -> dict[int, Count]:
    rows = connection.execute(select(counted).where(counted.c.id.in_(ids)))
    return {id: Count(day, kind, who, Figures(*figures)) for id, day, kind, who, *figures in rows}


def _index_texts(connection: Connection, txns: Sequence[Transaction]) -> None:
    c = search_texts.c
    query = select(c.id, c.partner, c.card, c.text).where(c.id.in_([txn.id for txn in txns]))
    stored = {row.id: tuple(row) for row in connection.execute(query)}
    rows = [(txn.id, txn.partner, card_of(txn), text_of(txn)) for txn in txns]
    new = [row for row in rows if row != stored.get(row[0])]
    _delete(connection, search_texts, {row[0] for row in new} & stored.keys())
    _insert(connection, search_texts, [(*row, pieces_of(row[-1])) for row in new])


def _index_summaries(
    connection: Connection, txns: Sequence[Transaction], summarize: Summarize
) -> None:
    ids, summaries = [txn.id for txn in txns], list(map(summarize, txns))
    _delete(connection, report_rows, ids)
    rows = [
        (txn.id, report, at, txn.type, txn.partner)
        for txn, summary in zip(txns, summaries, strict=True)
        for report, at in summary.reports.items()
    ]
    _insert(connection, report_rows, rows)
    old = counts_of(connection, ids)
    new = {id: s.count for id, s in zip(ids, summaries, strict=True) if s.count != old.get(id)}
    _recount(connection, {id: old[id] for id in new if id in old}, new)


def _recount(
    connection: Connection, old: Mapping[int, Count], new: Mapping[int, Count | None]
) -> None:
    sums: defaultdict[tuple[str, ...], Figures] = defaultdict(Figures)
    for sign, counts in ((-1, old.values()), (1, new.values())):
        for day, kind, partner, figures in filter(None, counts):
            for key in (("day", day, kind, partner), ("month", day[:7], kind, partner)):
                sums[key] = sums[key].plus(figures, sign)
    _insert(connection, period_sums, [(*key, *figures) for key, figures in sums.items()], _ADD_UP)
    _delete(connection, counted, old.keys())
    _insert(connection, counted, [(id, *c[:3], *c.figures) for id, c in new.items() if c])


def _delete(connection: Connection, table: Table, ids: Collection[int]) -> None:
    if ids:
        connection.execute(delete(table).where(table.c.id.in_(list(ids))))


def _insert(
    connection: Connection, table: Table, rows: Sequence[tuple[object, ...]], on_conflict: str = ""
) -> None:
    insert_many(connection, table, {}, table.c.keys(), rows, on_conflict)
