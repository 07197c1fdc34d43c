"""Run one leased job: mark it as sent, do it, and store what came of it."""

from __future__ import annotations

import asyncio
import secrets
import time
from collections.abc import Callable

import structlog
from attrs import frozen

from gateway.central.client import CentralRefused, CentralUnavailable
from gateway.circulation.change import Change, Work
from gateway.circulation.terms import Exchanges, Kind
from gateway.core import Core
from gateway.ils.base import Answer, Call, IlsError, NotSent
from gateway.jobs import plan, results
from gateway.jobs.probe import probe
from gateway.jobs.results import Checked, Outcome, Skipped
from gateway.jobs.steps import STEPS
from storage.errors import StoreError
from storage.records import Job, Key, Transaction
from storage.unit import Needs, Unit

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


def lease(job: Job, until: float) -> None:
    job.lease, job.due = secrets.token_hex(8), until


def _holds(txn: Transaction | None, token: str | None) -> bool:
    """The fence: every write about a running job first checks that its lease is still ours."""
    return bool(txn and txn.jobs and txn.jobs[0].lease == token)


class Runner:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._leases: dict[str, tuple[Key, float]] = {}  # of running jobs, with when they began
        self._tasks: set[asyncio.Task[object]] = set()

    async def run(self, txn: Transaction) -> Finished:
        """Run the transaction's first job, which the caller has leased."""
        job = txn.jobs[0]
        assert job.lease
        self._leases[job.lease] = txn.key, time.monotonic()
        call = Call(urgent=bool(job.then) or (job.waited and not job.unknown))
        call.before_write = lambda: self._mark_sent(txn, job)
        outcome = await self._attempt(txn, job, call)
        exchanges = tuple(call.exchanges)
        stored = await self._store(txn, job, outcome, exchanges)
        if not stored:
            task = asyncio.create_task(self._store_later(txn, job, outcome, exchanges))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
        return Finished(outcome, exchanges, stored)

    async def renew_leases(self) -> None:
        """Keep the jobs that this daemon is still working on from being taken over."""
        length = self._core.config.jobs.lease
        old = time.monotonic() - length / 4
        held = {token: key for token, (key, since) in self._leases.items() if since < old}

        def renew(unit: Unit) -> None:
            for token, key in held.items():
                if (txn := unit.get(key)) and _holds(txn, token):
                    txn.jobs[0].due = unit.now + length

        if held:
            await self._core.store.write(renew, Needs(keys=tuple(held.values())))

    async def stop(self) -> None:
        """Results that still cannot be stored are left to the look that follows a crash."""
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=2)
        for task in self._tasks:
            task.cancel()

    async def _attempt(self, txn: Transaction, job: Job, call: Call) -> Outcome:
        try:
            if job.kind == Kind.TELL:
                central = self._core.centrals[txn.source]
                await central.tell(job.args["name"], txn.tracking_id, job.args["body"], call)
                return Answer()
            if not (job.unknown or plan.prepare(self._core.config, txn, job)):
                return Skipped()
            with self._core.metrics.ils_call(txn.ils, Kind.LOOK if job.unknown else job.kind):
                return await self._ask_ils(txn, job, call)
        except _Needless:
            return Skipped()
        except (StoreError, _Withdrawn) as error:
            return NotSent(f"Not sent to the ILS: {error}")
        except (IlsError, CentralRefused, CentralUnavailable) as error:
            return error
        except Exception as error:
            log.exception("job crashed", tracking_id=txn.tracking_id, job=job.kind)
            return error

    async def _ask_ils(self, txn: Transaction, job: Job, call: Call) -> Outcome:
        ils = self._core.backends[txn.ils]
        if job.kind == Kind.LOOK:
            return await probe(ils, call, txn)
        if job.kind == Kind.CHECK_BARCODE:
            assert txn.barcode
            return Checked(txn.barcode, await ils.item(call, txn.barcode) is not None)
        step = STEPS[job.kind](ils, call, job)
        return await (step.look() if job.unknown else step.run())

    async def _mark_sent(self, claimed: Transaction, running: Job) -> None:
        config = self._core.config

        def mark(unit: Unit) -> None:
            txn = unit.get(claimed.key)
            if not (txn and _holds(txn, running.lease)):
                raise _Withdrawn("the request was withdrawn")
            job = txn.jobs[0]
            if not plan.prepare(config, txn, job):
                raise _Needless
            job.hold, job.args = running.hold, running.args  # exactly what goes out
            job.sent, job.due = True, unit.now + config.jobs.lease

        began = time.monotonic()
        await self._core.store.write(mark, Needs(keys=(claimed.key,)))
        if time.monotonic() - began >= config.jobs.lease:
            # After such a pause another daemon may have looked, found nothing, and sent it.
            raise _Withdrawn("the lease ran out first")

    async def _store(
        self, txn: Transaction, job: Job, outcome: Outcome, exchanges: Exchanges
    ) -> bool:
        """False if the store is down."""

        def recording(outcome: Outcome) -> Callable[[Work], None]:
            def record(work: Work) -> None:
                change: Change | None = work.get(txn.key)
                if change and _holds(change.txn, job.lease):
                    change.txn.jobs[0].hold, change.txn.jobs[0].args = job.hold, job.args
                    change.exchanges = exchanges
                    results.record(change, outcome)

            return record

        alone = job.kind in (Kind.HOLD, Kind.TELL) and not job.unknown
        needs = Needs((txn.key,), () if alone or not txn.item else (txn.item,))
        try:
            try:
                await self._core.change(recording(outcome), needs)
            except StoreError:
                raise
            except Exception as error:
                log.exception("job's result crashed", tracking_id=txn.tracking_id, job=job.kind)
                await self._core.change(recording(error), needs)
        except StoreError:
            return False
        except BaseException:
            del self._leases[str(job.lease)]
            raise
        del self._leases[str(job.lease)]
        return True

    async def _store_later(
        self, txn: Transaction, job: Job, outcome: Outcome, exchanges: Exchanges
    ) -> None:
        """What the ILS said is worth keeping until the store is back: it spares staff a doubt."""
        while not await self._store(txn, job, outcome, exchanges):
            await asyncio.sleep(0.5)
