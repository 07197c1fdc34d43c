"""The running gateway, without its listeners: the one place where its parts are put together."""

from __future__ import annotations

import asyncio
import contextvars
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Self

import structlog

from gateway.central.client import CONNECTIONS
from gateway.circulation.vocabulary import central_lane, ils_lane
from gateway.config.credentials import Signer
from gateway.config.model import Config
from gateway.direct.admission import Direct
from gateway.health import housekeeping, retention
from gateway.host import systemd
from gateway.innreach.catalogue.sender import Sender
from gateway.jobs.lanes import Lane, release_leases
from gateway.jobs.runner import Runner
from gateway.services import Services
from gateway.staff.reports import indexing
from gateway.watcher import new_labels
from gateway.watcher.rounds import Watcher
from storage import queries
from storage.database import Database
from storage.errors import StoreError
from storage.opening import todays_format
from storage.repository import Repository
from storage.states import State
from storage.store import Store

log = structlog.get_logger()


def _upgrade(config: Config, database: Database) -> None:
    if (found := database.format()) not in (None, todays_format()):
        log.info("migrating the store", old_format=found, new_format=todays_format())
    database.migrate()
    indexing.build(config, database)


class Gateway:
    def __init__(self, services: Services, signer: Signer) -> None:
        self.services = services
        self.signer = signer
        self._runner = Runner(services)
        self.direct = Direct(services, self._runner.run)
        self._indexer = indexing.Indexer(services)
        self._lanes: dict[str, Lane] = {}
        self._senders: dict[str, Sender] = {}
        self._backlog: dict[str, int] = {}
        self._chores: dict[str, asyncio.Task[None]] = {}
        services.store.on_commit = self._committed

    @classmethod
    async def start(cls, config: Config) -> Self:
        """Migrate the store and start working. Raises `StoreError`."""
        database = Database(config.storage.url)
        try:
            database.claim_for_daemon()
            await systemd.without_start_limit(partial(_upgrade, config, database))
            with database.reading() as connection:
                signer = Signer(queries.signing_key(connection))
        except StoreError:
            database.close()
            raise
        gateway = cls(Services(config, Store(database)), signer)
        if database.path:
            with suppress(StoreError):  # start even on a full disk: the leases run out anyway
                await gateway.services.store.write(release_leases)
        gateway._start_workers()
        return gateway

    @property
    def config(self) -> Config:
        return self.services.config

    def reconfigure(self, config: Config) -> None:
        self.services.configure(config)
        self._start_workers()

    def is_backlogged(self, ils: str) -> bool:
        """Whether to turn new requests for this ILS away."""
        return self._backlog.get(ils, 0) >= self.config.jobs.max_backlog

    async def stop(self) -> None:
        """Let running jobs finish. The rest stay in the store for the next start."""
        await asyncio.gather(*(lane.stop() for lane in self._lanes.values()))
        await self._runner.stop()
        for task in self._chores.values():
            task.cancel()
        await asyncio.wait(self._chores.values())
        await asyncio.gather(*(sender.stop() for sender in self._senders.values()))
        await self.services.close()

    def _start_workers(self) -> None:
        services = self.services
        # More jobs than connections, so that the next is ready while the last is being stored.
        slots = {ils_lane(name): 4 * ils.connections for name, ils in services.config.ils.items()}
        slots |= {central_lane(name): CONNECTIONS for name in services.config.central}
        for name in slots.keys() - self._lanes.keys():
            self._lanes[name] = Lane(services, self._runner, name)
        for name, lane in self._lanes.items():
            lane.slots = slots.get(name, 0)
        self._repeat("leases", self._runner.renew_leases, lambda: services.config.jobs.lease / 4)
        self._repeat("backlog", self._count_backlog)
        self._repeat("store", partial(housekeeping.check_store, services))
        self._repeat(
            "labels", partial(new_labels.follow_imports, services), lambda: new_labels.PAUSE
        )
        self._repeat("index", self._indexer.catch_up)
        self._repeat("index sweep", self._indexer.sweep)
        self._repeat("erasure", partial(retention.erase_patrons, services))
        self._repeat("trimming", partial(retention.trim_old_history, services), lambda: 60)
        self._repeat("unknown ids", partial(retention.forget_unknown_ids, services), lambda: 60)
        deletion = partial(retention.delete_old_transactions, services)
        self._repeat("deletion", deletion, partial(retention.between_deletions, services))
        self._repeat(
            "placeholders", partial(housekeeping.resume_waiting_for_placeholders, services)
        )
        if earlier := self._chores.pop("stranded", None):
            earlier.cancel()  # so that new settings are judged at once
        self._repeat("stranded", partial(housekeeping.report_stranded, services), lambda: 3600)
        for name, ils in services.config.ils.items():
            pause = partial(min, ils.watch_interval or 1, 1)
            self._repeat(f"watcher {name}", Watcher(services, name).watch, pause)
        for name, central in services.config.central.items():
            if central.catalogue and name not in self._senders:
                self._senders[name] = Sender(services, name)
                self._repeat(f"catalogue {name}", self._senders[name].step, lambda: 0)

    def _repeat(
        self,
        name: str,
        chore: Callable[[], Awaitable[None]],
        pause: Callable[[], float] = lambda: 1,
    ) -> None:
        async def forever() -> None:
            complained = 0.0
            while True:
                try:
                    await chore()
                except StoreError as error:
                    if time.time() > complained + 60:
                        complained = time.time()
                        log.error("chore is waiting for the store", chore=name, error=str(error))
                except Exception:
                    log.exception("chore crashed", chore=name)
                await asyncio.sleep(pause())

        if name not in self._chores:
            self._chores[name] = asyncio.create_task(forever(), context=contextvars.Context())

    async def _count_backlog(self) -> None:
        for name in self.config.ils:
            backlog = await self.services.store.scan(queries.backlog, ils_lane(name))
            self._backlog[name] = backlog.transactions

    def _committed(self, repository: Repository) -> None:
        for txn in repository.changed:
            for job in txn.next_jobs:
                if not job.lease and (lane := self._lanes.get(job.lane)):
                    lane.wake(job.due)
        # A line's note may name a patron, so it stays in the store.
        for txn, line in repository.lines:
            about = {"source": txn.source, "tracking_id": txn.tracking_id, "state": line.state}
            if line.event == "attention":
                log.warning(line.event, causes=[task.cause for task in txn.tasks], **about)
            elif line.event.endswith(" delayed"):  # a refusal is in the ILS's words, not ours
                errors = (job.error for job in txn.next_jobs if job.error and not job.refusals)
                log.warning(line.event, error=next(errors, "refused"), **about)
            elif line.state != State.PENDING:  # its result follows within moments, and says it all
                log.info(line.event, by=line.by, **about)
