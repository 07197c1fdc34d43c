"""A central that accepts every contribution after a delay, and does as little else as it can."""

import asyncio
import time

from aiohttp import web

_ANSWER = {"status": "ok", "errors": [], "access_token": "token", "expires_in": 599}


class SlowCentral:
    def __init__(self, delay):
        self.delay = delay
        self.counts = {"calls": 0, "items": 0, "seconds": 0}
        self._began = None

    async def handle(self, request):
        body = await request.read()
        is_record = "/bib/" in request.path or "/items/" in request.path
        if is_record:
            self._began = self._began or time.perf_counter()
        await asyncio.sleep(self.delay)
        if is_record:
            self.counts["calls"] += 1
            self.counts["items"] += body.count(b'"itemId"')
            self.counts["seconds"] = time.perf_counter() - self._began
        return web.json_response(_ANSWER)
