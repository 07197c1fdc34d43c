"""Signing in to an ILS over HTTP: one token for all callers, and a pause after a refusal."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import TypeVar

from gateway.ils.interface import Call, NotSent

_T = TypeVar("_T")


class LoginRefused(NotSent):
    """The ILS rejects our key or password. `WebClient` then leaves it alone for a while."""


class TokenRejected(NotSent):
    """The ILS did nothing, because it no longer accepts the token."""


class Pause:
    """Keeps a wrong password from being tried for each request, which could lock the account."""

    def __init__(self, lengths: Sequence[float]) -> None:
        self._lengths = lengths
        self._refusals = 0
        self._until = 0.0
        self._cause = ""

    def check(self) -> None:
        if time.monotonic() < self._until:
            raise NotSent(self._cause)

    def refused(self, cause: str) -> None:
        now = time.monotonic()
        if now >= self._until:  # refusals that were in flight together count once
            length = self._lengths[min(self._refusals, len(self._lengths) - 1)]
            self._until, self._cause, self._refusals = now + length, cause, self._refusals + 1

    def accepted(self) -> None:
        self._refusals = 0


class Token:
    """`sign_in` returns a token, and the `time.monotonic()` at which to get the next."""

    def __init__(
        self, timeout: float, sign_in: Callable[[Call], Awaitable[tuple[str, float]]]
    ) -> None:
        self._timeout = timeout
        self._sign_in = sign_in
        self._value = ""
        self._renew_at = 0.0
        self._signing_in = asyncio.Lock()

    async def use(self, call: Call, send: Callable[[Call, str], Awaitable[_T]]) -> _T:
        """Send with the token, and once more with a new one if `send` raises `TokenRejected`."""
        token = await self._current(call)
        try:
            return await send(call, token)
        except TokenRejected:
            if token == self._value:
                self._renew_at = 0.0
            # The ILS did not act, so even a write can go again. It has been announced already.
            return await send(call.announced(), await self._current(call))

    async def renew(self, call: Call) -> None:
        """Sign in now, as a probe must."""
        self._renew_at = 0.0
        await self._current(call)

    async def _current(self, call: Call) -> str:
        try:
            async with asyncio.timeout(self._timeout):
                await self._signing_in.acquire()
        except TimeoutError:
            raise NotSent("ILS Connection Failed: the ILS issued no token in time") from None
        try:
            if time.monotonic() >= self._renew_at:
                self._value, self._renew_at = await self._sign_in(call)
            return self._value
        finally:
            self._signing_in.release()
