"""Run one leased job: mark it as sent, do it, and store what came of it."""

from __future__ import annotations

import asyncio
import random
import time
from contextlib import suppress
from functools import partial

import structlog
from attrs import define, frozen

from gateway.central.client import CentralRefused, CentralUnavailable
from gateway.circulation.update import UnitOfWork
from gateway.circulation.vocabulary import Exchanges, StepKind
from gateway.ils.interface import Answer, Call, IlsError, NotSent
from gateway.jobs import plan, results
from gateway.jobs.results import Checked, Outcome, Skipped
from gateway.jobs.steps import STEPS
from gateway.services import Services
from gateway.watcher.looking import probe
from storage.errors import StoreError
from storage.records import Job, Key, Transaction
from storage.repository import ReadSet, Repository

log = structlog.get_logger()


class _Withdrawn(Exception):
    """The job is no longer ours to send: it was dropped, or another daemon has taken it."""


class _Needless(Exception):
    """Since the job was claimed, events have left it nothing to do."""


@frozen
class Finished:
    outcome: Outcome
    exchanges: Exchanges
    stored: bool


@define
class _Held:
    key: Key
    until: float  # the end of the lease, as last stored


def lease(job: Job, until: float) -> None:
    # Unique, not secret. `random` needs no system call, and is seeded afresh in a forked process.
    job.lease, job.due = f"{random.getrandbits(96):x}", until


def _holds(txn: Transaction | None, token: str | None) -> bool:
    """The fence: every write about a running job first checks that its lease is still ours."""
    return bool(txn and txn.jobs and txn.jobs[0].lease == token)


class Runner:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._leases: dict[str | None, _Held] = {}  # of running jobs
        self._tasks: set[asyncio.Task[object]] = set()

    async def run(self, txn: Transaction) -> Finished:
        """Run the transaction's first job, which the caller has leased."""
        job = txn.jobs[0]
        assert job.lease
        held = self._leases[job.lease] = _Held(txn.key, job.due)
        call = Call(urgent=bool(job.then) or (job.waited and not job.unknown))
        call.before_write = lambda: self._clear_to_send(held, job)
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
                del self._leases[job.lease]

    async def renew_leases(self) -> None:
        """Keep the jobs that this daemon is still working on from being taken over."""
        length = self._services.config.jobs.lease
        soon = time.time() + length * 3 / 4
        ageing = {token: held for token, held in self._leases.items() if held.until < soon}

        def renew(repository: Repository) -> list[tuple[_Held, float]]:
            renewed = []
            for token, held in ageing.items():
                if (txn := repository.get(held.key)) and _holds(txn, token):
                    txn.jobs[0].due = repository.now + length
                    renewed.append((held, txn.jobs[0].due))
            return renewed

        if ageing:
            read_set = ReadSet(keys=tuple(held.key for held in ageing.values()))
            for held, until in await self._services.store.write(renew, read_set):
                held.until = until

    async def stop(self) -> None:
        """Results that still cannot be stored are left to the look that follows a crash."""
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=2)
        for task in self._tasks:
            task.cancel()

    async def _attempt(self, txn: Transaction, job: Job, call: Call) -> Outcome:
        try:
            if job.kind == StepKind.TELL:
                central = self._services.centrals[txn.source]
                await central.tell(job.args["name"], txn.tracking_id, job.args["body"], call)
                return Answer()
            if not (job.unknown or plan.prepare(self._services.config, txn, job)):
                return Skipped()
            with self._services.metrics.ils_call(
                txn.ils, StepKind.LOOK if job.unknown else job.kind
            ):
                return await self._ask_ils(txn, job, call)
        except _Needless:
            return Skipped()
        except (StoreError, _Withdrawn) as error:
            whom = "central" if job.kind == StepKind.TELL else "ILS"
            return NotSent(f"Not sent to the {whom}: {error}")
        except (IlsError, CentralRefused, CentralUnavailable) as error:
            return error
        except Exception as error:
            log.exception("job crashed", tracking_id=txn.tracking_id, job=job.kind)
            return error

    async def _ask_ils(self, txn: Transaction, job: Job, call: Call) -> Outcome:
        ils = self._services.backends[txn.ils]
        if job.kind == StepKind.LOOK:
            return await probe(ils, call, txn)
        if job.kind == StepKind.CHECK_BARCODE:
            assert txn.barcode
            return Checked(txn.barcode, await ils.item(call, txn.barcode) is not None)
        step = STEPS[job.kind](ils, call, job)
        return await (step.look() if job.unknown else step.run())

    async def _clear_to_send(self, held: _Held, job: Job) -> None:
        # A central is told again whenever there is doubt, so its calls need no mark.
        if job.kind != StepKind.TELL and not job.sent:
            held.until = await self._mark_sent(held.key, job)
        # After a pause, another daemon may have done this job and the next. The wall clock is
        # the one that they go by, and unlike the monotonic one it runs while a machine sleeps.
        if time.time() >= held.until:
            raise _Withdrawn("the lease ran out first")

    async def _mark_sent(self, key: Key, running: Job) -> float:
        """Returns the new end of the lease."""
        config = self._services.config

        def mark(repository: Repository) -> float:
            txn = repository.get(key)
            if not (txn and _holds(txn, running.lease)):
                raise _Withdrawn("the request was withdrawn")
            job = txn.jobs[0]
            if not plan.prepare(config, txn, job):
                raise _Needless
            job.hold, job.args = running.hold, running.args  # exactly what goes out
            job.sent, job.due = True, repository.now + config.jobs.lease
            return job.due

        return await self._services.store.write(mark, ReadSet(keys=(key,)))

    async def _store(
        self, txn: Transaction, job: Job, outcome: Outcome, exchanges: Exchanges
    ) -> bool:
        """False if the job is no longer ours, or its outcome crashed. Raises `StoreError`."""

        def record(outcome: Outcome, work: UnitOfWork) -> bool:
            update = work.get(txn.key)
            if not (update and _holds(update.txn, job.lease)):
                return False
            update.txn.jobs[0].hold, update.txn.jobs[0].args = job.hold, job.args
            update.exchanges = exchanges
            results.record(update, outcome)
            return True

        alone = job.kind in (StepKind.HOLD, StepKind.TELL) and not job.unknown
        read_set = ReadSet((txn.key,), () if alone or not txn.item else (txn.item,))
        try:
            stored = await self._services.update(partial(record, outcome), read_set)
        except StoreError:
            raise
        except Exception as error:
            log.exception("job's result crashed", tracking_id=txn.tracking_id, job=job.kind)
            await self._services.update(partial(record, error), read_set)
            return False
        if not stored and isinstance(outcome, Answer):
            log.warning("job outlived its lease", tracking_id=txn.tracking_id, job=job.kind)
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
