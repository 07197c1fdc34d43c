"""The client's side of the wire: one request, and the rules for what may come back."""

import asyncio
import re
import select
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from twisted.internet import error
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure

from .codec import Codec, FrameSplitter
from .errors import (
    BadReplyError,
    ConnectionLostError,
    DecodeError,
    FrameTooLongError,
    OutcomeUnknownError,
    RejectedError,
    ReplyTimeoutError,
)
from .message import Message, Request
from .messages import AcsResend, AcsStatus, ScResend
from .reactor import Link
from .reader import clean

_RETRIES = 2  # of each kind: our frame again after a 96, and 97 after a bad checksum


class _Pending:
    __slots__ = ("asked_again", "frame", "future", "request", "resent", "sequence")

    def __init__(
        self, request: Request[Any], frame: bytes, sequence: int | None, future: asyncio.Future[Any]
    ) -> None:
        self.request = request
        self.frame = frame
        self.sequence = sequence
        self.future = future
        self.resent = self.asked_again = 0


class ClientLink(Link):
    def __init__(self, codec: Codec, max_reply: int) -> None:
        super().__init__()
        self.codec = codec
        self.status: AcsStatus | None = None
        self.status_is_new = False
        self.error: OutcomeUnknownError | None = None
        self.why_closed = "the server closed the connection"
        self.on_close: Callable[[], None] | None = None
        self.chatty = False  # during a telnet-style login, text that is not SIP2 is expected
        self._splitter = FrameSplitter(codec.terminator, max_reply)
        self._pending: _Pending | None = None
        self._heard: asyncio.Event | None = None  # set up while reading text instead of frames
        self._poll = select.poll()

    def connectionMade(self) -> None:
        super().connectionMade()
        self._poll.register(self.tcp.fileno(), select.POLLIN)

    @property
    def busy(self) -> bool:
        return self._pending is not None

    def usable(self) -> bool:
        """Whether a request could go out, counting news that the loop has not yet seen."""
        if self._pending is None:
            for _ in range(4):  # enough for a stray line feed or a TLS alert, then the close
                if self.closing or not self._poll.poll(0):
                    break
                if self.tcp.doRead():
                    self.abort()
            if len(self._splitter) and not self.chatty and clean(self._splitter.pending):
                self._out_of_step()
        return not self.closing

    async def ask(
        self, request: Request[Any], frame: bytes, sequence: int | None, timeout: float
    ) -> tuple[Any, bytes]:
        """Send a frame, and return the reply with its bytes."""
        if self._pending is not None:
            raise RuntimeError("a SIP2 connection carries one request at a time")
        future: asyncio.Future[tuple[Any, bytes]] = self.loop.create_future()
        pending = self._pending = _Pending(request, frame, sequence, future)
        self.send(frame)
        timer = self.loop.call_later(timeout, self._time_out, pending, timeout)
        try:
            return await future
        finally:
            timer.cancel()
            if self._pending is pending:  # cancelled: the reply must not reach the next request
                self._pending = None
                self.why_closed = "an earlier request on the connection was cancelled"
                self.abort()

    async def read_text(self, until: re.Pattern[bytes], patience: float) -> bytes:
        """Take raw text up to a match, or whatever has come when patience runs out."""
        assert self._heard is not None, "call expect_text first"
        with suppress(TimeoutError):
            async with asyncio.timeout(patience):
                while not self.closing and not until.search(self._splitter.pending[-1024:]):
                    self._heard.clear()
                    await self._heard.wait()
        text = self._splitter.pending
        self._splitter.clear()
        return text

    def expect_text(self, on: bool) -> None:
        self._heard = asyncio.Event() if on else None
        self.chatty |= on

    def dataReceived(self, data: bytes) -> None:
        if self.closing:
            return
        splitter = self._splitter
        splitter.feed(data)
        if self._heard is not None:
            self._heard.set()
            if len(splitter) > splitter.max_size:
                self._fail(BadReplyError("the server's login text has no end"))
            return
        try:
            while len(splitter) and not self.closing and (frame := splitter.next_frame()):
                self._frame_received(frame)
        except FrameTooLongError:
            self._fail(BadReplyError(f"the reply is longer than {splitter.max_size} bytes"))

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if not self.closing and not isinstance(reason.value, error.ConnectionClosed):
            self.why_closed = f"TLS failed: {reason.getErrorMessage()}"
        super().connectionLost(reason)
        if self._pending is not None:
            self._fail(ConnectionLostError(f"{self.why_closed} before it replied"))
        if self._heard is not None:
            self._heard.set()
        if self.on_close is not None:
            self.on_close()

    def _frame_received(self, frame: bytes) -> None:
        pending = self._pending
        try:
            reply = self.codec.decode(frame)
        except DecodeError as problem:
            if problem.kind != "empty" and not self.chatty:
                self._fail(BadReplyError(f"the reply cannot be read: {problem}"))
            return
        if isinstance(reply, AcsStatus) and reply.checksum != "bad":
            self.status, self.status_is_new = reply, True
            if pending is None or pending.request.reply_type is not AcsStatus:
                # The standard says to send the request again, but a write might then run twice.
                return
        if pending is None:
            self._out_of_step()
        else:
            self._reply_received(pending, reply, frame)

    def _reply_received(self, pending: _Pending, reply: Message, frame: bytes) -> None:
        checked = pending.sequence is not None
        if checked and reply.checksum == "bad":
            if pending.asked_again == _RETRIES:
                why = self.codec._why_checksum_fails(frame)
                text = "the reply's checksum is wrong, however often it is sent"
                self._fail(BadReplyError(f"{text}: {why}" if why else text))
            else:
                pending.asked_again += 1
                self.send(self.codec.encode(AcsResend(), checksum=True))
        elif isinstance(reply, ScResend):
            self._resend(pending)
        elif (
            checked
            and reply.sequence not in (pending.sequence, None)
            # Koha and Evergreen relabel the reply that they repeat for a 97 as AY0.
            and not (pending.asked_again and reply.sequence == 0)
        ):
            return  # an echo of some earlier reply; ours may still come
        elif isinstance(reply, pending.request.reply_type):
            self._pending = None
            if not pending.future.done():
                pending.future.set_result((reply, frame))
        else:
            command = pending.request.command
            self._fail(BadReplyError(f"the server answered a {command} with a {reply.command}"))

    def _resend(self, pending: _Pending) -> None:
        if pending.asked_again:
            # Something did come back for the request, so this 96 does not prove that it failed.
            self._fail(BadReplyError("the reply was damaged, and the server could not repeat it"))
        elif pending.resent < _RETRIES and not pending.future.done():
            pending.resent += 1
            self.send(pending.frame)
        else:
            self._pending = None
            why = (
                self.codec._why_checksum_fails(pending.frame)
                or "it lacks that message, or disagrees about checksums"
            )
            text = f"the server keeps answering 96 to a {pending.request.command}: {why}"
            if not pending.future.done():
                pending.future.set_exception(RejectedError(text))

    def _time_out(self, pending: _Pending, timeout: float) -> None:
        if self._pending is pending:
            command = pending.request.command
            self._fail(ReplyTimeoutError(f"no reply to a {command} within {timeout:g} s"))

    def _out_of_step(self) -> None:
        self._fail(BadReplyError("the server sent something that was not asked for"))

    def _fail(self, problem: OutcomeUnknownError) -> None:
        pending, self._pending = self._pending, None
        self.error = problem
        self.why_closed = str(problem)
        self.abort()
        if pending is not None and not pending.future.done():
            pending.future.set_exception(problem)
