"""What can go wrong. No message here holds a field's value, so all are safe to log."""

from typing import Literal


class Sip2Error(Exception):
    """The base of every error in this package."""


class DecodeError(Sip2Error, ValueError):
    """The bytes are not a SIP2 message that we know."""

    def __init__(self, kind: Literal["empty", "not-sip", "unknown-command"], text: str) -> None:
        super().__init__(text)
        self.kind = kind


class FrameTooLongError(Sip2Error):
    """A frame grew past the reader's limit. The stream cannot be read any further."""


class NotSentError(Sip2Error):
    """The server certainly did not act on the request, so it may be tried again."""


class EncodeError(NotSentError, ValueError):
    """A value cannot be written in a frame. Trying again will not help."""


class ConnectError(NotSentError):
    """No connection could be made, or it closed before the request was written."""


class LoginError(NotSentError):
    """The server refused our user name or password."""


class PoolBusyError(NotSentError):
    """Too many callers wait for a connection, or none came free in time."""


class RejectedError(NotSentError):
    """The server answered 96 to every try: it could not read the request, or lacks it."""


class OutcomeUnknownError(Sip2Error):
    """The request was written and the server may have acted. The connection was dropped."""

    sent = b""
    """The request's frame, passwords and all."""


class ReplyTimeoutError(OutcomeUnknownError):
    """No reply came in time."""


class ConnectionLostError(OutcomeUnknownError):
    """The connection was cut before the reply came."""


class BadReplyError(OutcomeUnknownError):
    """What came back was damaged, too long, not SIP2, or the reply to something else."""
