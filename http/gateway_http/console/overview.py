"""Each system's health, and requests by day."""

from __future__ import annotations

from datetime import datetime, timedelta

from aiohttp import web

from gateway import status
from gateway_http.console import pages
from gateway_http.console.session import get, show
from gateway_http.routes import Call
from storage import queries

_DAYS = 14


async def _overview(call: Call) -> web.Response:
    core = call.gateway.core
    today = datetime.now(pages.zone(core.config)).replace(hour=0, minute=0, second=0, microsecond=0)
    midnights = [today + timedelta(days=offset) for offset in range(1 - _DAYS, 2)]
    counts = await core.store.scan(queries.created_between, [day.timestamp() for day in midnights])
    return await show(
        call,
        "overview",
        systems=await status.systems(core),
        store_failure=core.store.failure,
        attention=await core.store.scan(queries.attention_count),
        days=list(zip(midnights[:-1], counts, strict=True)),
        counts=counts,
    )


ROUTES = (get("overview", _overview),)
