"""The server's side of the wire: login, resends and limits for one client."""

from __future__ import annotations

import asyncio
import logging
import re
from typing import TYPE_CHECKING, Any

from OpenSSL import SSL
from twisted.internet.interfaces import IHalfCloseableProtocol, IPushProducer
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure
from zope.interface import implementer  # type: ignore[import-untyped]

from .accounts import Credentials, LoginRefused
from .codec import Codec, FrameSplitter
from .errors import DecodeError, FrameTooLongError
from .message import Message, Request, Response
from .messages import AcsResend, Login, LoginResponse, ScResend, ScStatus
from .reactor import Link
from .reader import clean
from .refusals import refusal
from .session import Session

if TYPE_CHECKING:
    from .server import Server

log = logging.getLogger("sip2.server")

# Before the login, anything else is a user name. Those may start with digits too.
_LOOKS_LIKE_SIP2 = re.compile(
    rb"\d\d(?:.*\||.{18})|93.*CN|99.{4}\d\.\d|9[67](?:\Z|A[YZ])", re.DOTALL
)
_TELNET_NOISE = re.compile(rb"\xff[\xfb-\xfe].|[\0\r\n]", re.DOTALL)
_CHECKSUMMED = re.compile(rb"AZ[0-9A-Fa-f]{4}\Z")
_STRANGERS = {end: Codec(terminator=end) for end in ("\r", "\r\n", "\n")}


@implementer(IHalfCloseableProtocol, IPushProducer)
class ServerLink(Link):
    def __init__(self, server: Server, session: Session) -> None:
        super().__init__()
        self.session = session
        self._server = server
        self._codec = _STRANGERS["\r"]
        self._splitter = FrameSplitter(None, server.limits.max_frame)
        self._credentials: Credentials | None = None
        self._user_line: bytes | None = None  # of a telnet-style login that awaits its password
        self._strikes = 0
        self._complained = False
        self._last_request = self._its_reply = self._last_sent = b""
        self._replay_until = 0.0
        self._busy = False  # the handler is running
        self._stalled = False  # the client is not reading its replies
        self._input_ended = False
        self._finishing = False
        self._active_at = self.loop.time()  # until the login, when the client connected
        self._timer: asyncio.TimerHandle | None = None
        self._prompt: asyncio.TimerHandle | None = None

    def finish(self) -> None:
        """Close, after the reply to any request in flight."""
        self._finishing = True
        self._drain()

    def reauthenticate(self) -> None:
        if self._credentials is not None:
            try:
                account = self._server._accounts.find(self._credentials, self.session.secure)
            except LoginRefused as why:
                log.info("%s: logged out after a change of accounts: %s", self._who(), why)
                self.finish()
            else:
                self.session.account = account
                self._use(account.codec)

    # Twisted's calls

    def connectionMade(self) -> None:
        super().connectionMade()
        self.tcp.registerProducer(self, True)
        self._watch_clock()
        if self._server.prompt_after is not None:
            self._prompt = self.loop.call_later(self._server.prompt_after, self.send, b"login: ")

    def dataReceived(self, data: bytes) -> None:
        if self.closing:
            return
        self._splitter.feed(data)
        if len(self._splitter) > max(
            self._server.limits.max_pipelined, self._splitter.max_size + 2
        ):
            self._cut_off("it sent too much without waiting for replies")
        else:
            self._drain()

    def readConnectionLost(self) -> None:
        # A script may shut its side as soon as it has written, and still wait for the replies.
        self._input_ended = True
        self._drain()

    def writeConnectionLost(self) -> None:
        self.abort()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if isinstance(reason.value, SSL.Error):
            log.warning("%s: TLS failed: %s", self._who(), reason.value)
        super().connectionLost(reason)
        for timer in (self._timer, self._prompt):
            if timer is not None:
                timer.cancel()
        self._splitter.clear()
        if not self._busy:  # or else it keeps its place, so that handlers stay bounded too
            self._server._links.discard(self)

    def pauseProducing(self) -> None:
        self._stalled = True

    def resumeProducing(self) -> None:
        self._stalled = False
        self._drain()

    def stopProducing(self) -> None:
        self._stalled = True

    # Frames

    def _drain(self) -> None:
        while not (self._busy or self.closing):
            if self._finishing:
                self.close()
                return
            if self._stalled:
                return
            try:
                frame = self._splitter.next_frame()
            except FrameTooLongError as problem:
                self._cut_off(str(problem))
                return
            if frame is None:
                if self._input_ended:
                    self.close()
                return
            if self.session.account is None:
                self._stranger_sent(frame)
            elif frame := clean(frame):
                self._active_at = self.loop.time()
                self._frame_received(frame)

    def _stranger_sent(self, frame: bytes) -> None:
        line = _TELNET_NOISE.sub(b"", frame)
        if not line:
            return
        if self._prompt is not None:
            self._prompt.cancel()
        # No account says yet how this client ends its frames, so answer in kind.
        end = chr(frame[-1])
        self._codec = _STRANGERS[
            "\r\n" if end == "\r" and self._splitter.pending[:1] == b"\n" else end
        ]
        if self._user_line is not None:
            user, self._user_line = self._user_line, None
            accepted = self._log_in((user, line))
            self.send(b"Login OK. SIP2 follows.\r\n" if accepted else b"Invalid login\r\n")
            if not accepted and not self._finishing:
                self.send(b"login: ")
        elif _LOOKS_LIKE_SIP2.match(clean(frame)):
            self._frame_received(clean(frame))
        else:
            self._user_line = line
            self.send(b"password: ")

    def _frame_received(self, frame: bytes) -> None:
        if frame == self._last_request and self.loop.time() < self._replay_until:
            self._send_frame(self._its_reply)
            return
        try:
            message = self._codec.decode(frame)
        except DecodeError as problem:
            self._ask_again(frame, str(problem))
            return
        # A checksum over characters can be judged only in the account's own encoding.
        if message.checksum == "bad" and (frame.isascii() or not isinstance(message, Login)):
            wrong = f"the checksum of a {message.command} is wrong"
            why = self._codec._why_checksum_fails(frame)
            self._ask_again(frame, f"{wrong}: {why}" if why else wrong)
        elif isinstance(message, (AcsResend, ScResend)) and self._last_sent:
            self.send(self._last_sent)
        elif isinstance(message, AcsResend) or not isinstance(message, Request):
            self._ask_again(frame, f"there is nothing to answer a {message.command} with")
        elif isinstance(message, Login):
            accepted = self._log_in(frame)
            message = self._codec.decode(frame)
            if accepted:
                self.session.location = message.get("CP", "")
            self._send_frame(self._encode(LoginResponse(ok=accepted), message))
        elif self.session.account is None and not isinstance(message, ScStatus):
            self._send_frame(self._refusal(message, "This terminal is not logged in."))
            self._strike()
        else:
            self._busy = True
            self._server._spawn(self._handle(message, frame))

    async def _handle(self, request: Request[Any], frame: bytes) -> None:
        self.session.replayable = True
        try:
            reply = await self._server._handler(self.session, request)
            if reply is not None and not isinstance(reply, request.reply_type):
                raise TypeError(f"a {type(reply).__name__} does not answer a {request.command}")
            data = b"" if reply is None else self._encode(reply, request)
        except (Exception, asyncio.CancelledError):
            task = asyncio.current_task()
            if task is not None and task.cancelling():
                self._server._links.discard(self)
                self.abort()
                raise
            log.exception("%s: the handler failed on a %s", self._who(), request.command)
            data = self._refusal(request, "Something went wrong. Please ask the staff.")
        self._last_request = b""
        # Every 99 looks like the last, and each deserves today's status.
        if not isinstance(request, ScStatus):
            self._active_at = self.loop.time()
            # Without a number, a resend cannot be told from a second scan of the same book.
            if request.sequence is not None and self.session.replayable:
                self._last_request, self._its_reply = frame, data
                self._replay_until = self._active_at + self._server.limits.replay_window
        self._finishing |= not data
        self._send_frame(data)
        self._busy = False
        if self.gone.done():
            self._server._links.discard(self)
        self._drain()

    def _encode(self, reply: Response, request: Message) -> bytes:
        checksum = request.checksum != "none"
        return self._codec.encode(reply, request.sequence, checksum=checksum, lenient=True)

    def _refusal(self, request: Request[Any], text: str) -> bytes:
        return self._encode(refusal(request, text, verdict=False), request)

    def _ask_again(self, frame: bytes, why: str) -> None:
        if not self._complained:  # a client that is set up wrongly sends nothing else
            self._complained = True
            log.warning("%s: answered 96, since %s", self._who(), why)
        checksum = _CHECKSUMMED.search(frame[-6:]) is not None
        self._send_frame(self._codec.encode(ScResend(), checksum=checksum))

    def _send_frame(self, data: bytes) -> None:
        self._last_sent = data
        self.send(data)

    # Logins and limits

    def _log_in(self, credentials: Credentials) -> bool:
        session = self.session
        session.account, session.location, session.state = None, "", {}
        self._credentials = None
        self._last_request = self._its_reply = b""
        try:
            session.account = self._server._log_in(credentials, session)
        except LoginRefused as why:
            log.warning("%s: login refused: %s", self._who(), why)
            self._splitter.terminator = None
            self._strike()
        else:
            log.info("%s: logged in", self._who())
            self._credentials = credentials
            self._strikes = 0
            self._active_at = self.loop.time()
            self._use(session.account.codec)
        self._watch_clock()
        return session.account is not None

    def _use(self, codec: Codec) -> None:
        self._codec = codec
        self._splitter.terminator = codec.terminator

    def _strike(self) -> None:
        self._strikes += 1
        self._finishing |= self._strikes >= self._server.limits.login_attempts

    def _watch_clock(self) -> None:
        """One timer, set again only when it fires, costs a busy connection nothing."""
        if self._timer is not None:
            self._timer.cancel()
        limits = self._server.limits
        allowed = limits.idle_timeout if self.session.account else limits.login_timeout
        left = self._active_at + allowed - self.loop.time()
        if self._busy and self.session.account:
            left = allowed
        if left > 0:
            self._timer = self.loop.call_later(left, self._watch_clock)
        else:
            why = "idle" if self.session.account else "not logged in"
            log.info("%s: closed, %s after %g s", self._who(), why, allowed)
            self._finishing = True
            self._timer = self.loop.call_later(0, self._drain)

    def _cut_off(self, why: str) -> None:
        log.warning("%s: closed, since %s", self._who(), why)
        self._splitter.clear()
        self.close()

    def _who(self) -> str:
        session = self.session
        return f"{session.account.name if session.account else 'client'} at {session.host}"
