"""What a server's handler knows about a client, and what the client is allowed."""

from dataclasses import dataclass, field
from typing import Any

from .accounts import Account


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Past any of these, the server closes the connection. Times are in seconds."""

    max_connections: int = 2000
    max_frame: int = 8192
    max_pipelined: int = 32_768
    """Bytes that were sent ahead and wait for their turn."""
    idle_timeout: float = 3600
    login_timeout: float = 30
    login_attempts: int = 3
    """On one connection. Any other request before the login, except 99, uses one up."""
    failed_logins_per_minute: int = 30
    """From one address, for one account. After that even the right password is refused."""
    replay_window: float = 5
    """For so long after a reply, the same numbered frame is a resend, and gets it again."""


@dataclass(eq=False)
class Session:
    """One client's connection."""

    host: str
    port: int
    secure: bool
    account: Account | None = None
    """None before the login, when only 99 reaches the handler."""
    location: str = ""
    """The CP of the login."""
    state: dict[str, Any] = field(default_factory=dict, repr=False)
    """The handler's own. Each login starts with an empty one."""
    replayable: bool = field(default=True, repr=False)
    """A handler clears this if it did nothing about the request, so that a resend is a new try."""
