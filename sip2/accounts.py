"""Who may log in to a server."""

import hmac
import time
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field

from .codec import Codec

_WINDOW = 60  # seconds over which failed logins are counted
_MOST_TRACKED = 10_000

# A 93, or the two lines of a telnet-style login. Only the account knows how to read the bytes.
Credentials = bytes | tuple[bytes, bytes]


@dataclass(frozen=True)
class Account:
    """A client's login, and how that client writes SIP2."""

    name: str
    password: str = field(repr=False)
    _: KW_ONLY
    codec: Codec = field(default_factory=Codec)
    require_tls: bool = False


class LoginRefused(Exception):
    """Its text is for the log. What was typed as a name may be a password, so it is left out."""

    def __init__(self, why: str, guessed: str | None = None) -> None:
        super().__init__(why)
        self.guessed = guessed  # the account whose password was wrong


class Accounts:
    def __init__(self, accounts: Iterable[Account]) -> None:
        self._by_name: dict[str, Account] = {}
        for account in accounts:
            if account.name in self._by_name:
                raise ValueError(f"two accounts are named {account.name!r}")
            self._by_name[account.name] = account
        self._codecs = list(dict.fromkeys(account.codec for account in self._by_name.values()))

    def find(self, credentials: Credentials, secure: bool) -> Account:
        """The account that this logs in to, or else `LoginRefused`."""
        for codec in self._codecs:
            user, password = _read(credentials, codec)
            account = self._by_name.get(user)
            if account is None or account.codec != codec:
                continue
            if account.require_tls and not secure:
                raise LoginRefused(f"{user} must connect with TLS")
            if not hmac.compare_digest(password.encode(), account.password.encode()):
                raise LoginRefused(f"wrong password for {user}", guessed=user)
            return account
        raise LoginRefused("no account has that name, with that delimiter and encoding")


def _read(credentials: Credentials, codec: Codec) -> tuple[str, str]:
    if isinstance(credentials, bytes):
        login = codec.decode(credentials)
        return login.get("CN", ""), login.get("CO", "")
    user, password = credentials
    return user.decode(codec.encoding, "replace"), password.decode(codec.encoding, "replace")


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
