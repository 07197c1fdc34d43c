"""HTTP to an ILS, with each failure sorted into the interface's outcomes."""

import asyncio
import os
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from contextvars import ContextVar
from typing import Any, TypeVar
from weakref import WeakSet

import aiohttp
from aiohttp.client_proto import ResponseHandler
from aiohttp.connector import Connection
from attrs import define
from yarl import URL

from gateway.ils.interface import Call, Health, IlsError, LeaseOver, NotSent, Refused, Unknown
from gateway.ils.web import lease_check
from gateway.ils.web.login import LoginRefused, Pause
from gateway.ils.web.messages import Garbled, Reply, Request
from gateway.ils.web.settings import WebSettings

MAX_REPLY_BYTES = 4 * 1024 * 1024

# Shorter than any usual server's idle limit, so that a write does not meet a closing connection.
_KEEP_ALIVE = 2

_T = TypeVar("_T")


class WebClient:
    """The connections to one ILS. An operation takes a `turn`, then calls `send` as it needs."""

    def __init__(self, settings: WebSettings) -> None:
        self._settings = settings
        self._base = str(URL(settings.url)).rstrip("/")
        self._connector: _Connector | None = None
        self._session: aiohttp.ClientSession | None = None
        self._turns = asyncio.Semaphore(settings.connections)
        self._background = asyncio.Semaphore(settings.connections)
        self._in_use = self._waiting = 0
        self._idle = asyncio.Event()
        self._closed = False
        self._pause = Pause(settings.login_pauses)
        self._up: bool | None = None
        self._error = ""

    def health(self) -> Health:
        connected = self._connector.connected() if self._connector else 0
        return Health(self._up, self._error, self._in_use, connected, self._waiting)

    async def close(self) -> None:
        self._closed = True
        while self._in_use or self._waiting:
            self._idle.clear()
            await self._idle.wait()
        if self._session:
            await self._session.close()

    @asynccontextmanager
    async def turn(self, call: Call) -> AsyncIterator[None]:
        """Be one of the `connections` operations that may run at once."""
        if self._closed:
            raise NotSent("ILS Connection Failed: the gateway is stopping")
        if self._waiting >= self._settings.max_waiting:
            raise NotSent(f"ILS Busy: {self._waiting} requests are already waiting")
        async with AsyncExitStack() as stack:
            stack.callback(self._idle.set)
            self._waiting += 1
            try:
                async with asyncio.timeout(self._settings.timeout):
                    # A backlog of jobs queues outside, so a person never stands behind it.
                    if not call.urgent:
                        await stack.enter_async_context(self._background)
                    await stack.enter_async_context(self._turns)
            except TimeoutError:
                raise NotSent("ILS Busy: no connection became free in time") from None
            finally:
                self._waiting -= 1
            self._in_use += 1
            try:
                yield
            finally:
                self._in_use -= 1

    async def send(self, call: Call, request: Request, read: Callable[[Reply], _T]) -> _T:
        """Make one request, and return what `read` makes of the reply.

        `read` may index a document freely: a reply of the wrong shape counts as garbled.
        """
        self._pause.check()
        attempt = _Attempt(request.writes, call.before_write, self._settings.timeout)
        try:
            result = _interpret(await self._exchange(call, request, attempt), read)
        except _Vetoed as veto:
            raise veto.error from veto.error.__cause__
        except Refused:
            if attempt.sent:
                self._up, self._error = True, ""
            raise
        except NotSent as error:
            if isinstance(error, LoginRefused):
                self._pause.refused(str(error))
            self._up, self._error = False, str(error)
            raise
        except (aiohttp.ClientError, OSError, Garbled) as error:
            outcome = attempt.outcome(error)
            self._up, self._error = False, str(outcome)
            # aiohttp's errors quote the URL, which may hold a card number.
            raise outcome from None
        self._up, self._error = True, ""
        self._pause.accepted()
        return result

    async def _exchange(self, call: Call, request: Request, attempt: "_Attempt") -> Reply:
        target, received = request.target(), ""
        _attempt.set(attempt)
        try:
            async with (
                attempt.deadline,
                lease_check.request(
                    self._open(),
                    call if request.writes else None,
                    request.method,
                    URL(self._base + target, encoded=True),
                    data=request.body,
                    headers=request.headers,
                    allow_redirects=False,
                    proxy=self._settings.proxy and str(self._settings.proxy),
                ) as response,
            ):
                body = bytearray()
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > MAX_REPLY_BYTES:
                        raise Garbled(f"the reply is longer than {MAX_REPLY_BYTES} bytes")
            received = f"HTTP {response.status}"
            if response.status == 407:
                raise NotSent("ILS Connection Failed: the proxy refused our login (HTTP 407)")
            return Reply(response.status, bytes(body), response.headers)
        except LeaseOver as error:
            attempt.sent = False
            raise _Vetoed(error) from None
        finally:
            if attempt.sent:
                call.exchanges.append((f"{request.method} {target}", received))

    def _open(self) -> aiohttp.ClientSession:
        if self._session is None:
            self._connector = _Connector(
                limit=self._settings.connections,
                keepalive_timeout=_KEEP_ALIVE,
                ssl=self._trust(),
            )
            self._session = aiohttp.ClientSession(
                connector=self._connector,
                timeout=aiohttp.ClientTimeout(),  # each attempt keeps its own time
                cookie_jar=aiohttp.DummyCookieJar(),  # no patron inherits another's session
                headers={"Accept-Encoding": "identity", "User-Agent": "sip2-gateway"},
                auto_decompress=False,
                trace_configs=[lease_check.tracing()],
            )
        return self._session

    def _trust(self) -> ssl.SSLContext | bool:
        ca_file = self._settings.ca_file
        try:
            return ssl.create_default_context(cafile=ca_file) if ca_file else True
        except OSError as error:
            raise NotSent(f"ILS Connection Failed: cannot use ca_file {ca_file}: {error}") from None


@define
class _Vetoed(Exception):
    """Carries an error of our own checks past the handlers that would take it for the ILS's."""

    error: Exception


class _Attempt:
    """One request's progress, shared with the connector."""

    def __init__(
        self, writes: bool, before_write: Callable[[], Awaitable[None]] | None, timeout: float
    ) -> None:
        self.writes = writes
        self.sent = False
        self.deadline = asyncio.timeout(timeout)
        self._before_write = before_write
        self._timeout = timeout

    async def ready(self) -> None:
        """A connection is in hand, and the request's first byte comes next."""
        if self.writes and self._before_write:
            self.deadline.reschedule(None)  # a slow store is not a slow ILS
            try:
                await self._before_write()
            except Exception as error:
                raise _Vetoed(error) from None
            self.deadline.reschedule(asyncio.get_running_loop().time() + self._timeout)
        self.sent = True

    def outcome(self, error: Exception) -> IlsError:
        match error:
            case Garbled():
                cause = str(error)
            case TimeoutError():
                cause = f"no answer within {self._timeout:g} s"
            case aiohttp.ClientConnectorCertificateError():
                cause = f"its TLS certificate is not trusted ({error.certificate_error})"
            case aiohttp.ClientSSLError():
                cause = "the TLS handshake failed"
            case aiohttp.ClientConnectorDNSError():
                cause = f"cannot find the host {error.host}"
            case aiohttp.ClientConnectorError():
                # A cut handshake has no number, nor has a host whose addresses fail differently.
                why = os.strerror(error.errno) if error.errno else "no connection could be made"
                proxy = "the proxy " * isinstance(error, aiohttp.ClientProxyConnectionError)
                cause = f"{proxy}{error.host}:{error.port}: {why}"
            case aiohttp.ClientHttpProxyError():
                cause = f"the proxy would not connect us (HTTP {error.status})"
            case aiohttp.ClientResponseError():
                cause = "the reply is not HTTP"
            case OSError() if not self.sent:
                cause = error.strerror or "cannot connect"
            case _:
                cause = "the connection was cut"
        if self.writes and self.sent:
            return Unknown(f"The request went to the ILS, but {cause}")
        return NotSent(f"ILS Connection Failed: {cause}")


_attempt: ContextVar[_Attempt] = ContextVar("attempt")


class _Connector(aiohttp.TCPConnector):
    """Stands at the one point where aiohttp has a connection and has not yet written to it."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._seen: WeakSet[ResponseHandler] = WeakSet()

    def connected(self) -> int:
        return sum(protocol.is_connected() for protocol in self._seen)

    async def connect(self, *args: Any, **kwargs: Any) -> Connection:
        attempt = _attempt.get()
        if attempt.writes and attempt.sent:
            # aiohttp resends a PUT or DELETE whose connection drops. That could be a second hold.
            raise Garbled("the connection was cut")
        connection = await super().connect(*args, **kwargs)
        if connection.protocol is not None:
            self._seen.add(connection.protocol)
        try:
            await attempt.ready()
        except BaseException:
            connection.close()
            raise
        return connection


def _interpret(reply: Reply, read: Callable[[Reply], _T]) -> _T:
    try:
        return read(reply)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
        raise Garbled("the reply does not have the expected shape") from None
