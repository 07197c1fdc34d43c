"""Each ILS write: how to make it, and how to find out whether a lost one happened."""

from __future__ import annotations

import asyncio
from abc import ABC, abstractmethod
from contextlib import suppress
from datetime import datetime
from typing import ClassVar

from attrs import evolve, frozen

from gateway.circulation.vocabulary import StepKind, local_day
from gateway.ils.interface import (
    NOT_ON_LOAN,
    ON_LOAN,
    Answer,
    Call,
    Hold,
    Ils,
    IlsError,
    NoSuchHold,
    NotOnLoan,
    Refused,
    Status,
    Unsupported,
)
from gateway.watcher.looking import ils_hold
from storage.records import Job

ALREADY_EXISTS = "Item Barcode already Exist"  # SCSB's callers look for these words
_REREADS = 3


@frozen
class Proof:
    """What a look showed. `happened` is None when it showed neither."""

    happened: bool | None
    answer: Answer | None = None
    # The evidence is a listed hold, which another transaction's hold would explain as well.
    listed: bool = False


@frozen
class Step(ABC):
    ils: Ils
    call: Call
    job: Job

    wording: ClassVar[str]  # completes "Please ..."

    @abstractmethod
    async def run(self) -> Answer: ...

    async def look(self) -> Proof:
        return Proof(None)

    @property
    def hold(self) -> Hold:
        assert self.job.hold
        return ils_hold(self.job.hold, self.ils)

    @property
    def item(self) -> str:
        return str(self.job.args["item"])

    @property
    def patron(self) -> str:
        return str(self.job.args.get("patron") or "")

    async def _is_listed(self) -> bool | None:
        """A list that changes while it is read proves nothing, and a proxy patron's often does."""
        settings = self.ils.settings
        listed = await self.ils.has_hold(self.call, self.hold)
        for _ in range(_REREADS if settings.abilities.lists_holds else 0):
            if listed is not None:
                break
            await asyncio.sleep(settings.timeout / 10)
            listed = await self.ils.has_hold(self.call, self.hold)
        return listed


class PlaceHold(Step):
    wording = "place a hold on item {item} for patron {patron}"

    async def run(self) -> Answer:
        return await self.ils.place_hold(self.call, self.hold)

    async def look(self) -> Proof:
        listed = await self._is_listed()
        return Proof(listed, listed=bool(listed))


class CancelHold(Step):
    wording = "cancel the hold on item {item} for patron {patron}"

    async def run(self) -> Answer:
        return await self.ils.cancel_hold(self.call, self.hold)

    async def look(self) -> Proof:
        listed = await self._is_listed()
        return Proof(None if listed is None else not listed, listed=bool(listed))


class CheckOut(Step):
    wording = "check item {item} out to patron {patron}"

    async def run(self) -> Answer:
        try:
            return await self.ils.check_out(self.call, self.patron, self.item)
        except Refused:
            # Staff may have made this very loan in the ILS a moment ago.
            if not self.job.waited and (proof := await self.look()).happened and proof.answer:
                return proof.answer
            raise

    async def look(self) -> Proof:
        item = await self.ils.item(self.call, self.item)
        if item is None or item.status in NOT_ON_LOAN:
            return Proof(False)
        if item.status in ON_LOAN and await self.ils.has_loan(self.call, self.patron, self.item):
            return Proof(True, Answer(due=item.due, fields=item.fields))
        return Proof(None)


class CheckIn(Step):
    wording = "check item {item} in"

    async def run(self) -> Answer:
        if await self._is_lent_to_another():
            raise Refused("It has come back, and is on loan to another patron")
        return await self.ils.check_in(self.call, self.item)

    async def _is_lent_to_another(self) -> bool:
        """Our own book may have been returned and lent again since the watcher last looked."""
        if not (known := self.job.args.get("before")):
            return False
        item, settings = await self.ils.item(self.call, self.item), self.ils.settings
        if not (item and item.status in ON_LOAN and item.due):
            return False
        moved = local_day(item.due.timestamp(), settings) != local_day(known, settings)
        return moved and await self.ils.has_loan(self.call, self.patron, self.item) is False

    async def look(self) -> Proof:
        item = await self.ils.item(self.call, self.item)
        if item is None or item.status in NOT_ON_LOAN:
            return Proof(item is not None)
        if item.status not in ON_LOAN:
            return Proof(None)
        # Sending it again must not end a loan that somebody else has begun since.
        same_loan = self.job.waited or await self.ils.has_loan(self.call, self.patron, self.item)
        return Proof(False if same_loan else None)


class Renew(Step):
    wording = "renew item {item} for patron {patron}{until}"

    async def run(self) -> Answer:
        due = self.job.args.get("due")
        wish = datetime.fromtimestamp(due, self.ils.settings.timezone) if due else None
        answer = await self.ils.renew(self.call, self.patron, self.item, wish)
        if answer.due is None:
            with suppress(IlsError):  # the renewal stands even if its date cannot be learnt
                item = await self.ils.item(self.call, self.item)
                return evolve(answer, due=item.due if item else None)
        return answer

    async def look(self) -> Proof:
        item = await self.ils.item(self.call, self.item)
        before, wanted = self.job.args.get("before"), self.job.args.get("due")
        if not (item and item.status in ON_LOAN and item.due and before):
            return Proof(None)
        now, was = (local_day(due, self.ils.settings) for due in (item.due.timestamp(), before))
        if now != was or (wanted and now >= local_day(wanted, self.ils.settings)):
            return Proof(True, Answer(due=item.due))
        return Proof(False)


class Recall(Step):
    wording = "recall item {item}{until}"

    async def run(self) -> Answer:
        if not self.hold.patron:
            raise Unsupported("A recall needs a proxy patron to ask for it")
        return await self.ils.recall(self.call, self.hold)

    async def look(self) -> Proof:
        # Not every list shows recalls, so a missing one proves nothing.
        return Proof(await self.ils.has_hold(self.call, self.hold) or None, listed=True)


class ClaimReturned(Step):
    wording = "mark item {item} as claimed returned"

    async def run(self) -> Answer:
        item = await self.ils.item(self.call, self.item)
        if item and item.status == Status.CLAIMED_RETURNED:
            return item
        raise Unsupported(f"{self.ils.settings.name} has no call for this")


class CreateRecord(Step):
    wording = "create a temporary record with the barcode {item}"

    async def run(self) -> Answer:
        # Asked here, where no other request for this barcode can be running.
        if known := await self.ils.item(self.call, self.item):
            return evolve(known, message=ALREADY_EXISTS)
        args = self.job.args
        return await self.ils.create_record(
            self.call, self.patron, self.item, args["title"], args.get("author", "")
        )

    async def look(self) -> Proof:
        item = await self.ils.item(self.call, self.item)
        # Sierra makes a record in two steps, and indexes its barcode later.
        absent = None if self.ils.settings.kind == "sierra" else False
        return Proof(True, item) if item else Proof(absent)


STEPS: dict[str, type[Step]] = {
    StepKind.HOLD: PlaceHold,
    StepKind.CANCEL_HOLD: CancelHold,
    StepKind.CHECKOUT: CheckOut,
    StepKind.CHECKIN: CheckIn,
    StepKind.RENEW: Renew,
    StepKind.RECALL: Recall,
    StepKind.CLAIM_RETURNED: ClaimReturned,
    StepKind.CREATE_RECORD: CreateRecord,
}

# For a transaction of ours, these refusals leave the ILS as we wanted it.
AS_GOOD_AS_DONE = (NotOnLoan, NoSuchHold)
