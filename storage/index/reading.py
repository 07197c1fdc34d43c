"""Reports and statistics as they stand now: the index, corrected by what has changed since."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from typing import NamedTuple

from attrs import frozen
from sqlalchemy import ColumnElement, Connection, and_, func, or_, select

from storage.index.schema import FIGURES, counted, period_sums, report_rows
from storage.index.summary import Count, Figures, Summarize, Summary
from storage.index.updating import UNINDEXED
from storage.rows import read_transaction
from storage.schema import transactions
from storage.statements import execute

_CHANGED_IDS = select(transactions.c.id).where(UNINDEXED)
_R, _SUMS = report_rows.c, period_sums.c


@frozen(kw_only=True)
class Selection:
    """Which rows of a report."""

    report: str
    until: int  # those whose wait began by then
    newest_first: bool = False
    type: str = ""
    partner: str = ""


class Listed(NamedTuple):
    at: int
    id: int


@frozen
class Sums:
    by_month: dict[tuple[str, str], Figures]  # (2026-03, kind)
    by_partner: dict[tuple[str, str], Figures]  # (partner, kind)


class _Changed(NamedTuple):
    id: int
    type: str
    partner: str
    summary: Summary


class Snapshot:
    """Needs a connection that has not been used yet, so that all its reads see one moment."""

    def __init__(self, connection: Connection, summarize: Summarize) -> None:
        self._connection = connection
        sqlite = connection.dialect.name == "sqlite"
        execute(
            connection, "BEGIN" if sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
        )
        documents = select(transactions.c.document).where(UNINDEXED)
        self._changed = [
            _Changed(txn.id, txn.type, txn.partner, summarize(txn))
            for txn in map(
                read_transaction, connection.scalars(documents.execution_options(yield_per=500))
            )
        ]

    def count(self, wanted: Selection) -> int:
        indexed = self._connection.scalar(select(func.count()).where(*self._where(wanted))) or 0
        return indexed + len(self._changed_rows(wanted))

    def rows(self, wanted: Selection, most: int | None = None) -> list[Listed]:
        order = [each.desc() if wanted.newest_first else each for each in (_R.at, _R.id)]
        query = select(_R.at, _R.id).where(*self._where(wanted)).order_by(*order).limit(most)
        rows = [Listed(*row) for row in self._connection.execute(query)]
        return sorted(rows + self._changed_rows(wanted), reverse=wanted.newest_first)[:most]

    def sums(self, first: date, last: date, partner: str = "") -> Sums:
        """Over the requests made on these days and between them."""
        where = [_covering(first, last), *([_SUMS.partner == partner] if partner else [])]
        totals = [func.sum(_SUMS[name]) for name in FIGURES]
        months, partners = (defaultdict[tuple[str, str], Figures](Figures) for _ in range(2))
        for sums, by, length in ((months, _SUMS.period, 7), (partners, _SUMS.partner, None)):
            query = select(by, _SUMS.kind, *totals).where(*where).group_by(by, _SUMS.kind)
            for name, kind, *figures in self._connection.execute(query):
                key = name[:length], kind
                sums[key] = sums[key].plus(Figures(*map(int, figures)))
        for sign, (day, kind, whose, change) in self._corrections():
            if str(first) <= day <= str(last) and partner in ("", whose):
                months[day[:7], kind] = months[day[:7], kind].plus(change, sign)
                partners[whose, kind] = partners[whose, kind].plus(change, sign)
        return Sums(*({k: v for k, v in sums.items() if v.requests} for sums in (months, partners)))

    def _where(self, wanted: Selection) -> Iterator[ColumnElement[bool]]:
        yield from (_R.report == wanted.report, _R.at <= wanted.until)
        if wanted.type:
            yield _R.type == wanted.type
        if wanted.partner:
            yield _R.partner == wanted.partner
        if self._changed:
            yield ~_CHANGED_IDS.where(transactions.c.id == _R.id).exists()

    def _changed_rows(self, wanted: Selection) -> list[Listed]:
        return [
            Listed(at, id)
            for id, type, partner, summary in self._changed
            if (at := summary.reports.get(wanted.report)) is not None
            and at <= wanted.until
            and wanted.type in ("", type)
            and wanted.partner in ("", partner)
        ]

    def _corrections(self) -> Iterator[tuple[int, Count]]:
        if self._changed:
            query = select(counted).where(counted.c.id.in_(_CHANGED_IDS))
            for _, day, kind, partner, *figures in self._connection.execute(query):
                yield -1, Count(day, kind, partner, Figures(*figures))
            yield from ((1, each.summary.count) for each in self._changed if each.summary.count)


def _covering(first: date, last: date) -> ColumnElement[bool]:
    """The whole months of a period by their own rows, and its ends by the days'."""

    def rows(span: str, low: str, high: str) -> ColumnElement[bool]:
        return and_(_SUMS.span == span, _SUMS.period >= low, _SUMS.period < high)

    end = last + timedelta(days=1)
    inner_first = first if first.day == 1 else (first.replace(day=28) + timedelta(4)).replace(day=1)
    inner_end = end.replace(day=1)
    if inner_first >= inner_end:
        return rows("day", str(first), str(end))
    return or_(
        rows("day", str(first), str(inner_first)),
        rows("month", str(inner_first)[:7], str(inner_end)[:7]),
        rows("day", str(inner_end), str(end)),
    )
