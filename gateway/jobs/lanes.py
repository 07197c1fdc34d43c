"""One queue of jobs for each ILS and each central, so that a dead one slows no other."""

from __future__ import annotations

import asyncio
import contextvars
import time
from contextlib import suppress

import structlog

from gateway.central.client import CentralUnavailable
from gateway.circulation.update import TransactionUpdate, UnitOfWork
from gateway.circulation.vocabulary import GATEWAY
from gateway.ils.interface import NotSent
from gateway.jobs import outcomes
from gateway.jobs.runner import Runner
from gateway.services import Services
from storage.errors import StoreError
from storage.records import Job, Transaction
from storage.repository import Repository

log = structlog.get_logger()

POLL = 1.0  # other daemons queue jobs too, and leases run out, without anyone waking us
_FAILURES_BEFORE_PAUSE = 5


class Lane:
    def __init__(self, services: Services, runner: Runner, name: str) -> None:
        self.slots = 0  # how many jobs may run at once
        self._services = services
        self._runner = runner
        self._name = name
        self._wanted = asyncio.Event()
        self._running: set[asyncio.Task[None]] = set()
        self._more = False  # the last claim may have left due jobs behind
        self._failures = 0  # outages in a row
        self._stopping = False
        self._task = asyncio.create_task(self._serve(), context=contextvars.Context())

    def wake(self, due: float) -> None:
        delay = due - time.time()
        if delay <= 0:
            self._wanted.set()
        elif delay < POLL:
            asyncio.get_running_loop().call_later(delay + 0.002, self._wanted.set)

    async def stop(self) -> None:
        """Claim no more, and let the running jobs finish."""
        self._stopping = True
        self._wanted.set()
        await self._task
        if self._running:
            await asyncio.wait(self._running)

    async def _serve(self) -> None:
        while not self._stopping:
            self._wanted.clear()
            pause = min(POLL, self._services.config.jobs.max_backoff)
            try:
                await self._claim()
            except StoreError:
                await asyncio.sleep(pause)
            except Exception:
                log.exception("claiming jobs crashed", lane=self._name)
                await asyncio.sleep(POLL)
            if self._failures >= _FAILURES_BEFORE_PAUSE:
                await asyncio.sleep(pause)  # or a long backlog would hammer a system that is down
            with suppress(TimeoutError):
                async with asyncio.timeout(pause):
                    await self._wanted.wait()

    async def _claim(self) -> None:
        free = self.slots - len(self._running)
        self._more = True
        if free <= 0:
            return
        config = self._services.config

        def claim(repository: Repository) -> tuple[list[tuple[Transaction, Job]], bool]:
            due = repository.with_due_jobs(self._name, free)
            work = UnitOfWork(repository, config, GATEWAY)
            claimed = [
                (txn, job)
                for txn in due
                for job in txn.next_jobs
                if job.lane == self._name and job.due <= repository.now
                if not job.lease or _take_over(work.on(txn), job)
            ]
            for _, job in claimed:
                job.take_lease(repository.now + config.jobs.lease)
            return claimed, len(due) == free

        claimed, self._more = await self._services.store.write(claim)
        if self._more and not claimed:
            self._wanted.set()
        for txn, job in claimed:
            task = asyncio.create_task(self._run(txn, job))
            self._running.add(task)
            task.add_done_callback(self._finished)

    async def _run(self, txn: Transaction, job: Job) -> None:
        try:
            outcome = (await self._runner.run(txn, job)).outcome
        except Exception:
            log.exception("job could not be recorded", tracking_id=txn.tracking_id)
        else:
            down = isinstance(outcome, NotSent | CentralUnavailable)
            self._failures = self._failures + 1 if down else 0

    def _finished(self, task: asyncio.Task[None]) -> None:
        self._running.discard(task)
        if self._more:
            self._wanted.set()


def release_leases(repository: Repository) -> None:
    """With one daemon to a store, a lease found at the start is a dead process's."""
    for txn in repository.with_leased_jobs(100_000):
        for job in txn.jobs:
            if job.lease:
                job.due = repository.now


def _take_over(update: TransactionUpdate, job: Job) -> bool:
    """Deal with a job whose daemon died. True if it can simply run now."""
    if job.track == "calls":
        job.sent = job.unknown = True  # the central cannot be asked, so it is told again
        return True
    if job.unknown or not (job.sent or job.waited):
        return True
    if job.sent:
        outcomes.lost(update, job, "the gateway stopped while it waited for the ILS")
    else:
        outcomes.record(update, job, NotSent("The gateway stopped before this was sent"))
    return False
