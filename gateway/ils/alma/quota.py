"""Alma's limits on calls, which all of an institution's applications share."""

import asyncio
import time
from collections.abc import Mapping

from gateway.ils.web.login import Pause

_DAY = 86400
_READING_LASTS = 3600
_PAUSES = (1, 2, 4, 8, 16, 32, 60)


class Quota:
    """Spaces our calls out, and remembers how many Alma says are left for the day."""

    def __init__(self, calls_per_second: float, reserve: int) -> None:
        self._gap = 1 / calls_per_second
        self._reserve = reserve
        self._queue = asyncio.Lock()
        self._next_call = 0.0
        self._left: int | None = None
        self._read_at = 0.0
        # When the day's calls come back is unconfirmed, so we keep asking, but seldom.
        self._spent = Pause(_PAUSES)

    @property
    def left(self) -> int | None:
        """None until Alma has told us today."""
        return self._left if self._read_at // _DAY == time.time() // _DAY else None

    def is_low(self) -> bool:
        """An old reading does not count: only another call can show that the quota is back."""
        fresh = time.time() - self._read_at < _READING_LASTS
        return fresh and self.left is not None and self.left < self._reserve

    async def wait(self) -> None:
        """Wait until the next call may go. Raises `NotSent` while the day's calls are spent."""
        async with self._queue:
            self._spent.check()
            while (early := self._next_call - time.monotonic()) > 0:
                await asyncio.sleep(early)
            self._next_call = time.monotonic() + self._gap

    def read(self, headers: Mapping[str, str]) -> None:
        left = headers.get("X-Exl-Api-Remaining", "").strip()
        if left.isdecimal() and len(left) < 16:
            self._left, self._read_at = int(left), time.time()
            if self._left:
                self._spent.accepted()

    def too_fast(self) -> None:
        self._next_call = max(self._next_call, time.monotonic() + 1)

    def spent(self, cause: str) -> None:
        self._left, self._read_at = 0, time.time()
        self._spent.refused(cause)
