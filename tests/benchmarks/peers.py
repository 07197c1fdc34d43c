"""The other processes of a benchmark: `ils DELAY`, `central DELAY` or `bare`.

Each prints its port, and ends with its standard input. Until then, the ILS answers each line
with the number of holds that it has placed, and of distinct items among them.
The central answers with its counts.
"""

import asyncio
import gc
import json
import sys
from datetime import UTC

import uvloop
from aiohttp import web

from gateway.sandbox import Library, SandboxSip2
from tests.benchmarks.slow_central import SlowCentral


async def bare(request):
    await request.json()
    return web.json_response({"status": "ok", "reason": "success", "errors": []})


async def main(kind, delay="0"):
    library = Library(invent=True, accept_idle_checkin=True)
    central = SlowCentral(float(delay))
    if kind in ("bare", "central"):
        app = web.Application()
        app.router.add_route("*", "/{path:.*}", bare if kind == "bare" else central.handle)
        runner = web.AppRunner(app, access_log=None)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        port = runner.addresses[0][1]
    else:
        gc.disable()  # its state only grows, and a collection would show as the gateway's latency
        options = {"encoding": "utf-8", "timezone": UTC, "delay": float(delay), "keep_log": False}
        system = SandboxSip2(library, **options)
        await system.start()
        port = system.port
    print(port, flush=True)
    items, holds, read = set(), 0, 0
    while await asyncio.to_thread(sys.stdin.readline):
        new = [entry.item for entry in library.ledger[read:] if entry.action == "hold"]
        read, holds = len(library.ledger), holds + len(new)
        items.update(new)
        print(
            json.dumps(central.counts) if kind == "central" else f"{holds} {len(items)}", flush=True
        )


if __name__ == "__main__":
    uvloop.run(main(*sys.argv[1:]))
