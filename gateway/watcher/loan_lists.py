"""Proxy patrons' lists of loans, read once in a round and not once for each book.

A kept list only spares a question whose answer would change nothing. It never proves a return.
"""

from __future__ import annotations

import time
from typing import NamedTuple

from gateway.ils.interface import Call, Ils
from storage.labels import plain

_LONG = 500  # loans; reading more than these for each returned book would stall the watcher


class _Kept(NamedTuple):
    at: float
    barcodes: frozenset[str] | None  # None if the back end is asked book by book
    useless: bool = False


class LoanLists:
    def __init__(self) -> None:
        self._kept: dict[str, _Kept] = {}

    async def had(self, ils: Ils, call: Call, patron: str, item: str) -> bool:
        """Whether asking again now would be of no use."""
        kept = await self._list(ils, call, patron)
        return kept.useless or plain(item) in (kept.barcodes or ())

    async def is_long(self, ils: Ils, call: Call, patron: str) -> bool:
        return len((await self._list(ils, call, patron)).barcodes or ()) > _LONG

    def proves_nothing(self, patron: str) -> None:
        """This list is of titles, or is cut short."""
        if patron in self._kept:
            self._kept[patron] = self._kept[patron]._replace(useless=True)

    async def _list(self, ils: Ils, call: Call, patron: str) -> _Kept:
        kept = self._kept.get(patron)
        if kept is None or time.time() >= kept.at + ils.settings.watch_interval:
            began = time.time()
            barcodes = await ils.loans_of(call, patron)
            listed = None if barcodes is None else frozenset(map(plain, barcodes))
            kept = self._kept[patron] = _Kept(began, listed)
        return kept
