"""Run one leased job: mark it as sent, do it, and store what came of it."""

from __future__ import annotations

import asyncio
import time
from contextlib import suppress
from functools import partial

import structlog
from attrs import define, frozen

from gateway.central.client import CentralRefused, CentralUnavailable
from gateway.circulation.relabelling import relabel_job
from gateway.circulation.update import UnitOfWork
from gateway.circulation.vocabulary import Exchanges, StepKind
from gateway.ils.interface import Answer, Call, IlsError, LeaseOver, NotSent, Refused
from gateway.jobs import outcomes
from gateway.jobs.steps import step_for
from gateway.jobs.steps.step import Link, Needless, Outcome
from gateway.services import Services
from storage.errors import StoreError
from storage.records import Job, Key, Transaction
from storage.repository import ReadSet, Repository

log = structlog.get_logger()


class _Withdrawn(Exception):
    """The job is no longer ours to send: it was dropped, or another daemon has taken it."""


class _Overtaken(Exception):
    """Since the job was claimed, events have left it nothing to do."""


@frozen
class Finished:
    outcome: Outcome
    exchanges: Exchanges
    stored: bool


@define
class _Lease:
    key: Key
    until: float  # as last stored


def _leased(txn: Transaction | None, token: str | None) -> Job | None:
    """The fence: every write about a running job first checks that its lease is still ours."""
    return next((job for job in txn.jobs if job.lease == token), None) if txn else None


class Runner:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._leases: dict[str | None, _Lease] = {}  # of running jobs
        self._tasks: set[asyncio.Task[object]] = set()

    async def run(self, txn: Transaction, job: Job) -> Finished:
        """Run a job that the caller has leased."""
        token = job.lease
        lease = self._leases[token] = _Lease(txn.key, job.due)
        call = Call(urgent=bool(job.then) or (job.waited and not job.unknown))
        # A central is told again whenever there is doubt, so its calls need no mark.
        if job.track != "calls" and not job.sent:
            call.before_write = partial(self._mark_sent, lease, txn, job)
        # After a pause, another daemon may have done this job and the next. The wall clock is
        # the one that they go by, and unlike the monotonic one it runs while a machine sleeps.
        call.has_lease = lambda: time.time() < lease.until
        later = None
        try:
            outcome = await self._attempt(txn, job, call)
            exchanges = tuple(call.exchanges)
            try:
                return Finished(outcome, exchanges, await self._store(txn, job, outcome, exchanges))
            except StoreError:
                later = asyncio.create_task(self._store_later(txn, job, outcome, exchanges))
                self._tasks.add(later)
                later.add_done_callback(self._tasks.discard)
                return Finished(outcome, exchanges, stored=False)
        finally:
            if not later:  # also when cancelled, or the lease would be renewed for ever
                del self._leases[token]

    async def renew_leases(self) -> None:
        """Keep the jobs that this daemon is still working on from being taken over."""
        length = self._services.config.jobs.lease
        soon = time.time() + length * 3 / 4
        ageing = {token: lease for token, lease in self._leases.items() if lease.until < soon}

        def renew(repository: Repository) -> list[tuple[_Lease, float]]:
            renewed = []
            for token, lease in ageing.items():
                if job := _leased(repository.get(lease.key), token):
                    job.due = repository.now + length
                    renewed.append((lease, job.due))
            return renewed

        if ageing:
            read_set = ReadSet(keys=tuple(lease.key for lease in ageing.values()))
            for lease, until in await self._services.store.write(renew, read_set):
                lease.until = until

    async def stop(self) -> None:
        """Results that still cannot be stored are left to the look that follows a crash."""
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=2)
        for task in self._tasks:
            task.cancel()

    async def _attempt(self, txn: Transaction, job: Job, call: Call) -> Outcome:
        services = self._services
        step, link = step_for(services.config, txn, job), Link(services, call, txn.ils)
        try:
            if job.track == "calls":
                return await step.attempt(link)
            if not (job.unknown or step.prepare()):
                return Needless()
            with services.metrics.ils_call(txn.ils, StepKind.LOOK if job.unknown else job.kind):
                if isinstance(outcome := await step.attempt(link), Refused):
                    raise outcome  # so that it is counted as one
                return outcome
        except _Overtaken:
            return Needless()
        except (StoreError, _Withdrawn, LeaseOver) as error:
            return NotSent(
                f"Not sent to the {'central' if job.track == 'calls' else 'ILS'}: {error}"
            )
        except (IlsError, CentralRefused, CentralUnavailable) as error:
            return error
        except Exception as error:
            log.exception("job crashed", tracking_id=txn.tracking_id, job=job.kind)
            return error

    async def _mark_sent(self, lease: _Lease, claimed: Transaction, running: Job) -> None:
        """This renews the lease too."""
        config = self._services.config

        def mark(repository: Repository) -> float:
            txn = repository.get(claimed.key)
            if not (txn and (job := _leased(txn, running.lease))):
                raise _Withdrawn("the request was withdrawn")
            if not step_for(config, txn, job).prepare():
                raise _Overtaken
            _note_what_goes_out(txn, job, claimed, running)
            job.sent, job.due = True, repository.now + config.jobs.lease
            return job.due

        lease.until = await self._services.store.write(mark, ReadSet(keys=(claimed.key,)))

    async def _store(
        self, claimed: Transaction, running: Job, outcome: Outcome, exchanges: Exchanges
    ) -> bool:
        """False if the job is no longer ours, or its outcome crashed. Raises `StoreError`."""

        def record(outcome: Outcome, work: UnitOfWork) -> bool:
            update = work.get(claimed.key)
            if not (update and (job := _leased(update.txn, running.lease))):
                return False
            _note_what_goes_out(update.txn, job, claimed, running)
            update.exchanges = exchanges
            outcomes.record(update, job, outcome)
            return True

        alone = running.kind in (StepKind.HOLD, StepKind.TELL) or not claimed.item
        read_set = ReadSet(
            (claimed.key,),
            () if alone else (str(claimed.item),),
            tallies=isinstance(outcome, Refused),
        )
        about = {"tracking_id": claimed.tracking_id, "job": running.kind}
        try:
            stored = await self._services.update(partial(record, outcome), read_set)
        except StoreError:
            raise
        except Exception as error:
            log.exception("job's result crashed", **about)
            await self._services.update(partial(record, error), read_set)
            return False
        if not stored and isinstance(outcome, Answer):
            log.warning("job outlived its lease", **about)
        return stored

    async def _store_later(
        self, txn: Transaction, job: Job, outcome: Outcome, exchanges: Exchanges
    ) -> None:
        """What the ILS said is worth keeping until the store is back: it spares staff a doubt."""
        try:
            while True:
                with suppress(StoreError):
                    await self._store(txn, job, outcome, exchanges)
                    return
                await asyncio.sleep(0.5)
        finally:
            del self._leases[job.lease]


def _note_what_goes_out(txn: Transaction, job: Job, claimed: Transaction, running: Job) -> None:
    """Copy it into the stored job, under any new labels that came while it ran."""
    job.hold, job.args = running.hold, running.args
    if txn.relabelled != claimed.relabelled:
        relabel_job(job, {claimed.patron: txn.patron}, {claimed.item: txn.item})
