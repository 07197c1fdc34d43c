"""What happens around every handler: limits, authentication, errors, the log and the metrics."""

from __future__ import annotations

import itertools
import secrets
import time
from collections import Counter

import structlog
from aiohttp import web

from gateway.bootstrap import Gateway
from gateway_http.plumbing.reading import read_call
from gateway_http.plumbing.routes import HttpCall, Interface, Refusal, Route, WrongCredentials
from storage.errors import StoreError

log = structlog.get_logger()

_MOST_ADDRESSES = 10_000
_QUIET = ("/healthz", "/readyz", "/metrics")


class Serving:
    def __init__(self, gateway: Gateway) -> None:
        self.closing = False
        self._gateway = gateway
        self._in_progress: Counter[str] = Counter()
        self._failed_logins: Counter[tuple[str, str | None]] = Counter()
        self._failed_since = 0.0
        self._run = secrets.token_hex(4)
        self._serial = itertools.count(1)

    @property
    def idle(self) -> bool:
        return not self._in_progress.total()

    async def handle(self, route: Route, request: web.Request) -> web.StreamResponse:
        began, interface = time.perf_counter(), route.interface
        request_id = f"{self._run}-{next(self._serial)}"
        structlog.contextvars.bind_contextvars(request_id=request_id)
        call = HttpCall(self._gateway, request)
        self._in_progress[interface.name] += 1
        try:
            response = await self._answer(route, call)
        except Refusal as refusal:
            if isinstance(refusal, WrongCredentials):
                self._count_failed_login(interface, request.remote)
            response = interface.refuse(refusal)
        except StoreError as error:
            log.error("request failed", error=str(error))
            response = interface.refuse(Refusal(500, "The gateway's store is not available"))
        except Exception:
            log.exception("request crashed")
            response = interface.refuse(
                Refusal(500, f"A fault in the gateway (request {request_id})")
            )
        finally:
            self._in_progress[interface.name] -= 1
        if response.status == 401 and (scheme := (interface.security or {}).get("scheme")):
            # Some clients send their credentials only when they are challenged.
            response.headers["WWW-Authenticate"] = f'{scheme.title()} realm="{interface.name}"'
        if not response.prepared:
            response.headers["X-Request-Id"] = request_id
        if self.closing:
            response.force_close()
        seconds = time.perf_counter() - began
        self._gateway.services.metrics.request(route.path, response.status).observe(seconds)
        if route.path not in _QUIET:
            # The route and not the URL, which may hold a card number.
            log.info(
                "http request",
                method=route.method,
                route=route.path,
                status=response.status,
                ms=round(seconds * 1000, 1),
                tracking_id=call.values.get("trackingId"),
            )
        return response

    async def _answer(self, route: Route, call: HttpCall) -> web.StreamResponse:
        interface, config = route.interface, self._gateway.config
        if not interface.enabled(config):
            raise Refusal(404, f"{interface.name} is not configured on this gateway")
        if self._failed_logins and self._is_locked_out(interface, call.request.remote):
            raise Refusal(429, "Too many failed logins from this address. Wait a minute")
        call.caller = interface.authenticate(call)
        if self._in_progress[interface.name] > config.http.max_requests:
            raise Refusal(503, "The gateway is busy. Try again shortly")
        await read_call(call, route)
        return await route.handler(call)

    def _count_failed_login(self, interface: Interface, address: str | None) -> None:
        log.warning("failed login", interface=interface.name, address=address)
        if not self._failed_logins:
            self._failed_since = time.monotonic()
        if (interface.name, address) in self._failed_logins or len(
            self._failed_logins
        ) < _MOST_ADDRESSES:
            self._failed_logins[interface.name, address] += 1

    def _is_locked_out(self, interface: Interface, address: str | None) -> bool:
        if time.monotonic() > self._failed_since + 60:
            self._failed_logins.clear()
        limit = self._gateway.config.http.failed_logins_per_minute
        return self._failed_logins[interface.name, address] >= limit
