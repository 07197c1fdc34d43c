"""Search, "Needs attention" and the pull list."""

from __future__ import annotations

import re
import time

from aiohttp import web

from gateway.staff import pulling
from gateway_http.console import words
from gateway_http.console.session import get, show
from gateway_http.console.shelving import shelf_order
from gateway_http.console.transaction import NOTICE
from gateway_http.plumbing.fields import Boolean, Form
from gateway_http.plumbing.routes import HttpCall
from gateway_http.staff_api import SEARCH, search_for
from storage import queries
from storage.queries import Page, Search

_A_BARCODE = re.compile(r"(?=(?:\D*\d){5})\S+")  # one word, with more digits than a year


async def _search(call: HttpCall) -> web.Response:
    store, wanted = call.gateway.services.store, search_for(call.values)
    exact = bool(wanted.q and await store.read(queries.exactly, wanted.q))
    # Looking inside every title reads the whole store, which a stray scan should not set off.
    skipped = not exact and not call.values.get("partly") and _A_BARCODE.fullmatch(wanted.q)
    indexed = exact or not (wanted.q or wanted.type)
    run = store.read if indexed else store.scan
    page = Page([], None) if skipped else await run(queries.search, wanted)
    names = ("q", "type", "state", "attention", "partly")
    return await show(
        call,
        "search",
        page=page,
        filters={name: call.request.query[name] for name in names if call.values.get(name)},
        cursor=wanted.before,
        skipped=skipped,
    )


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
    get("transactions", _search, Form(optional={**SEARCH.optional, "partly": Boolean()})),
    get("attention", _attention, Form(optional={"cursor": SEARCH.all["cursor"], **NOTICE})),
    get("pull-list", _pull_list),
)
