"""Who is calling. Secrets are compared in constant time, and each kind opens only its own door."""

from __future__ import annotations

import hashlib
import hmac
import time
from collections.abc import Mapping

from attrs import frozen

from gateway.config.model import CentralSettings, Config

TOKEN_SECONDS = 599


def same(given: str, secret: str) -> bool:
    """The time taken depends on the length of the second argument alone: the caller's own."""
    return hmac.compare_digest(
        secret.encode(errors="surrogatepass"), given.encode(errors="surrogatepass")
    )


def staff_member(config: Config, secret: str) -> str | None:
    matches = [name for name, known in config.staff.tokens.items() if same(secret, known)]
    return matches[0] if matches else None


def scsb_institutions(config: Config, key: str) -> tuple[str, ...] | None:
    """The ILSs that this key may use, or None if it is not a key."""
    if not config.scsb:
        return None
    opens = [tuple(config.ils) for known in config.scsb.api_keys if same(key, known)]
    opens += [each.institutions for each in config.scsb.limited_keys if same(key, each.key)]
    return opens[0] if opens else None


def central_with(config: Config, key: str, secret: str) -> CentralSettings | None:
    matches = [c for c in config.central.values() if same(key, c.key) & same(secret, c.secret)]
    return matches[0] if matches else None


@frozen(repr=False)
class Signer:
    """Tokens that prove themselves, so every daemon accepts them and none is stored.

    The holder's own secret is part of what is signed: changing it ends their tokens.
    """

    key: bytes

    def issue(self, purpose: str, name: str, secret: str, seconds: float) -> str:
        claim = f"{name.encode().hex()}.{int(time.time() + seconds) + 1}"
        return f"{claim}.{self.sign(purpose, claim, secret)}"

    def holder(self, purpose: str, token: str, secrets: Mapping[str, str]) -> str | None:
        """The name in a genuine, unexpired token."""
        try:
            encoded, expiry, signature = token.split(".")
            name = bytes.fromhex(encoded).decode()
            expected = self.sign(purpose, f"{encoded}.{expiry}", secrets[name])
            genuine = hmac.compare_digest(signature.encode(), expected.encode())
            return name if genuine and int(expiry) > time.time() else None
        except (ValueError, KeyError):
            return None

    def sign(self, *parts: str) -> str:
        return hashlib.blake2b("\0".join(parts).encode(), key=self.key, digest_size=24).hexdigest()
