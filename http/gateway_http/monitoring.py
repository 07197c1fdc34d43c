"""Routes for monitoring. They need no credentials, and show no patron or item."""

from __future__ import annotations

from collections.abc import Sequence

from aiohttp import web
from attrs import evolve

from gateway.health import status
from gateway_http import openapi
from gateway_http.plumbing.fields import MAYBE_STRING, STRING, record
from gateway_http.plumbing.routes import (
    JSON,
    HttpCall,
    Interface,
    Route,
    each_status,
    json_response,
    text_refusal,
)

_TEXT = {"text/plain": STRING}
_DOOR = Interface("operations", text_refusal, refusals=each_status(_TEXT))
_CONTACTS = {"type": "object", "additionalProperties": {"type": ["boolean", "null"]}}
_READINESS = {JSON: record(status=STRING, store=MAYBE_STRING, ils=_CONTACTS, central=_CONTACTS)}


async def _health(call: HttpCall) -> web.Response:
    return json_response({"status": "ok"})


async def _ready(call: HttpCall) -> web.Response:
    """A dead ILS does not count: requests for it are still stored, or refused properly."""
    services = call.gateway.services
    trouble = await services.store.probe()
    body = {
        "status": "unavailable" if trouble else "ok",
        "store": "failing; see the log" if trouble else "ok",
        "ils": {name: backend.health().up for name, backend in services.backends.items()},
        "central": {name: client.up for name, client in services.centrals.items()},
    }
    return json_response(body, 503 if trouble else 200)


async def _metrics(call: HttpCall) -> web.Response:
    page = await status.metrics_page(call.gateway.services)
    return web.Response(body=page, headers={"Content-Type": "text/plain; version=0.0.4"})


def routes(api: Sequence[Route]) -> list[Route]:
    async def document(call: HttpCall) -> web.Response:
        return json_response(openapi.document([*api, *own]))

    alive = {200: {JSON: record(status=STRING)}}
    ready = {200: _READINESS, 503: _READINESS | _TEXT}
    described = {200: {JSON: record(openapi=STRING)}}
    own = [
        Route("GET", "/healthz", _health, _DOOR, "Whether the daemon is listening", answers=alive),
        Route("GET", "/readyz", _ready, _DOOR, "Whether it can store requests", answers=ready),
        Route("GET", "/metrics", _metrics, _DOOR, "Prometheus metrics", answers={200: _TEXT}),
        Route("GET", "/openapi.json", document, _DOOR, "This document", answers=described),
    ]
    # Some load balancers probe with HEAD.
    return [*own, *(evolve(route, method="HEAD", summary="") for route in own[:2])]
