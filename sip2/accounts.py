"""Who may log in to a server."""

import hmac
import time
from collections.abc import Iterable
from dataclasses import dataclass, field

from .codec import Codec

_WINDOW = 60  # seconds over which failed logins are counted
_MOST_TRACKED = 10_000


@dataclass(frozen=True)
class Account:
    """A client's login, and how that client writes SIP2."""

    name: str
    password: str = field(repr=False)
    codec: Codec = field(default_factory=Codec)
    require_tls: bool = False


class Credentials:
    """A login, still in bytes: only the account knows its encoding and delimiter."""

    def __init__(self, sent: bytes | tuple[bytes, bytes], *, secure: bool) -> None:
        self._sent = sent  # a 93, or the two lines of a telnet-style login
        self.secure = secure
        self.claimed: str | None = None
        """The account that `find` saw named, whether or not the password was right."""

    def read(self, codec: Codec) -> tuple[str, str]:
        """The user name and password, if the client writes as `codec` does."""
        if isinstance(self._sent, bytes):
            login = codec.decode(self._sent)
            return login.get("CN", ""), login.get("CO", "")
        user, password = self._sent
        return user.decode(codec.encoding, "replace"), password.decode(codec.encoding, "replace")

    def find(self, accounts: Iterable[Account]) -> Account | None:
        """The account that this logs in to. Passwords are compared in constant time."""
        readings: dict[Codec, tuple[str, str]] = {}
        for account in accounts:
            if account.codec not in readings:
                readings[account.codec] = self.read(account.codec)
            user, password = readings[account.codec]
            if user == account.name:
                self.claimed = user
                right = hmac.compare_digest(password.encode(), account.password.encode())
                if right and (self.secure or not account.require_tls):
                    return account
        return None


class FailedLogins:
    """Counts failures by address and account, so that reconnecting buys no more guesses."""

    def __init__(self) -> None:
        self._counts: dict[tuple[str, str], tuple[float, int]] = {}  # since when, how many

    def count(self, host: str, name: str) -> int:
        since, count = self._counts.get((host, name), (0, 0))
        return count if time.monotonic() - since < _WINDOW else 0

    def add(self, host: str, name: str) -> None:
        count = self.count(host, name)
        since = self._counts[host, name][0] if count else time.monotonic()
        self._counts[host, name] = since, count + 1
        if len(self._counts) > _MOST_TRACKED:
            del self._counts[next(iter(self._counts))]
