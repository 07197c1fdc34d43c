"""A unit of work, and what the rules can do to one transaction within it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from gateway.circulation.vocabulary import (
    D2IR_TYPES,
    Cause,
    Exchanges,
    Rejected,
    StepKind,
    Whereabouts,
    central_lane,
    ils_lane,
)
from gateway.config.model import CentralSettings, Config, IlsSettings
from storage.labels import same
from storage.records import (
    NO_ARGUMENTS,
    Arguments,
    HoldRecord,
    Intent,
    Job,
    Key,
    Line,
    Task,
    Transaction,
)
from storage.repository import Repository


class Movement(NamedTuple):
    """An item was seen to be lent, returned or trapped."""

    ils: str
    barcode: str
    whereabouts: Whereabouts
    due: float | None


class UnitOfWork:
    """What one actor changes in one commit. `consequences.apply` begins and ends it."""

    def __init__(self, repository: Repository, config: Config, by: str) -> None:
        self.repository = repository
        self.config = config
        self.by = by
        self.updates: dict[int, TransactionUpdate] = {}
        self.movements: list[Movement] = []

    def on(self, txn: Transaction) -> TransactionUpdate:
        if txn.id not in self.updates:
            self.updates[txn.id] = TransactionUpdate(self, txn)
        return self.updates[txn.id]

    def get(self, key: Key) -> TransactionUpdate | None:
        txn = self.repository.get(key)
        return self.on(txn) if txn else None

    def same_item(self, ils: str, item: str | None) -> list[Transaction]:
        """Not a borrowed book whose lender's barcode merely equals a local one."""
        live = self.repository.live(ils, item) if item else []
        return [txn for txn in live if same(txn.item, item)]

    def saw(
        self, ils: str, barcode: str, whereabouts: Whereabouts, due: float | None = None
    ) -> None:
        self.movements.append(Movement(ils, barcode, whereabouts, due))


class TransactionUpdate:
    """One transaction, within a unit of work. Only `transitions.fire` sets its state."""

    def __init__(self, work: UnitOfWork, txn: Transaction) -> None:
        self.work = work
        self.txn = txn
        self.now = work.repository.now
        self.barcode_before = txn.barcode
        self.exchanges: Exchanges = ()  # what caused this; the next history line takes it

    def require_ils(self) -> None:
        if self.txn.ils not in self.work.config.ils:
            raise Rejected(f"[ils.{self.txn.ils}] is no longer in the configuration")

    @property
    def ils(self) -> IlsSettings:
        self.require_ils()
        return self.work.config.ils[self.txn.ils]

    @property
    def central(self) -> CentralSettings:
        if self.txn.source not in self.work.config.central:
            raise Rejected(f"[central.{self.txn.source}] is no longer in the configuration")
        return self.work.config.central[self.txn.source]

    def sharing(self) -> list[TransactionUpdate]:
        """The INN-Reach transactions with this one's item and patron, itself included."""
        txn = self.txn
        return [
            self.work.on(other)
            for other in self.work.same_item(txn.ils, txn.item)
            if other.type in D2IR_TYPES and same(other.patron, txn.patron)
        ]

    def log(self, event: str, note: str = "", by: str = "", trace: bool = False) -> None:
        txn = self.txn
        line = Line(self.now, event, by or self.work.by, txn.state, note, self.exchanges, trace)
        self.work.repository.write_history(txn, line)
        self.exchanges, txn.outdating_line = (), txn.lines

    def queue(
        self,
        kind: StepKind,
        args: Arguments = NO_ARGUMENTS,
        hold: HoldRecord | None = None,
        then: Intent | None = None,
    ) -> Job:
        txn = self.txn
        lane = central_lane(txn.source) if kind == StepKind.TELL else ils_lane(txn.ils)
        job = Job(kind, lane, hold, args, then, number=txn.lines, queued_at=self.now, due=self.now)
        txn.jobs.append(job)
        return job

    def queue_question(self, kind: StepKind, delay: float = 0) -> None:
        """Have the ILS asked, without holding up any other job."""
        for job in self.txn.jobs:
            if job.kind == kind and job.aside and not job.lease:
                job.due = max(job.due, self.now + delay)
                return
        job = self.queue(kind)
        job.aside, job.due = True, self.now + delay

    def has_open(self, *kinds: StepKind) -> bool:
        """Whether such a step is still to run, or has been handed to staff."""
        return any(job.kind in kinds for job in self.txn.open_jobs)

    def ask(self, cause: Cause, text: str, subject: str = "") -> None:
        """Ask for attention, unless the same question is already open."""
        if not any(task.text == text for task in self.txn.tasks):
            self._add_task(cause, text, None, subject)

    def hand_to_staff(self, cause: Cause, text: str, job: Job) -> None:
        """The job waits in a task, until staff retry it or say what became of it."""
        self._add_task(cause, text, job, "")
        if self.txn.hold.behind_a_loan:
            self.txn.watch_at = self.now  # see who has the book, before staff can lend it

    def notice(self, cause: Cause, text: str, subject: str = "") -> None:
        """Ask once in this state, so that a resolved question does not come back."""
        subject = subject or cause
        if subject not in self.txn.noticed:
            self.txn.noticed.append(subject)
            self.ask(cause, text, subject=subject)

    def withdraw(self, subject: str) -> None:
        """Take a notice back. If its cause returns, it is raised anew."""
        if subject in self.txn.noticed:
            self.txn.noticed.remove(subject)
        self.drop_tasks(lambda task: task.subject == subject)

    def drop_tasks(self, moot: Callable[[Task], object]) -> None:
        if self.txn.tasks:
            self.txn.tasks = [task for task in self.txn.tasks if not moot(task)]

    def drop_steps(self, *kinds: StepKind) -> None:
        """Take these steps off staff's list: events have overtaken them."""
        self.drop_tasks(lambda task: task.job and task.job.kind in kinds)

    def _add_task(self, cause: Cause, text: str, job: Job | None, subject: str) -> None:
        self.log("attention", text)
        self.txn.tasks.append(Task(self.txn.lines, cause, text, self.now, job, subject))
