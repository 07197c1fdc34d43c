"""Reads. Each takes a connection first; the daemon runs them through `Store.read`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice, pairwise

from attrs import frozen
from sqlalchemy import ColumnElement, Connection, bindparam, func, select, union_all

from storage.batch import LIVE_BY_BARCODE
from storage.index import matching
from storage.index.text import Phrase, card_of, text_of
from storage.index.updating import UNINDEXED
from storage.labels import plain, same
from storage.records import Key, Line, Transaction
from storage.repository import PLACEHOLDERS, id_at
from storage.rows import read_line, read_transaction
from storage.schema import history, settings, transactions
from storage.statements import Query
from storage.states import State, TransactionType

_T = transactions.c
_DOCUMENT = select(_T.document)
_GET = _DOCUMENT.where(_T.tracking_id == bindparam("tracking_id"), _T.source == bindparam("source"))
_LAST_ID = 2**63 - 1
_LIVE = Query(_DOCUMENT.where(LIVE_BY_BARCODE))
_HISTORY = (
    select(history)
    .where(history.c.transaction_id.in_(bindparam("ids")))
    .order_by(history.c.transaction_id, history.c.number)
)


@frozen(kw_only=True)
class Search:
    q: str = ""  # a whole tracking id or barcode; failing that, a `Phrase`
    states: tuple[str, ...] = ()
    type: str = ""
    attention: bool = False
    partner: str = ""
    since: float | None = None  # opened at this moment or later
    until: float | None = None  # and before this one
    limit: int = 50
    before: int | None = None  # the cursor: an id


@frozen
class Page:
    transactions: list[Transaction]  # newest first
    next: int | None


@frozen
class Backlog:
    transactions: int  # with a job in this lane
    oldest: float | None  # when the job at the front of the lane was queued


def get(connection: Connection, key: Key) -> Transaction | None:
    document = connection.scalar(_GET, key._asdict())
    return read_transaction(document) if document else None


def histories(connection: Connection, ids: Collection[int]) -> dict[int, list[Line]]:
    lines: dict[int, list[Line]] = {number: [] for number in ids}
    for row in connection.execute(_HISTORY, {"ids": list(ids)}):
        lines[row.transaction_id].append(read_line(row))
    return lines


def live(connection: Connection, barcodes: Collection[str]) -> list[Transaction]:
    """The live transactions with one of these on the book or as placeholder, oldest first."""
    rows = _LIVE.rows(connection, {"barcodes": list(map(plain, barcodes))})
    return sorted((read_transaction(document) for (document,) in rows), key=lambda txn: txn.id)


def exactly(connection: Connection, text: str) -> list[int]:
    """The ids of the transactions with this tracking id or barcode, newest first."""
    match = (_T.tracking_id == text) | (_T.barcode == plain(text)) | (_T.placeholder == plain(text))
    return sorted(connection.scalars(select(_T.id).where(match)), reverse=True)[:10_000]


def recent(connection: Connection, barcode: str) -> list[Transaction]:
    """The last few transactions of an item, live or not, newest first."""
    query = _DOCUMENT.where(_T.id.in_(exactly(connection, barcode)[:20])).order_by(_T.id.desc())
    found = map(read_transaction, connection.scalars(query))
    return [
        txn
        for txn in found
        if same(barcode, txn.barcode) or same(barcode, txn.borrowing.placeholder)
    ]


def borrowed_by(connection: Connection, ils: str, patron: str) -> list[Transaction]:
    """The patron's transactions that hold a placeholder."""
    query = _DOCUMENT.where(
        _T.placeholder.is_not(None), _T.ils == ils, _T.document.contains(patron, autoescape=True)
    )
    return [
        txn for txn in map(read_transaction, connection.scalars(query)) if same(txn.patron, patron)
    ]


def by_ids(connection: Connection, ids: Sequence[int]) -> list[Transaction]:
    """In the order given, without any that have been deleted."""
    documents = connection.scalars(_DOCUMENT.where(_T.id.in_(ids)))
    found = {txn.id: txn for txn in map(read_transaction, documents)}
    return [found[id] for id in ids if id in found]


def search(connection: Connection, wanted: Search) -> Page:
    conditions = [
        *([_T.state.in_(wanted.states)] if wanted.states else []),
        *([_T.type == wanted.type] if wanted.type else []),
        *([_T.cause.is_not(None)] if wanted.attention else []),
    ]
    stop = _LAST_ID if wanted.until is None else id_at(wanted.until)
    ids = range(
        id_at(wanted.since or 0), stop if wanted.before is None else min(stop, wanted.before)
    )
    most, typed = wanted.limit + 1, wanted.q
    exact = exactly(connection, typed) if typed else []
    phrase = Phrase(typed) if typed and not exact else None

    def fits(txn: Transaction) -> bool:
        if exact and txn.id not in exact and card_of(txn) != plain(typed):
            return False
        return wanted.partner in ("", txn.partner) and (not phrase or phrase.matches(text_of(txn)))

    def newest(*among: ColumnElement[bool]) -> list[Transaction]:
        return list(islice(filter(fits, _each(connection, [*conditions, *among], ids, most)), most))

    if exact:  # the same number may also be on a card
        found = newest(_T.id.in_(exact + matching.with_card(connection, plain(typed), 10_000)))
    elif phrase or wanted.partner:
        # The changed ones first: the other way round, one that was indexed meanwhile would be lost.
        changed = newest(UNINDEXED)
        likely = matching.matching(connection, phrase, wanted.partner, conditions, ids, most)
        indexed: list[Transaction] = []
        while some := list(islice(likely, most - len(indexed))):
            indexed += filter(fits, by_ids(connection, some))
        both = {txn.id: txn for txn in (*changed, *indexed)}
        found = [both[id] for id in sorted(both, reverse=True)]
    else:
        found = newest()
    page = found[: wanted.limit]
    return Page(page, page[-1].id if len(found) > len(page) else None)


def _each(
    connection: Connection, conditions: list[ColumnElement[bool]], ids: range, page: int
) -> Iterator[Transaction]:
    """Newest first, reading no further than the caller does."""
    query = _DOCUMENT.where(*conditions).order_by(_T.id.desc())
    if ids.start:
        query = query.where(_T.id >= ids.start)
    before = ids.stop
    while True:
        some = query if before == _LAST_ID else query.where(_T.id < before)
        documents = connection.scalars(some.limit(page)).all()
        for txn in map(read_transaction, documents):
            before = txn.id
            yield txn
        if len(documents) < page:
            return
        page = max(page, 500)


def with_cause(connection: Connection, cause: str, source: str, limit: int) -> list[Key]:
    """The oldest transactions that ask for attention for this cause."""
    query = select(_T.source, _T.tracking_id).where(
        _T.cause.is_not(None), _T.cause.contains(cause), _T.source == source
    )
    return [Key(*row) for row in connection.execute(query.order_by(_T.id).limit(limit))]


def attention_count(connection: Connection) -> int:
    return connection.scalar(select(func.count()).where(_T.cause.is_not(None))) or 0


def backlog(connection: Connection, lane: str) -> Backlog:
    system, _, name = lane.partition(":")
    queued, due = _T.lane == lane, _T.due_at
    if system == "central":
        queued, due = (_T.source == name) & _T.call_due_at.is_not(None), _T.call_due_at
    count = connection.scalar(select(func.count()).where(queued)) or 0
    first = connection.scalar(_DOCUMENT.where(queued).order_by(due).limit(1))
    jobs = read_transaction(first).jobs if first else []
    return Backlog(count, next((job.queued_at for job in jobs if job.lane == lane), None))


def longest_unwatched(connection: Connection, ils: str, ranks: Iterable[int]) -> float | None:
    """When the look that is most overdue fell due."""
    query = select(func.min(_T.watch_at)).where(_T.ils == ils, _T.watch_at.is_not(None))
    moments = (connection.scalar(query.where(_T.watch_rank == rank)) for rank in ranks)
    return min((moment for moment in moments if moment is not None), default=None)


def unfinished(connection: Connection) -> list[tuple[str, str, int]]:
    """How many transactions are watched or have jobs: (ILS, source, count)."""
    some = select(_T.ils, _T.source)  # several selects, so that each has its index
    both = union_all(
        some.where(_T.watch_at.is_not(None)),
        some.where(_T.lane.is_not(None), _T.watch_at.is_(None)),
        some.where(_T.call_due_at.is_not(None), _T.lane.is_(None), _T.watch_at.is_(None)),
    ).subquery()
    query = select(both.c.ils, both.c.source, func.count()).group_by(*both.c)
    return [(ils, source, count) for ils, source, count in connection.execute(query)]


def placeholders_in_use(connection: Connection, ils: str) -> set[str]:
    return set(connection.scalars(PLACEHOLDERS, {"ils": ils}))


def records_made(connection: Connection, ils: str) -> set[str]:
    """The plain barcodes of other libraries' books for which SCSB may have had a record made."""
    query = select(_T.barcode).where(
        _T.state.in_([State.PENDING, State.UNSETTLED, State.DONE]),
        _T.type == TransactionType.CREATE_RECORD,
        _T.ils == ils,
    )
    return set(connection.scalars(query))


def created_between(connection: Connection, moments: Sequence[float]) -> list[int]:
    """How many transactions were opened between each moment and the next."""
    query = select(func.count()).where(_T.id >= bindparam("low"), _T.id < bindparam("high"))
    return [
        connection.scalar(query, {"low": id_at(low), "high": id_at(high)}) or 0
        for low, high in pairwise(moments)
    ]


def signing_key(connection: Connection) -> bytes:
    """Random, made with the store, and so shared by every daemon that uses it."""
    query = select(settings.c.value).where(settings.c.name == "signing_key")
    return bytes.fromhex(connection.execute(query).scalar_one())
