"""The HTTP listener: its routes, its socket, and its certificate."""

from __future__ import annotations

import asyncio
import socket
import ssl
import time
from functools import partial
from typing import cast

from aiohttp import web

from gateway.bootstrap import Gateway
from gateway.config.model import HttpSettings
from gateway_http import console, monitoring, staff_api, vxws
from gateway_http.innreach import d2ir, oauth
from gateway_http.plumbing.reading import MAX_BODY
from gateway_http.plumbing.serving import Serving
from gateway_http.scsb import calls as scsb

_API = (*oauth.ROUTES, *d2ir.ROUTES, *scsb.ROUTES, *vxws.ROUTES, *staff_api.ROUTES)
ROUTES = (*_API, *monitoring.routes(_API), *console.ROUTES)
_FULL = b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\nContent-Length: 0\r\n\r\n"


class Listener:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._serving = Serving(gateway)
        self._tls: ssl.SSLContext | None = None
        app = web.Application(client_max_size=MAX_BODY)
        for route in ROUTES:
            app.router.add_route(route.method, route.path, partial(self._serving.handle, route))
        self._runner = web.AppRunner(
            app,
            access_log=None,
            auto_decompress=False,
            keepalive_timeout=gateway.config.http.idle_timeout,
            shutdown_timeout=1,
        )

    async def start(self, sock: socket.socket) -> None:
        if self._gateway.config.http.tls_certificate:
            self._tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
            self.reconfigure(self._gateway.config.http)
        await self._runner.setup()
        self._server = await asyncio.get_running_loop().create_server(
            self._accept, sock=sock, ssl=self._tls, backlog=2048
        )

    def reconfigure(self, settings: HttpSettings) -> None:
        """New connections get the new certificate."""
        if self._tls and settings.tls_certificate:
            self._tls.load_cert_chain(settings.tls_certificate, settings.tls_key, password="")

    async def stop(self, patience: float) -> None:
        """Take no new connections, and answer the requests that have begun."""
        self._server.close()
        # aiohttp's own shutdown stops reading at once, which would lose a body still on its way.
        deadline = time.monotonic() + patience
        self._serving.closing = True
        await asyncio.sleep(0.1)  # a caller who has just connected is about to speak
        while not self._serving.idle and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
        await self._runner.cleanup()

    def _connections(self) -> list[web.RequestHandler]:
        return self._runner.server.connections if self._runner.server else []

    def _accept(self) -> asyncio.Protocol:
        if len(self._connections()) >= self._gateway.config.http.max_connections:
            return _TurnAway()
        assert self._runner.server
        return self._runner.server()


class _TurnAway(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        cast(asyncio.Transport, transport).write(_FULL)
        transport.close()
