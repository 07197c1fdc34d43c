"""What the sandbox's HTTP systems share: the listener, faults and OAuth2 tokens."""

import asyncio
import json
import secrets
import ssl
import time
from base64 import b64encode
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Any, Self

from aiohttp import web
from aiohttp.typedefs import Handler
from attrs import field, frozen

from gateway.sandbox.faults import (
    DropAfter,
    DropBefore,
    Hook,
    Late,
    Reply,
    Rubbish,
    Verdict,
    acts,
    settle,
)
from gateway.sandbox.library import Library

HOST = "127.0.0.1"


@frozen
class HttpRequest:
    """A request as received. `path` is still percent-encoded, and lacks the query."""

    method: str
    path: str
    query: Mapping[str, str]
    headers: Mapping[str, str] = field(repr=False)
    body: bytes = field(repr=False)

    def json(self) -> Any:
        return json.loads(self.body)


class WebSystem:
    """An HTTP server on loopback that can be stopped and started again."""

    base_path = ""

    def __init__(self) -> None:
        self.port = 0
        self._tls: ssl.SSLContext | None = None
        self._runner: web.AppRunner | None = None

    @property
    def url(self) -> str:
        return f"{'https' if self._tls else 'http'}://{HOST}:{self.port}{self.base_path}"

    async def start(self, port: int = 0, *, tls: ssl.SSLContext | None = None) -> None:
        """Listen on `port`. The default is the port used before, or else a free one."""
        self._tls = tls or self._tls
        runner = web.AppRunner(self._application(), access_log=None, shutdown_timeout=0.01)
        await runner.setup()
        await web.TCPSite(runner, HOST, port or self.port, ssl_context=self._tls).start()
        self.port = runner.addresses[0][1]
        self._runner = runner

    async def stop(self) -> None:
        """Stop listening and cut every connection. The state is kept."""
        runner, self._runner = self._runner, None
        if runner is None or runner.server is None:
            return
        for connection in runner.server.connections:
            if connection.transport:
                connection.transport.abort()
        await runner.cleanup()

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.stop()

    def _application(self) -> web.Application:
        raise NotImplementedError


class WebIls(WebSystem):
    """An HTTP face over a library, with a log of `requests` and a `fault` hook."""

    def __init__(self, library: Library, *, keep_log: bool) -> None:
        super().__init__()
        self.library = library
        self.keep_log = keep_log
        self.requests: list[HttpRequest] = []
        self.fault: Hook[HttpRequest] | None = None

    def _routes(self) -> Iterable[tuple[str, str, Handler]]:
        raise NotImplementedError

    async def _answer(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Run a route's handler, turning what it raises into this system's errors."""
        raise NotImplementedError

    def _application(self) -> web.Application:
        @web.middleware
        async def observe(request: web.Request, handler: Handler) -> web.StreamResponse:
            body = await request.read()
            path = request.rel_url.raw_path
            seen = HttpRequest(request.method, path, dict(request.query), request.headers, body)
            if self.keep_log:
                self.requests.append(seen)
            verdict = self.fault(seen) if self.fault else None
            return await misbehave(request, verdict, lambda: self._answer(request, handler))

        app = web.Application(middlewares=[observe])
        for method, path, handler in self._routes():
            app.router.add_route(method, self.base_path + path, handler)
        return app


async def misbehave(
    request: web.Request, verdict: Verdict, act: Callable[[], Awaitable[web.StreamResponse]]
) -> web.StreamResponse:
    """Serve a request as the fault hook's verdict says."""
    fault = await settle(verdict)
    response = await act() if acts(fault) else web.Response()
    match fault:
        case DropBefore() | DropAfter() if request.transport:
            request.transport.abort()
        case Late(seconds):
            await asyncio.sleep(seconds)
        case Rubbish(data):
            return web.Response(body=data)
        case Reply(status, bytes(body), headers):
            return web.Response(status=status, body=body, headers=headers)
        case Reply(status, body, headers):
            return web.json_response(body, status=status, headers=headers)
    return response


class Tokens:
    """Bearer tokens for one client. `issued` counts them; `lifetime` is in seconds."""

    def __init__(self, key: str, secret: str, lifetime: int) -> None:
        self.lifetime = lifetime
        self.issued = 0
        self._credentials = basic(key, secret)
        self._expiries: dict[str, float] = {}

    def grant(self, request: web.Request) -> dict[str, object] | None:
        """The token endpoint's answer, or None if the credentials are wrong."""
        if request.headers.get("Authorization") != self._credentials:
            return None
        token = secrets.token_urlsafe()
        self._expiries[f"Bearer {token}"] = time.monotonic() + self.lifetime
        self.issued += 1
        return {"access_token": token, "token_type": "Bearer", "expires_in": self.lifetime}

    def admit(self, request: web.Request) -> bool:
        return self._expiries.get(request.headers.get("Authorization", ""), 0) > time.monotonic()

    def revoke(self) -> None:
        """Make every token issued so far invalid."""
        self._expiries.clear()


def basic(key: str, secret: str) -> str:
    return "Basic " + b64encode(f"{key}:{secret}".encode()).decode()
