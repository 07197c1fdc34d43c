"""What every kind of step has in common. A job is one step that is still to be done.

A step's class tells its whole story, in the order in which it is asked:

1. `is_needed`: is there still anything to do?
2. `send`: do it. `explain` finds out why the ILS said no, and `settle` what became of a lost write.
3. `done`, `refused` or `looked`: what the outcome means for the transaction.

The second group talks to other systems. The others run inside a unit of work, and do no I/O.
"""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import ClassVar

from attrs import frozen
from msgspec.structs import replace

from gateway.circulation import evidence, refusals
from gateway.circulation.activity import Activity
from gateway.circulation.dates import local_day
from gateway.circulation.look import Look
from gateway.circulation.machines import find_rule
from gateway.circulation.refusals import AccountRefused
from gateway.circulation.transitions import allows, fire
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import ITEM, Cause, Event, StepKind
from gateway.config.model import Config, IlsSettings
from gateway.ils.interface import Answer, Call, Ils, Item, Refused, Unsupported
from gateway.services import Services
from gateway.watcher.looking import look
from storage import queries
from storage.records import Job, Transaction


@frozen
class Proof:
    """What a look showed about a lost write. `happened` is None when it showed neither."""

    happened: bool | None
    answer: Answer | None = None


@frozen
class Needless:
    """There was nothing left to do."""


# A `Look` in place of an answer: what the ILS showed kept the step from writing.
Outcome = Answer | Proof | Look | Needless | Exception


@frozen
class Link:
    """The way to the other systems, for one try."""

    services: Services
    call: Call
    ils_name: str

    @property
    def ils(self) -> Ils:
        return self.services.backends[self.ils_name]

    async def item(self, barcode: str) -> Item | None:
        """Also None if this back end cannot look items up."""
        with suppress(Refused):
            return await self.ils.item(self.call, barcode)
        return None


class Step(ABC):
    kind: ClassVar[StepKind]
    wording: ClassVar[str]  # completes "Please ..."
    # A step that is failing is dropped when staff ask for one of these, which would wait behind it.
    gives_way_to: ClassVar[tuple[StepKind, ...]] = ()
    can_be_done_by_hand: ClassVar[bool] = True  # by staff, if this ILS lacks the operation
    denial: ClassVar[int | None] = None  # the flag in a patron's status that forbids it

    def __init__(self, config: Config, txn: Transaction, job: Job) -> None:
        self.config = config
        self.txn = txn
        self.job = job

    @property
    def settings(self) -> IlsSettings:
        return self.config.ils[self.txn.ils]

    @property
    def item(self) -> str:
        return self.job.hold.item if self.job.hold else self.job.args.item

    @property
    def patron(self) -> str:
        return self.job.hold.patron if self.job.hold else self.job.args.patron

    @property
    def uses_proxy(self) -> bool:
        """Whether the patron is our own account, and not a reader."""
        return self.txn.type == ITEM and self.denial is not None

    @property
    def has_waited(self) -> bool:
        """Then whoever asked for it may no longer have the book in hand."""
        return bool(self.job.attempts) or time.time() > self.job.queued_at + self.settings.timeout

    def describe(self) -> str:
        due = self.job.args.due
        until = f" (due {local_day(due, self.settings)})" if due else ""
        return self.wording.format(
            item=self.item, patron=self.patron, until=until, name=self.job.args.name
        )

    # Whether it is still needed

    def prepare(self) -> bool:
        """Fill in the job from the transaction as it stands. False if there is nothing to do."""
        job = self.job
        if job.then and not find_rule(self.config, self.txn, job.then.event):
            return False
        if job.error and not job.then and any(map(self._gives_way_to, self.txn.jobs)):
            return False
        return job.waited or self.is_needed()

    def _gives_way_to(self, other: Job) -> bool:
        return other.kind in self.gives_way_to and bool(other.then or other.args.by_staff)

    def is_needed(self) -> bool:
        """By default, as long as the transaction has an item and a patron."""
        txn = self.txn
        self.job.args = replace(self.job.args, item=txn.item or "", patron=txn.patron or "")
        return bool(txn.item and txn.patron)

    # How it is sent, and how a lost reply is settled

    async def attempt(self, link: Link) -> Outcome:
        if self.job.unknown:
            return await self.settle(link)
        try:
            return await self.send(link)
        except Refused as refusal:
            if self.job.waited or isinstance(refusal, Unsupported):
                raise
            with suppress(Refused):  # a question that this back end cannot put
                if explanation := await self.explain(link, refusal):
                    return explanation
            raise

    @abstractmethod
    async def send(self, link: Link) -> Outcome: ...

    async def explain(self, link: Link, refusal: Refused) -> Outcome | None:
        """A truer outcome than this refusal, if the ILS shows one."""
        if self.job.then or not self.uses_proxy or self.denial is None:
            return None
        if refusals.blames_the_account(str(refusal)):
            return AccountRefused(str(refusal).rstrip(". "))
        patron = await link.ils.patron(link.call, self.patron)
        fault = refusals.fault_of_account(patron, self.denial, time.time())
        return AccountRefused(fault) if fault else None

    async def settle(self, link: Link) -> Outcome:
        return Proof(None)

    async def others(self, link: Link) -> list[Transaction]:
        """The other live transactions on this item, in this ILS."""
        live = await link.services.store.read(queries.live, [self.item])
        return [txn for txn in live if txn.id != self.txn.id and txn.ils == self.txn.ils]

    async def loan_is_over(self, link: Link) -> Look | None:
        """The evidence, if the loan that this step is about has ended without our knowing."""
        found = await look(link.ils, link.call, self.txn)
        return found if found.lent is False or found.shows_a_return else None

    # What its outcome means

    def done(self, update: TransactionUpdate, answer: Answer) -> None:
        self.carry_out_intent(update)

    def activity(self, answer: Answer, now: float) -> Activity | None:
        """What the write is to other transactions on the same item."""
        return None

    def counts_as_done(self, update: TransactionUpdate, refusal: Exception) -> bool:
        """Whether this refusal leaves the ILS as we wanted it."""
        return False

    def refused(self, update: TransactionUpdate, refusal: Exception) -> None:
        update.log(f"{self.kind} refused", str(refusal))
        self.ask_about(update, refusal)

    def looked(self, update: TransactionUpdate, found: Look) -> None:
        if not evidence.apply(update, found):
            self.put_back(update)
        else:
            update.exchanges = found.exchanges
            update.log(f"{self.kind} dropped", "The ILS showed that it was no longer right")

    def carry_out_intent(self, update: TransactionUpdate) -> bool:
        """Fire the event that staff asked for. False if there is none, or it was overtaken."""
        intent = self.job.then
        if not (intent and allows(update, intent.event)):
            return False
        fire(update, Event(intent.event), intent.fields, intent.by)
        return True

    def ask_about(self, update: TransactionUpdate, refusal: Exception, advice: str = "") -> None:
        advice = advice or "Mend the cause and retry, or do it by hand and say that it happened."
        text = f"The ILS refused to {self.describe()}: {str(refusal).rstrip('. ')}. {advice}"
        update.hand_to_staff(Cause.REFUSED, text, replace(self.job, sent=False, error=""))

    def put_back(self, update: TransactionUpdate, delay: float = 0) -> None:
        """Nothing happened, and it goes first again."""
        job = self.job
        job.sent, job.unknown, job.due = False, False, update.now + delay
        update.txn.jobs.insert(0, job)

    def retry(self, update: TransactionUpdate) -> None:
        """Staff hand it back. They may have done something in the ILS, so it counts as waited."""
        update.txn.jobs.append(self.afresh(update))

    def afresh(self, update: TransactionUpdate) -> Job:
        now = update.now
        job = replace(self.job, sent=False, unknown=False, error="", refusals=0)
        return replace(job, attempts=1, due=now, queued_at=now)

    @property
    def needs_their_word(self) -> bool:
        """Whether staff must say that it happened, since the central would be told so."""
        return self.job.then is not None
