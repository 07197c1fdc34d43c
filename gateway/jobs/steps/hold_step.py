"""What placing a hold, cancelling one and recalling have in common."""

from __future__ import annotations

import asyncio
import uuid
from collections.abc import Awaitable, Callable

from msgspec.structs import replace

from gateway.ils.interface import Call, Hold
from gateway.jobs.steps.step import Link, Step
from gateway.watcher.looking import ils_hold
from storage.labels import same
from storage.records import HoldRecord

_REREADS = 3
_STALE = "The ILS does not know this {}, so it may have been replaced. Import the {} again"


class HoldStep(Step):
    """Reads `job.hold`."""

    @property
    def hold(self) -> Hold:
        assert self.job.hold
        return ils_hold(self.job.hold, self.settings)

    def give_it_an_id(self) -> None:
        """It is stored when the job is marked as sent, and stays the same on every later try."""
        hold = self.job.hold
        if hold and not hold.request_id and self.settings.abilities.identifies_holds:
            self.job.hold = replace(hold, request_id=str(uuid.uuid4()))

    async def patiently(
        self, link: Link, ask: Callable[[Call, Hold], Awaitable[bool | None]]
    ) -> bool | None:
        """A list that changes while it is read proves nothing, and a proxy patron's often does."""
        listed = await ask(link.call, self.hold)
        for _ in range(_REREADS if link.ils.abilities.lists_holds else 0):
            if listed is not None:
                break
            await asyncio.sleep(self.settings.timeout / 10)
            listed = await ask(link.call, self.hold)
        return listed

    async def is_shared(self, link: Link) -> bool:
        """Whether another transaction's hold would explain a listed one as well.

        Ask after reading the list: a hold is stored as sent before it can be listed.
        """
        return any(
            self.is_same_hold(hold)
            for txn in await self.others(link)
            for hold in (txn.hold.placed, *(job.hold for job in txn.open_jobs if job.sent))
        )

    def is_same_hold(self, hold: HoldRecord | None) -> bool:
        return bool(hold and same(hold.patron, self.patron) and same(hold.item, self.item))

    async def stale_label(self, link: Link) -> str:
        """What to tell staff, if the ILS no longer knows a label that came from an import."""
        wish, ils = self.job.hold and self.job.hold.wish, link.ils
        if not wish:
            return ""
        imported_item = wish.item_id and not same(wish.item_id, self.item)
        if imported_item and await ils.item(link.call, self.item) is None:
            return _STALE.format("barcode", "items")
        imported_card = wish.patron_id and not same(wish.patron_id, self.patron)
        if imported_card and await ils.patron(link.call, self.patron) is None:
            return _STALE.format("card", "patrons")
        return ""

    async def was_placed(self, link: Link) -> bool | None:
        placed = await self.patiently(link, link.ils.hold_was_placed)
        exact = link.ils.abilities.identifies_holds and self.hold.request_id
        return None if placed and not exact and await self.is_shared(link) else placed
