"""A sandbox ILS's SIP2 server: the sockets, the log and the faults."""

import asyncio
import ssl
from collections.abc import Callable, Mapping
from datetime import tzinfo
from typing import Literal, NamedTuple, Self, cast

import sip2
from gateway.sandbox.faults import (
    DropAfter,
    DropBefore,
    Fault,
    Hook,
    Late,
    Reply,
    Rubbish,
    Verdict,
    acts,
    settle,
)
from gateway.sandbox.library import Library
from gateway.sandbox.sip2_desk import Desk, Manner
from gateway.sandbox.web import HOST


class Frame(NamedTuple):
    """A logged frame. `data` is as on the wire; `text` is decoded, with passwords masked."""

    connection: int
    inbound: bool
    data: bytes
    text: str


class SandboxSip2:
    """SIP2 over a library, on loopback.

    `accounts` maps logins to passwords; an empty mapping needs no login. As in Koha, any other
    request before the login closes the connection, and a repeated request runs again.
    `supported` is BX, and a request that it marks N is refused. `delay` is the seconds that each
    message takes. The `fault` hook is given each decoded request, 93 and 99 included.
    """

    def __init__(
        self,
        library: Library,
        *,
        dialect: Literal["standard", "voyager"] = "standard",
        accounts: Mapping[str, str] | None = None,
        institution: str = "PUL",
        encoding: str = "cp850",
        delimiter: str = "|",
        terminator: str = "\r",
        timezone: tzinfo | None = None,
        supported: str = "Y" * 16,
        hold_lists: Literal["barcodes", "titles"] = "barcodes",
        delay: float = 0,
        keep_log: bool = True,
    ) -> None:
        self.library = library
        self.accounts = {"gateway": "ils-password"} if accounts is None else dict(accounts)
        self.codec = sip2.Codec(encoding, delimiter, terminator)
        self.delay = delay
        self.keep_log = keep_log
        self.fault: Hook[sip2.Message] | None = None
        #: While this is not None, the 98 says off-line and all but a login is refused, with this
        #: text (which may be empty) as the reason. Connections stay open, as in a nightly backup.
        self.offline: str | None = None
        self.log: list[Frame] = []
        #: Is shown each frame as it passes, whether or not the log is kept.
        self.on_frame: Callable[[Frame], None] | None = None
        self.requests: list[sip2.Message] = []
        #: How many connections were ever accepted.
        self.connections = 0
        self.port = 0
        self._manner = Manner(
            self.accounts, dialect == "voyager", institution, timezone, supported, hold_lists
        )
        self._tls: ssl.SSLContext | None = None
        self._server: asyncio.Server | None = None
        self._open: set[_Connection] = set()
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def address(self) -> str:
        return f"{HOST}:{self.port}"

    def received(self, *commands: str) -> list[sip2.Message]:
        """The logged requests with these two-digit commands, in order."""
        return [request for request in self.requests if request.command in commands]

    async def start(self, port: int = 0, *, tls: ssl.SSLContext | None = None) -> None:
        """Listen on `port`. The default is the port used before, or else a free one."""
        self._tls = tls or self._tls
        self._server = await asyncio.get_running_loop().create_server(
            lambda: _Connection(self), HOST, port or self.port, ssl=self._tls, backlog=1024
        )
        self.port = self._server.sockets[0].getsockname()[1]

    def drop_connections(self) -> None:
        """Cut every connection and go on listening, as an ILS does to idle clients."""
        for connection in list(self._open):
            connection.transport.abort()

    async def stop(self) -> None:
        """Stop listening, cut every connection and forget unserved requests. The state is kept."""
        server, self._server = self._server, None
        if server is None:
            return
        server.close()
        self.drop_connections()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await asyncio.sleep(0)  # lets the aborted transports close their sockets

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.stop()


class _Connection(asyncio.Protocol):
    """Serves requests one at a time. One that was read is served even if its sender has gone."""

    transport: asyncio.Transport

    def __init__(self, ils: SandboxSip2) -> None:
        self._ils = ils
        self._desk = Desk(ils.library, ils._manner)
        self._splitter = sip2.FrameSplitter(ils.codec.terminator)
        self._busy = False
        self._number = 0
        self._last_reply = b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._number = self._ils.connections = self._ils.connections + 1
        self._ils._open.add(self)
        if self._ils._server is None:  # accepted just as the server stopped
            self.transport.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self._ils._open.discard(self)

    def data_received(self, data: bytes) -> None:
        self._splitter.feed(data)
        try:
            while not (self._busy or self.transport.is_closing()):
                if (frame := self._splitter.next_frame()) is None:
                    return
                self._receive(frame)
        except sip2.FrameTooLongError:
            self.transport.abort()

    def _receive(self, frame: bytes) -> None:
        ils = self._ils
        self._note(True, frame)
        try:
            request = ils.codec.decode(frame)
        except sip2.DecodeError as error:
            if error.kind != "empty":
                self._send(ils.codec.encode(sip2.ScResend()))
            return
        if ils.keep_log:
            ils.requests.append(request)
        verdict = ils.fault(request) if ils.fault else None
        if verdict is None and not ils.delay:
            self._send(self._act(request))
            return
        self._busy = True
        task = asyncio.create_task(self._serve_slowly(request, verdict))
        ils._tasks.add(task)
        task.add_done_callback(ils._tasks.discard)

    async def _serve_slowly(self, request: sip2.Message, verdict: Verdict) -> None:
        fault: Fault | None = None if verdict is None else await settle(verdict)
        if self._ils.delay:
            await asyncio.sleep(self._ils.delay)
        reply = self._act(request) if acts(fault) else None
        match fault:
            case DropBefore() | DropAfter():
                reply = None
            case Late(seconds):
                await asyncio.sleep(seconds)
            case Rubbish(data) | Reply(body=data):
                reply = data
        self._send(reply)
        self._busy = False
        self.data_received(b"")

    def _act(self, request: sip2.Message) -> bytes | None:
        """The reply, or None to hang up."""
        if request.command == "97" and self._last_reply:
            return self._last_reply
        damaged = request.checksum == "bad"
        reply = sip2.ScResend() if damaged else self._desk.answer(request, self._ils.offline)
        if reply is None:
            return None
        return self._ils.codec.encode(
            reply, request.sequence, checksum=request.checksum != "none", lenient=True
        )

    def _send(self, reply: bytes | None) -> None:
        if self.transport.is_closing():
            return
        if reply is None:
            self.transport.abort()
            return
        self._last_reply = reply
        self._note(False, reply)
        self.transport.write(reply)

    def _note(self, inbound: bool, data: bytes) -> None:
        ils = self._ils
        if ils.keep_log or ils.on_frame:
            frame = Frame(self._number, inbound, data, ils.codec.mask(data))
            if ils.keep_log:
                ils.log.append(frame)
            if ils.on_frame:
                ils.on_frame(frame)
