"""Taking out of the store what should no longer be in it: old transactions, and old history."""

from __future__ import annotations

from sqlalchemy import ColumnElement, Connection, bindparam, delete, exists, false, select, update

from storage.database import Database
from storage.index import updating
from storage.repository import id_at
from storage.rows import detail_of, document_of, read_line, read_transaction
from storage.schema import history, settings, transactions
from storage.trimming import trim_answer

_T, _H = transactions.c, history.c
# Set by the migration: the history of transactions below this id may still be whole.
_UNTRIMMED = settings.c.name == "untrimmed_below"
# Each names the old value, so that it cannot undo an erasure or a change made meanwhile.
_SET_DOCUMENT = (
    update(transactions)
    .where(_T.id == bindparam("key"), _T.document == bindparam("old"))
    .values(document=bindparam("new"))
)
_SET_DETAIL = (
    update(history)
    .where(_H.transaction_id == bindparam("key"), _H.number == bindparam("line"))
    .where(_H.detail == bindparam("old"))
    .values(detail=bindparam("new"))
)


def finished_before(connection: Connection, moment: float, after: int, most: int) -> list[int]:
    """Those above the id `after` that have nothing left to do, and no history since `moment`."""
    query = select(_T.id).where(_T.id > after, _T.id < id_at(moment), *_finished(moment))
    return list(connection.scalars(query.order_by(_T.id).limit(most)))


def delete_finished(database: Database, ids: list[int], moment: float) -> int:
    """Returns how many went. One that has been touched since it was found stays."""
    query = select(_T.document).where(_T.id.in_(ids), *_finished(moment))
    with database.writing("index") as connection:
        found = map(read_transaction, connection.scalars(query.with_for_update(skip_locked=True)))
        gone = [txn.id for txn in found if txn.updated_at <= moment]
        connection.execute(delete(history).where(_H.transaction_id.in_(gone)))
        connection.execute(delete(transactions).where(_T.id.in_(gone)))
        updating.forget(connection, gone)
    return len(gone)


def _finished(moment: float) -> tuple[ColumnElement[bool], ...]:
    """Not before it is indexed, because the statistics must have counted it."""
    later = exists().where(_H.transaction_id == _T.id, _H.at > moment)
    return _T.live == false(), _T.unindexed.is_(None), ~later


def has_untrimmed_history(connection: Connection) -> bool:
    return bool(connection.scalar(select(exists().where(_UNTRIMMED))))


def trim_old_history(database: Database, most: int) -> bool:
    """Trim what format 1 stored of a few transactions, newest first. True if there are more."""
    with database.reading() as connection:
        below = int(connection.scalar(select(settings.c.value).where(_UNTRIMMED)) or 0)
        some = select(_T.id, _T.document).where(_T.id < below).order_by(_T.id.desc()).limit(most)
        rows = connection.execute(some).all()
        lines = connection.execute(
            select(history).where(_H.transaction_id.in_([row.id for row in rows]))
        ).all()
    txns = {row.id: read_transaction(row.document) for row in rows}
    documents = [
        {"key": row.id, "old": row.document, "new": document_of(txns[row.id])}
        for row in rows
        if trim_answer(txns[row.id])
    ]
    details = [
        {"key": line.transaction_id, "line": line.number, "old": line.detail, "new": new}
        for line in lines
        if line.detail
        and (new := detail_of(txns[line.transaction_id], read_line(line))) != line.detail
    ]
    with database.writing("trim") as connection:
        for statement, changes in ((_SET_DOCUMENT, documents), (_SET_DETAIL, details)):
            if changes:
                connection.execute(statement, changes)
        if len(rows) < most:
            connection.execute(delete(settings).where(_UNTRIMMED))
        else:
            connection.execute(update(settings).where(_UNTRIMMED).values(value=str(rows[-1].id)))
    return len(rows) == most


def empty_log(database: Database) -> None:
    """SQLite's write-ahead log has copies of what was removed. A busy one is left to be reused."""
    if database.path:
        with database.reading() as connection:
            usual = connection.exec_driver_sql("PRAGMA busy_timeout").scalar()
            connection.exec_driver_sql("PRAGMA busy_timeout = 50")  # writers wait while it does
            try:
                connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").all()
            finally:
                connection.exec_driver_sql(f"PRAGMA busy_timeout = {usual}")
