"""One logged-in connection to a SIP2 server."""

import asyncio
import os
import re
import socket
import time
from collections.abc import Coroutine, Generator
from contextlib import suppress
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, Generic, Literal, NamedTuple, Self, TypeVar

from .client_link import ClientLink
from .codec import Codec
from .errors import ConnectError, EncodeError, LoginError, OutcomeUnknownError, RejectedError
from .message import Request, Response
from .messages import AcsStatus, Login, ScStatus
from .tls import FilePath, client_options
from .writer import with_safe_end

R = TypeVar("R", bound=Response)

_PROMPT = re.compile(rb"[:>?] {0,2}\Z")
_PROMPT_OR_LINE = re.compile(rb"[:>?] {0,2}\Z|\w[^\r\n]*[\r\n]")
_LOGIN_REFUSED = re.compile(rb"invalid|incorrect|denied|login failed|login: *\Z", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Peer:
    """A SIP2 server, and how to talk to it."""

    host: str
    port: int
    user: str = ""
    """Without one there is no login."""
    password: str = field(default="", repr=False)
    location: str = ""
    login: Literal["sip2", "telnet"] = "sip2"
    codec: Codec = field(default_factory=Codec)
    checksums: bool = False
    voyager: bool = False
    """Turn Voyager's extensions on in every 99."""
    timeout: float = 10
    """Seconds for connecting and logging in, and for each reply."""
    tls: bool = False
    ca_file: FilePath | None = None
    """Trusted instead of the system's authorities."""
    max_reply: int = 1 << 20
    institution: str = ""
    """The AO of each request that has none."""

    def __post_init__(self) -> None:
        if self.login not in ("sip2", "telnet"):
            raise ValueError(f'login must be "sip2" or "telnet", not {self.login!r}')

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Exchange(NamedTuple, Generic[R]):
    """A reply, with both frames as they crossed the wire. `Codec.mask` makes them fit to show."""

    reply: R
    sent: bytes
    received: bytes

    def __repr__(self) -> str:
        return f"<Exchange {self.reply!r}>"


class Connection:
    """Made by `connect`, or borrowed from a `Pool`. It carries one request at a time."""

    def __init__(self, peer: Peer, link: ClientLink) -> None:
        self.peer = peer
        self._last_reply_at = time.monotonic()
        self._link = link
        self._sequence = 0

    @property
    def status(self) -> AcsStatus | None:
        """The last 98 on this connection."""
        return self._link.status

    @property
    def closed(self) -> bool:
        return not self._link.usable()

    def check(self, request: Request[Response] | None = None) -> None:
        """Raise the `NotSentError` that sending now would raise, without sending."""
        if request is not None:
            self._frame(request, None)
        if not self._link.usable():
            raise ConnectError(f"{self.peer}: {self._link.why_closed}")

    async def request(self, request: Request[R], *, timeout: float | None = None) -> R:
        """Send a request and return its reply, or raise `NotSentError` or `OutcomeUnknownError`.

        An unknown outcome drops the connection, and so does cancelling the call.
        """
        return (await self.exchange(request, timeout=timeout)).reply

    async def exchange(self, request: Request[R], *, timeout: float | None = None) -> Exchange[R]:
        """Like `request`, with the frames too. An `OutcomeUnknownError` has ours as `sent`."""
        peer = self.peer
        sequence = self._sequence if peer.checksums else None
        frame = self._frame(request, sequence)
        self.check()
        self._sequence = (self._sequence + 1) % 10
        try:
            reply, received = await self._link.ask(
                request, frame, sequence, timeout or peer.timeout
            )
        except OutcomeUnknownError as problem:
            problem.sent = frame
            raise
        self._last_reply_at = time.monotonic()
        return Exchange(reply, frame, received)

    async def ping(self, *, timeout: float | None = None) -> AcsStatus | None:
        """Send 99. None if the server is there but has never given a 98."""
        request = ScStatus().voyager() if self.peer.voyager else ScStatus()
        with suppress(RejectedError):
            await self.request(request, timeout=timeout)
        self._last_reply_at = time.monotonic()
        return self.status

    async def close(self) -> None:
        self._link.close()
        await asyncio.shield(self._link.gone)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.close()

    def _frame(self, request: Request[Response], sequence: int | None) -> bytes:
        peer = self.peer
        if peer.institution and request.name_of("AO") and not request.get("AO"):
            request = request.replace(institution_id=peer.institution)
        return peer.codec.encode(request if peer.checksums else with_safe_end(request), sequence)


class _Connecting(Coroutine[Any, Any, Connection]):
    """A coroutine, so that it can be made a task, which is also a context manager."""

    def __init__(self, peer: Peer) -> None:
        self._opening = _open(peer)

    def send(self, value: Any) -> Any:
        return self._opening.send(value)

    def throw(self, *problem: Any) -> Any:
        return self._opening.throw(*problem)

    def close(self) -> None:
        self._opening.close()

    def __await__(self) -> Generator[Any, Any, Connection]:
        return self._opening.__await__()

    async def __aenter__(self) -> Connection:
        self._connection = await self._opening
        return self._connection

    async def __aexit__(self, *exc_info: object) -> None:
        await self._connection.close()


def connect(peer: Peer) -> _Connecting:
    """Connect, log in and send 99. Raises `ConnectError` or `LoginError`.

    Await it for the `Connection`, or use `async with`, which also closes that.
    """
    return _Connecting(peer)


async def _open(peer: Peer) -> Connection:
    link = ClientLink(peer.codec, peer.max_reply)
    link.expect_text(peer.login == "telnet" and bool(peer.user))
    connection = Connection(peer, link)
    step = "connecting"
    try:
        async with asyncio.timeout(peer.timeout):
            await _dial(peer, link)
            if peer.user:
                step = "logging in"
                await _log_in(connection, link)
            step = "waiting for the server's status (98)"
            await connection.ping()
            link.chatty = False
    except BaseException as problem:
        if link.connected:
            link.abort()
        if isinstance(problem, TimeoutError):
            raise ConnectError(f"{peer}: no answer within {peer.timeout:g} s of {step}") from None
        if isinstance(problem, EncodeError):
            raise LoginError(f"{peer}: {problem}") from None
        if isinstance(problem, (OSError, ValueError, OutcomeUnknownError, RejectedError)):
            raise ConnectError(f"{peer}: {_describe(problem)} (while {step})") from problem
        raise
    return connection


def _describe(problem: Exception) -> str:
    # asyncio words a refused connection as "Connect call failed", with the reason only in errno.
    if isinstance(problem, OSError) and (problem.errno or 0) > 0 and not problem.filename:
        return os.strerror(problem.errno or 0)
    return str(problem)


async def _dial(peer: Peer, link: ClientLink) -> None:
    tls = client_options(peer.host, peer.ca_file) if peer.tls else None
    # The loop resolves and connects: Twisted's resolver needs a reactor that has been started.
    addresses = await link.loop.getaddrinfo(peer.host, peer.port, type=socket.SOCK_STREAM)
    for tried, (family, kind, _, _, address) in enumerate(addresses, 1):
        try:
            with socket.socket(family, kind) as sock:
                sock.setblocking(False)
                async with asyncio.timeout(peer.timeout / len(addresses)):
                    await link.loop.sock_connect(sock, address)
                factory = SimpleNamespace(buildProtocol=lambda _: link.wrapped(tls, client=True))
                link.reactor.adoptStreamConnection(sock.fileno(), family, factory)
                return
        except OSError:
            if tried == len(addresses):
                raise


async def _log_in(connection: Connection, link: ClientLink) -> None:
    peer = connection.peer
    login = Login(user=peer.user, password=peer.password, location=peer.location or None)
    if peer.login == "sip2":
        accepted = (await connection.request(login)).ok
    else:
        accepted = await _answer_prompts(peer, link)
    if not accepted:
        raise LoginError(f"{peer} refused the login of {peer.user!r}")


async def _answer_prompts(peer: Peer, link: ClientLink) -> bool:
    # Prompts vary and some servers give none, so each is waited for only briefly.
    patience = min(2, peer.timeout / 4)
    for answer in (peer.user, peer.password):
        if not answer.isprintable() or answer != _recoded(answer, peer.codec.encoding):
            raise EncodeError(f"the login is not printable text in {peer.codec.encoding}")
        await link.read_text(_PROMPT, patience)
        link.send((answer + peer.codec.terminator).encode(peer.codec.encoding))
    verdict = await link.read_text(_PROMPT_OR_LINE, patience)
    link.expect_text(False)
    return not _LOGIN_REFUSED.search(verdict)


def _recoded(text: str, encoding: str) -> str:
    return text.encode(encoding, "replace").decode(encoding)
