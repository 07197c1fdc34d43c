"""The reports: their list, each one's page, and its CSV file."""

from __future__ import annotations

import time
from collections.abc import AsyncIterator, Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

from aiohttp import web

from gateway.circulation.dates import DAY
from gateway.staff.reports.counting import summarize
from gateway.staff.reports.definitions import REPORTS, Report
from gateway_http.console import export, spreadsheet
from gateway_http.console.search import chosen, partner_choices
from gateway_http.console.session import get, show
from gateway_http.plumbing.fields import Boolean, Choice, Form, Integer
from gateway_http.plumbing.routes import HttpCall, Route
from gateway_http.staff_api import SEARCH
from storage import queries
from storage.index.reading import Listed, Selection, Snapshot
from storage.records import Transaction

T = TypeVar("T")

_PAGE = 100
_WHOLE_PAGE = 5000  # for printing
_PART = 250  # read at a time


class Wording(NamedTuple):
    title: str
    about: str
    since: str  # the heading of its date


_WORDS = {
    "overdue": Wording("Overdue", "Lent and borrowed books that are past their due date.", "Due"),
    "requested-too-long": Wording(
        "Requested too long", "Our patrons' requests that no lender has shipped.", "Requested"
    ),
    "not-pulled": Wording(
        "Not pulled", "Our books that were requested, and have not been fetched.", "Requested"
    ),
    "in-transit-too-long": Wording(
        "In transit too long", "Books that were sent, and have not arrived.", "Sent"
    ),
    "returned-not-closed": Wording(
        "Returned but not closed",
        "Books that were sent home, and that the lender has not checked in.",
        "Returned",
    ),
    "cancelled-by-gateway": Wording(
        "Cancelled by the gateway",
        "Requests that the gateway cancelled by itself, and why.",
        "Cancelled",
    ),
}


async def from_index(call: HttpCall, read: Callable[[Snapshot], T]) -> T:
    rules = partial(summarize, call.gateway.config)
    return await call.gateway.services.store.scan(lambda c: read(Snapshot(c, rules)))


def _selection(report: Report, values: dict[str, Any], now: float) -> Selection:
    return Selection(
        report=report.name,
        until=int(now) - values.get("days", report.days or 0) * DAY,
        newest_first=report.days is None,
        type=values.get("type", ""),
        partner=values.get("partner", ""),
    )


async def _loaded(
    call: HttpCall, rows: list[Listed]
) -> AsyncIterator[list[tuple[Transaction, int]]]:
    for start in range(0, len(rows), _PART):
        since = {row.id: row.at for row in rows[start : start + _PART]}
        txns = await call.gateway.services.store.scan(queries.by_ids, list(since))
        yield [(txn, since[txn.id]) for txn in txns]


def _reason(txn: Transaction) -> str:
    return (txn.cancellation or {}).get("additionalInformation") or ""


async def _list(call: HttpCall) -> web.Response:
    now = time.time()
    counts = await from_index(
        call, lambda index: [index.count(_selection(report, {}, now)) for report in REPORTS]
    )
    return await show(call, "reports", reports=zip(REPORTS, counts, strict=True), wording=_WORDS)


async def _report(report: Report, call: HttpCall) -> web.Response:
    now, skip = time.time(), call.values.get("skip", 0)
    wanted = _selection(report, call.values, now)
    end = skip + (_WHOLE_PAGE if call.values.get("all") else _PAGE)
    total, listed = await from_index(call, lambda i: (i.count(wanted), i.rows(wanted, end)[skip:]))
    rows = [row async for part in _loaded(call, listed) for row in part]
    return await show(
        call,
        "report",
        report=report,
        wording=_WORDS[report.name],
        rows=rows,
        reason=_reason,
        total=total,
        skip=skip,
        next=end if end < total else None,
        most=_WHOLE_PAGE,
        now=now,
        filters=chosen(call, ("days", "type", "partner", "all")),
        partners=await partner_choices(call, (txn.partner for txn, _ in rows)),
    )


async def _as_csv(report: Report, call: HttpCall) -> web.StreamResponse:
    config, now, is_log = call.gateway.config, time.time(), report.days is None
    wanted = _selection(report, call.values, now)

    def row(txn: Transaction, since: int) -> list[object]:
        if is_log:
            return [*export.row(config, txn), export.local(config, txn, since), _reason(txn)]
        return [*export.row(config, txn), int(now - since) // DAY]

    async def parts() -> AsyncIterator[spreadsheet.Rows]:
        async for part in _loaded(call, await from_index(call, lambda index: index.rows(wanted))):
            yield [row(*each) for each in part]

    more = ("Cancelled", "Reason") if is_log else ("Days",)
    return await spreadsheet.send(call, report.name, (*export.COLUMNS, *more), parts())


def _routes(report: Report) -> tuple[Route, Route]:
    query = Form(
        optional={
            "days": Integer(0, 36500),
            "type": Choice(report.types),
            "partner": SEARCH.all["partner"],
            "skip": Integer(0, 2**30),
            "all": Boolean(),
        }
    )
    return (
        get(f"reports/{report.name}", partial(_report, report), query),
        get(f"reports/{report.name}.csv", partial(_as_csv, report), query),
    )


ROUTES = (get("reports", _list), *(route for report in REPORTS for route in _routes(report)))
