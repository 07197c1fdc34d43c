"""Ways to make a sandbox system misbehave.

Every system has a `fault` attribute: a callable that is given each request. It returns None for
normal service, or one of the faults below. It may instead return an awaitable, which holds the
request back before it is acted on, and whose result may in turn be a fault.
"""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from inspect import isawaitable
from typing import Any, TypeVar

from attrs import field, frozen

_Request = TypeVar("_Request")


@frozen
class DropBefore:
    """Cut the connection without acting."""


@frozen
class DropAfter:
    """Act, then cut the connection without replying."""


@frozen
class Late:
    """Act at once, and reply after a while."""

    seconds: float


@frozen
class Rubbish:
    """Act, then reply with junk."""

    data: bytes = b"\x7f\xfe<<< segmentation fault >>>\r"


@frozen
class Reply:
    """Send this in place of the real answer, without acting unless `act` is set.

    Over HTTP, bytes go out as they are and any other body as JSON. Over SIP2 only `body`
    counts: it is the raw frame, terminator included.
    """

    status: int = 200
    body: Any = b""
    headers: Mapping[str, str] = field(factory=dict)
    act: bool = False


Fault = DropBefore | DropAfter | Late | Rubbish | Reply
Verdict = Fault | Awaitable[object] | None
Hook = Callable[[_Request], Verdict]


class Gate:
    """Holds requests back. A hook returns `gate.wait()`; the test awaits `reached`, then opens."""

    def __init__(self) -> None:
        self._reached = asyncio.Event()
        self._opened = asyncio.Event()
        self._fault: Fault | None = None

    async def wait(self) -> Fault | None:
        self._reached.set()
        await self._opened.wait()
        return self._fault

    async def reached(self) -> None:
        """Return once a request has arrived at the gate."""
        await self._reached.wait()

    def open(self, fault: Fault | None = None) -> None:
        """Let requests through, to meet `fault` if one is given."""
        self._fault = fault
        self._opened.set()


def once(
    verdict: Fault | Gate, when: Callable[[_Request], object] = lambda _: True
) -> Hook[_Request]:
    """A hook that strikes only the first request for which `when` is true."""
    pending = [verdict]

    def hook(request: _Request) -> Verdict:
        if not (pending and when(request)):
            return None
        pending.clear()
        return verdict.wait() if isinstance(verdict, Gate) else verdict

    return hook


async def settle(verdict: Verdict) -> Fault | None:
    """Wait at the gate, if the hook returned one."""
    result = await verdict if isawaitable(verdict) else verdict
    return result if isinstance(result, Fault) else None


def acts(fault: Fault | None) -> bool:
    """Whether a request that meets this fault still takes effect."""
    return fault.act if isinstance(fault, Reply) else not isinstance(fault, DropBefore)
