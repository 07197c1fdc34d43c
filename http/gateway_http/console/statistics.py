"""The statistics page, and its figures as CSV."""

from __future__ import annotations

from collections.abc import AsyncIterator
from datetime import date
from functools import partial

from aiohttp import web
from dateutil.relativedelta import relativedelta

from gateway.staff.reports import periods
from gateway.staff.reports.statistics import Statistics, arranged
from gateway_http.console import charts, spreadsheet
from gateway_http.console.reports import from_index
from gateway_http.console.search import partner_choices, partner_name
from gateway_http.console.session import get, show
from gateway_http.plumbing.fields import Form
from gateway_http.plumbing.routes import HttpCall, Refusal
from gateway_http.staff_api import SEARCH

_KINDS = {
    "lent": "Lent",
    "borrowed": "Borrowed",
    "scsb": "SCSB",
    "vxws": "vxws",
    "local": "Local holds",
}
_COLUMNS = (
    *("Group", "Month", "Partner", "Kind", "Requests", "Filled", "Not filled", "Still open"),
    *("Fill rate (%)", "Arrived", "Days to arrival"),
)


def _a_year_to(last: date) -> date:
    return last.replace(day=1) - relativedelta(months=11)


async def _read(call: HttpCall) -> tuple[date, date, Statistics]:
    given = call.values
    last = given.get("to") or max(periods.today(call.gateway.config), given.get("from", date.min))
    first = given.get("from") or _a_year_to(last)
    if first > last:
        raise Refusal(400, f"The period ends on {last}, which is before it begins on {first}")
    sums = await from_index(call, lambda index: index.sums(first, last, given.get("partner", "")))
    return first, last, arranged(sums, first, last)


async def _page(call: HttpCall) -> web.Response:
    first, last, found = await _read(call)
    today, months = periods.today(call.gateway.config), found.months.values()
    draw, year = partial(charts.columns, list(found.months)), today.year
    charted = [kind for kind in found.kinds if found.whole.of(kind).figures.filled]
    filled = {kind: [month.of(kind).figures.filled for month in months] for kind in charted}
    return await show(
        call,
        "statistics",
        found=found,
        kinds={kind: _KINDS[kind] for kind in found.kinds},
        charted=charted,
        filled=draw(filled),
        fill_rates=draw({"all": [month.all.fill_rate for month in months]}, top=100),
        days=draw({"all": [month.all.days for month in months]}),
        most_filled=max(
            (each.of(kind).figures.filled for each in found.partners.values() for kind in filled),
            default=0,
        ),
        first=first,
        last=last,
        shortcuts={
            "Last 12 months": (_a_year_to(today), today),
            "This year": (date(year, 1, 1), today),
            "Last year": (date(year - 1, 1, 1), date(year - 1, 12, 31)),
        },
        filters={"from": first, "to": last, "partner": call.values.get("partner")},
        partners=await partner_choices(call, found.partners),
    )


async def _as_csv(call: HttpCall) -> web.StreamResponse:
    first, last, found = await _read(call)
    name = partial(partner_name, call.gateway.config)
    groups = [
        (("Period", None, None), found.whole),
        *((("Month", month, None), group) for month, group in found.months.items()),
        *((("Partner", None, name(code)), group) for code, group in found.partners.items()),
    ]

    async def parts() -> AsyncIterator[spreadsheet.Rows]:
        yield [
            (*head, _KINDS[kind], *f[:3], total.open, total.fill_rate, f.arrived, total.days)
            for head, group in groups
            for kind in found.kinds
            if (f := (total := group.of(kind)).figures).requests or head[0] != "Partner"
        ]

    return await spreadsheet.send(call, f"statistics-{first}-{last}", _COLUMNS, parts())


_QUERY = Form(optional={name: SEARCH.all[name] for name in ("from", "to", "partner")})
ROUTES = (get("statistics", _page, _QUERY), get("statistics.csv", _as_csv, _QUERY))
