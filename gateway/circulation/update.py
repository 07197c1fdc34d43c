"""The one way in: an event finds its row in a table, which gives the state and the effects."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from gateway.circulation.consequences import tidy
from gateway.circulation.machines import MACHINES, find_rule
from gateway.circulation.vocabulary import (
    Cause,
    Exchanges,
    Fields,
    Occurrence,
    Rejected,
    StepKind,
    WrongState,
    central_lane,
    ils_lane,
)
from gateway.config.model import CentralSettings, Config, IlsSettings
from storage.records import HoldRecord, Intent, Job, Key, Line, Task, Transaction
from storage.repository import Repository

# These describe the state in which they were raised, and end with it.
_PASSING = {Cause.SEND_BACK, Cause.HOLD_GONE, Cause.AMBIGUOUS, Cause.STUCK}


class UnitOfWork:
    """One actor's unit of work, which may change several transactions."""

    def __init__(self, repository: Repository, config: Config, by: str) -> None:
        self.repository = repository
        self.config = config
        self.by = by
        self._changes: dict[int, TransactionUpdate] = {}

    def on(self, txn: Transaction) -> TransactionUpdate:
        return self._changes.setdefault(txn.id, TransactionUpdate(self, txn))

    def get(self, key: Key) -> TransactionUpdate | None:
        txn = self.repository.get(key)
        return self.on(txn) if txn else None

    def finish(self) -> None:
        for change in self._changes.values():
            tidy(change)


class TransactionUpdate:
    """One transaction, within a unit of work."""

    def __init__(self, work: UnitOfWork, txn: Transaction) -> None:
        self.work = work
        self.txn = txn
        self.now = work.repository.now
        self.exchanges: Exchanges = ()  # what caused this; the next history line takes it

    @property
    def ils(self) -> IlsSettings:
        if self.txn.ils not in self.work.config.ils:
            raise Rejected(f"[ils.{self.txn.ils}] is no longer in the configuration")
        return self.work.config.ils[self.txn.ils]

    @property
    def central(self) -> CentralSettings:
        if self.txn.source not in self.work.config.central:
            raise Rejected(f"[central.{self.txn.source}] is no longer in the configuration")
        return self.work.config.central[self.txn.source]

    def allows(self, event: str) -> bool:
        return find_rule(self.work.config, self.txn, event) is not None

    def fire(self, name: str, fields: Fields | None = None, by: str = "", note: str = "") -> None:
        txn = self.txn
        rule = find_rule(self.work.config, txn, name)
        if rule is None:
            raise WrongState(txn.state)
        was_closed = txn.closed
        if rule.to and rule.to != txn.state:
            txn.state, txn.state_at, txn.noticed = rule.to, self.now, []
            txn.reached.setdefault(rule.to, self.now)
            txn.closed = rule.to in MACHINES[txn.type].terminal
            self.drop_tasks(lambda task: task.cause in _PASSING)
        event = Occurrence(name, fields or {}, txn.details, was_closed and not txn.closed)
        txn.details = {**txn.details, **event.fields}
        txn.erased = False  # the event may have named the patron again
        self.log(name, note, by)
        for effect in rule.effects:
            effect(self, event)

    def fire_first(self, *names: str, fields: Fields | None = None) -> bool:
        """Fire the first of these events that the state allows, if any."""
        name = next(filter(self.allows, names), None)
        if name:
            self.fire(name, fields)
        return name is not None

    def log(self, event: str, note: str = "", by: str = "", trace: bool = False) -> None:
        txn = self.txn
        line = Line(self.now, event, by or self.work.by, txn.state, note, self.exchanges, trace)
        self.work.repository.write_history(txn, line)
        self.exchanges = ()

    def queue(
        self,
        kind: StepKind,
        hold: HoldRecord | None = None,
        then: Intent | None = None,
        **args: Any,
    ) -> Job:
        txn = self.txn
        lane = central_lane(txn.source) if kind == StepKind.TELL else ils_lane(txn.ils)
        job = Job(kind, lane, hold, args, then, queued_at=self.now, due=self.now)
        txn.jobs.append(job)
        return job

    def ask(self, cause: Cause, text: str, job: Job | None = None) -> None:
        """Ask for attention, unless the same question is already open."""
        txn = self.txn
        if job or not any(task.text == text for task in txn.tasks):
            self.log("attention", text)
            txn.tasks.append(Task(txn.lines, cause, text, self.now, job))

    def notice(self, cause: Cause, text: str) -> None:
        """Ask once in this state, so that a resolved question does not come back."""
        if cause not in self.txn.noticed:
            self.txn.noticed.append(cause)
            self.ask(cause, text)

    def drop_tasks(self, moot: Callable[[Task], object]) -> None:
        if self.txn.tasks:
            self.txn.tasks = [task for task in self.txn.tasks if not moot(task)]

    def drop_steps(self, *kinds: StepKind) -> None:
        """Take these steps off staff's list: events have overtaken them."""
        self.drop_tasks(lambda task: task.job and task.job.kind in kinds)
