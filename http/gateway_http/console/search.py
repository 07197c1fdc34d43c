"""The search page."""

from __future__ import annotations

from collections.abc import Iterable

from aiohttp import web

from gateway.config.model import Config
from gateway_http.console.session import get, show
from gateway_http.plumbing.routes import HttpCall
from gateway_http.staff_api import SEARCH, search_for
from storage import queries
from storage.index import matching

_FILTERS = ("q", "type", "state", "attention", "partner", "from", "to")


def partner_name(config: Config, code: str) -> str:
    names = (central.agency_names.get(code) for central in config.central.values())
    return next(filter(None, names), "SCSB" if code == "scsb" else code)


async def partner_choices(call: HttpCall, shown: Iterable[str] = ()) -> dict[str, str]:
    """Names by code, in order. A partner on the page may be too new for the index."""
    codes = {*await call.gateway.services.store.read(matching.partners), *shown}
    codes.add(call.values.get("partner", ""))
    names = {code: partner_name(call.gateway.config, code) for code in codes if code}
    return dict(sorted(names.items(), key=lambda item: item[1].casefold()))


def chosen(call: HttpCall, names: Iterable[str]) -> dict[str, str]:
    """The filters that links on the page must keep."""
    return {name: call.request.query[name] for name in names if name in call.values}


async def _search(call: HttpCall) -> web.Response:
    store, wanted = call.gateway.services.store, search_for(call.gateway.config, call.values)
    run = store.scan if wanted.q or wanted.type or wanted.partner else store.read
    page = await run(queries.search, wanted)
    return await show(
        call,
        "search",
        page=page,
        filters=chosen(call, _FILTERS),
        partners=await partner_choices(call, (txn.partner for txn in page.transactions)),
        cursor=wanted.before,
    )


ROUTES = (get("transactions", _search, SEARCH),)
