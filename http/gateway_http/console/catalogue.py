"""How far each central has got with our catalogue, and what it refused."""

from __future__ import annotations

from aiohttp import web

from gateway_http.console import pages
from gateway_http.console.session import get, post, show
from gateway_http.plumbing.fields import Form, Integer, Text
from gateway_http.plumbing.routes import HttpCall, Refusal
from storage.catalogue.outbox import Outbox
from storage.catalogue.progress import progress
from storage.ids.nameable import NAMEABLE

_PAGE = 100


async def _catalogue(call: HttpCall) -> web.Response:
    store, start = call.gateway.services.store, call.values.get("start", 0)
    found = {
        name: await store.scan(progress, name, _PAGE, start)
        for name, central in call.gateway.config.central.items()
        if central.catalogue
    }
    more = any(each.refused > start + _PAGE for each in found.values())
    return await show(
        call,
        "catalogue",
        centrals=found,
        start=start,
        next=start + _PAGE if more else None,
        retried=bool(call.values.get("retried")),
    )


async def _retry(call: HttpCall) -> web.Response:
    name, id = call.values["central"], call.values.get("id")
    if name not in call.gateway.config.central:
        raise Refusal(404, "There is no such central")
    await Outbox(call.gateway.services.store, name).retry([id] if id else [])
    return pages.redirect(pages.url("catalogue", retried=1))


_ID = Text(pattern=NAMEABLE.pattern)
ROUTES = (
    get(
        "catalogue",
        _catalogue,
        Form(optional={"start": Integer(0, 10**9), "retried": Integer(0, 1)}),
    ),
    post("catalogue-retry", _retry, Form({"central": _ID}, {"id": _ID})),
)
