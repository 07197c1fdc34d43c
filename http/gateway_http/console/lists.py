"""Search, "Needs attention" and the pull list."""

from __future__ import annotations

import time

from aiohttp import web

from gateway.staff import pulling
from gateway_http.console import words
from gateway_http.console.session import get, show
from gateway_http.console.shelving import shelf_order
from gateway_http.console.transaction import NOTICE
from gateway_http.plumbing.fields import Form
from gateway_http.plumbing.routes import HttpCall
from gateway_http.staff_api import SEARCH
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
    txns, more = await pulling.pull_list(call.gateway.services)
    txns.sort(key=lambda txn: (txn.ils, shelf_order(words.call_number(txn)), txn.id))
    return await show(call, "pull_list", txns=txns, more=more, now=time.time())


ROUTES = (
    get("attention", _attention, Form(optional={"cursor": SEARCH.all["cursor"], **NOTICE})),
    get("pull-list", _pull_list),
)
