"""Lists to work through: what needs attention, the pull list and the hold shelf."""

from __future__ import annotations

import time

from aiohttp import web

from gateway.staff import remedies, shelves
from gateway_http.console.pages import redirect, url
from gateway_http.console.session import get, show
from gateway_http.console.shelving import walking_order
from gateway_http.console.transaction import NOTICE, find
from gateway_http.plumbing.fields import Form
from gateway_http.plumbing.routes import HttpCall
from gateway_http.staff_api import KEY, SEARCH
from storage import queries
from storage.queries import Search


async def _attention(call: HttpCall) -> web.Response:
    wanted = Search(attention=True, before=call.values.get("cursor"))
    return await show(
        call,
        "attention",
        page=await call.gateway.services.store.read(queries.search, wanted),
        cursor=wanted.before,
        notice=call.values.get("notice"),
    )


async def _pull_list(call: HttpCall) -> web.Response:
    pulls = await shelves.pull_list(call.gateway.services)
    pulls.to_fetch.sort(key=walking_order)
    return await show(
        call, "pull_list", pulls=pulls, now=time.time(), notice=call.values.get("notice")
    )


async def _not_on_the_shelf(call: HttpCall) -> web.Response:
    txn = await find(call)
    if "othercopy" not in remedies.available(txn):
        return redirect(url("pull-list", notice="stale"))
    return await show(call, "not_on_the_shelf", txn=txn)


async def _hold_shelf(call: HttpCall) -> web.Response:
    txns = await shelves.hold_shelf(call.gateway.services)
    return await show(
        call, "hold_shelf", txns=txns, now=time.time(), notice=call.values.get("notice")
    )


ROUTES = (
    get("attention", _attention, Form(optional={"cursor": SEARCH.all["cursor"], **NOTICE})),
    get("pull-list", _pull_list, Form(optional=NOTICE)),
    get("not-on-the-shelf", _not_on_the_shelf, KEY),
    get("hold-shelf", _hold_shelf, Form(optional=NOTICE)),
)
