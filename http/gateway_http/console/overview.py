"""Each system's health, and requests by day."""

from __future__ import annotations

from datetime import datetime, timedelta

from aiohttp import web

from gateway.health import status
from gateway_http.console import pages
from gateway_http.console.session import get, show
from gateway_http.plumbing.routes import HttpCall
from storage import queries
from storage.ids import unknown

_DAYS = 14


async def _overview(call: HttpCall) -> web.Response:
    services = call.gateway.services
    today = datetime.now(pages.zone(services.config)).replace(
        hour=0, minute=0, second=0, microsecond=0
    )
    midnights = [today + timedelta(days=offset) for offset in range(1 - _DAYS, 2)]
    counts = await services.store.scan(
        queries.created_between, [day.timestamp() for day in midnights]
    )
    return await show(
        call,
        "overview",
        systems=await status.systems(services),
        store_failure=services.store.failure,
        attention=await services.store.scan(queries.attention_count),
        unknown_ids=await services.store.scan(unknown.newest_first),
        days=list(zip(midnights[:-1], counts, strict=True)),
        counts=counts,
    )


ROUTES = (get("overview", _overview),)
