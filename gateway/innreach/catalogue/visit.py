"""One visit to a bib: the calls that make the central's copy of it and its items equal ours."""

from __future__ import annotations

import time
from collections.abc import Awaitable, Sequence

import orjson
import structlog

from gateway.central.client import CentralRefused
from gateway.central.contribution import Absent, Contribution, OnAnotherBib
from gateway.innreach.catalogue import offer
from storage.catalogue.queue import NEVER, Bib, Item
from storage.catalogue.schema import ELSEWHERE, UNKNOWN, digest

log = structlog.get_logger()

BATCH = 100
# A new bib may not be usable for an hour, so a refusal is tried again after 2 s, 8 s, … 9 hours.
_TRIES = 9
_WHILE_REQUESTED = 60  # seconds between looks at a withdrawn item that is still in a request


class Visit:
    """It changes `bib` as the central answers, and leaves in it only the items to be stored."""

    def __init__(self, bib: Bib, ils: str) -> None:
        self.bib = bib
        self._offered = offered = offer.offered_items(bib, ils)
        self._digests = {
            id: digest(orjson.dumps(info, option=orjson.OPT_SORT_KEYS))
            for id, info in offered.items()
        }
        self._wanted = f"{bib.digest} {min(len(offered), offer.MAX_COUNT)}" if offered else None
        self._is_new = bib.sent in (None, UNKNOWN)
        self._postponed = any(item.withdrawn and item.id in offered for item in bib.items)
        self._refused = False
        self.was_answered = False  # and so the central is up
        self.sends_bib = bib.sent != self._wanted
        differing = [item for item in bib.items if item.sent != self._digests.get(item.id)]
        for item in bib.items:
            if item.sent == self._digests.get(item.id) and (item.refusal or item.withdrawn):
                item.refusal = None
                differing.append(item)
        bib.items = differing
        bib.next_visit = bib.queued  # unless it comes to an end

    @property
    def sends_items(self) -> list[str]:
        """The items about which the central may be told, or may draw conclusions."""
        waiting = self._offered if self._is_new else ()
        return [item.id for item in self._differing() if item.id not in waiting]

    async def run(self, central: Contribution) -> None:
        """Raises `CentralUnavailable`."""
        bib = self.bib
        for item in self._differing():
            # A bib's deletion takes its own items with it.
            if item.sent == ELSEWHERE or (self._offered and item.id not in self._offered):
                await self._attempt([item], central.delete_item(item.id), None)
        if not self.sends_bib:
            bib.refusal = None
        elif self._offered:
            info = offer.bib_info(bib.id, bib.marc, len(self._offered))
            await self._attempt([bib], central.put_bib(info), self._wanted)
        elif await self._attempt([bib], central.delete_bib(bib.id), None):
            for item in bib.items:
                if item.sent != ELSEWHERE:
                    item.sent = item.refusal = None
        to_put = [i for i in self._differing() if i.id in self._offered and i.sent != ELSEWHERE]
        if not self._is_new:
            for start in range(0, len(to_put), BATCH):
                await self._put_items(central, to_put[start : start + BATCH])
        self._plan_the_next_visit(items_wait=self._is_new and bool(to_put))

    def _differing(self) -> list[Item]:
        return [item for item in self.bib.items if item.sent != self._digests.get(item.id)]

    async def _put_items(
        self, central: Contribution, items: list[Item], may_delete: bool = True
    ) -> None:
        """One bad item fails its whole batch, so a refused batch is halved until it is found."""
        try:
            await self._call(
                items, central.put_items(self.bib.id, [self._offered[i.id] for i in items])
            )
        except Absent as refusal:  # the bib is not usable yet, or the central has lost it
            self._note(items, refusal)
            if self.bib.attempts:
                self.bib.sent = UNKNOWN
        except CentralRefused as refusal:
            if half := len(items) // 2:
                await self._put_items(central, items[:half])
                await self._put_items(central, items[half:])
            elif not (may_delete and isinstance(refusal, OnAnotherBib)):
                self._note(items, refusal)
            elif await self._attempt(items, central.delete_item(items[0].id), None):
                await self._put_items(central, items, may_delete=False)
        else:
            for item in items:
                item.sent, item.refusal = self._digests[item.id], None

    async def _attempt(
        self, records: Sequence[Bib | Item], call: Awaitable[None], sent: str | None
    ) -> bool:
        try:
            await self._call(records, call)
        except CentralRefused as refusal:
            self._note(records, refusal)
            return False
        for record in records:
            record.sent, record.refusal = sent, None
        return True

    async def _call(self, records: Sequence[Bib | Item], call: Awaitable[None]) -> None:
        """Only a refusal shows that the central still has what it had."""
        before = [record.sent for record in records]
        for record in records:
            record.sent = ELSEWHERE if record.sent == ELSEWHERE else UNKNOWN
        try:
            await call
        except CentralRefused:
            self.was_answered = True
            for record, sent in zip(records, before, strict=True):
                record.sent = sent
            raise
        self.was_answered = True

    def _note(self, records: Sequence[Bib | Item], refusal: CentralRefused) -> None:
        self._refused = True
        if not self.bib.attempts:
            log.warning("contribution refused", bib=self.bib.id, error=str(refusal))
        for record in records:
            record.refusal = str(refusal)

    def _plan_the_next_visit(self, items_wait: bool) -> None:
        bib, now = self.bib, time.time()
        bib.attempts = bib.attempts + self._refused if self._refused or items_wait else 0
        if bib.attempts:
            bib.next_visit = now + 4**bib.attempts / 2 if bib.attempts < _TRIES else NEVER
        elif items_wait:  # behind every bib that waits now
            bib.next_visit = now
        else:
            bib.next_visit = now + _WHILE_REQUESTED if self._postponed else None
