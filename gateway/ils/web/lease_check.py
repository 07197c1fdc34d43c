"""Ask `Call.check_lease` when aiohttp is about to write, with no turn of the event loop between.

On a busy loop one turn is long enough for a daemon to be frozen in it, and to send stale work
when it wakes.
"""

from __future__ import annotations

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

import aiohttp
from yarl import URL

from gateway.ils.interface import Call, LeaseOver


def tracing() -> aiohttp.TraceConfig:
    """For a session whose requests all go through `request`."""
    config = aiohttp.TraceConfig()
    # Despite their names, both come first. With a body, the head waits for a task to send both.
    config.on_request_headers_sent.append(_check)
    config.on_request_chunk_sent.append(_check)
    return config


@asynccontextmanager
async def request(
    session: aiohttp.ClientSession, call: Call | None, method: str, url: URL, **options: Any
) -> AsyncIterator[aiohttp.ClientResponse]:
    """Raises `LeaseOver` with nothing sent. A request that changes nothing needs no `call`."""
    try:
        async with session.request(method, url, trace_request_ctx={"call": call}, **options) as got:
            yield got
    except aiohttp.ClientConnectionError as error:
        if isinstance(error.__cause__, LeaseOver):  # the task's errors pass for a broken connection
            raise error.__cause__ from None
        raise


async def _check(_session: object, context: Any, _sent: object) -> None:
    if call := context.trace_request_ctx["call"]:
        call.check_lease()
