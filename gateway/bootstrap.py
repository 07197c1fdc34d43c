"""The running gateway, without its listeners: the one place where its parts are put together."""

from __future__ import annotations

import asyncio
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
from gateway.health.chores import Chores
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

# Background work that needs only the services, and the seconds between its runs.
_CHORES: dict[str, tuple[Callable[[Services], Awaitable[None]], float]] = {
    "store": (housekeeping.check_store, 1),
    "labels": (new_labels.follow_imports, new_labels.PAUSE),
    "placeholders": (housekeeping.resume_waiting_for_placeholders, 1),
    "stranded": (housekeeping.report_stranded, 3600),
    "erasure": (retention.erase_patrons, 1),
    "trimming": (retention.trim_old_history, 60),
    "unknown ids": (retention.forget_unknown_ids, 60),
}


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
        self._chores = Chores()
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
        await self._chores.stop()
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
        self._start_chores()

    def _start_chores(self) -> None:
        services, repeat = self.services, self._chores.repeat
        repeat("leases", self._runner.renew_leases, lambda: services.config.jobs.lease / 4)
        repeat("backlog", self._count_backlog)
        repeat("index", self._indexer.catch_up)
        repeat("index sweep", self._indexer.sweep)
        self._chores.cancel("stranded")  # so that new settings are judged at once
        for name, (chore, pause) in _CHORES.items():
            repeat(name, partial(chore, services), pause)
        deletion = partial(retention.delete_old_transactions, services)
        repeat("deletion", deletion, partial(retention.between_deletions, services))
        for name, ils in services.config.ils.items():
            pause = min(ils.watch_interval or 1, 1)
            repeat(f"watcher {name}", Watcher(services, name).watch, pause)
        for name, central in services.config.central.items():
            if central.catalogue and name not in self._senders:
                self._senders[name] = Sender(services, name)
                repeat(f"catalogue {name}", self._senders[name].step, 0)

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
