"""What every part of the running gateway shares: settings, the store, and the other systems."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import TypeVar

import structlog
from attrs import evolve

from gateway.central.client import CentralClient
from gateway.circulation import consequences
from gateway.circulation.update import Movement, UnitOfWork
from gateway.circulation.vocabulary import GATEWAY
from gateway.config.model import Config
from gateway.host.metrics import Metrics
from gateway.ils.interface import Ils
from gateway.ils.kinds import make_backend
from gateway.ils.stored_ids import StoredIds
from storage.errors import StoreError
from storage.repository import ReadSet
from storage.store import Store

T = TypeVar("T")
log = structlog.get_logger()


class Services:
    """Look `config`, `backends` and `centrals` up at each use: a reload replaces them."""

    def __init__(self, config: Config, store: Store) -> None:
        self.config = config
        self.store = store
        self.metrics = Metrics()
        self.backends: dict[str, Ils] = {}
        self.centrals: dict[str, CentralClient] = {}
        self._in_passing: set[asyncio.Task[None]] = set()
        self._agency_names: dict[str, Mapping[str, str]] = {}
        self._retired: dict[Ils | CentralClient, asyncio.Task[None]] = {}
        self.configure(config)

    def update(
        self, rules: Callable[[UnitOfWork], T], read_set: ReadSet, by: str = GATEWAY
    ) -> Awaitable[T]:
        """Apply circulation rules in one database transaction."""
        return self.store.write(partial(consequences.apply, self.config, by, rules), read_set)

    def saw_in_passing(self, movement: Movement) -> None:
        """For an item that is in no transaction. Nobody waits for this to be stored."""

        async def store() -> None:
            try:
                await self.update(lambda work: work.saw(*movement), ReadSet())
            except StoreError as error:
                log.warning("an item's new status was not stored", error=str(error))

        self._in_passing.add(task := asyncio.create_task(store()))
        task.add_done_callback(self._in_passing.discard)

    def configure(self, config: Config) -> None:
        """Connections whose settings did not change are kept."""
        backends = {
            name: old
            if (old := self.backends.get(name)) and old.settings == settings
            else make_backend(settings, StoredIds(self.store, name))
            for name, settings in config.ils.items()
        }
        centrals = {
            name: client
            if (client := self.centrals.get(name)) and client.settings == central
            else CentralClient(central)
            for name, central in config.central.items()
        }
        before = self._peers()
        self._as_written, self.backends, self.centrals = config, backends, centrals
        self._name_agencies()
        for peer in before - self._peers():
            self._retired[peer] = asyncio.create_task(self._retire(peer))

    def learn_agency_names(self, central: str, names: Mapping[str, str]) -> None:
        """They join the configuration's `agency_names`, which win."""
        self._agency_names[central] = names
        self._name_agencies()

    async def close(self) -> None:
        for task in self._retired.values():
            task.cancel()
        await asyncio.gather(*(peer.close() for peer in self._peers() | set(self._retired)))
        await asyncio.gather(*self._in_passing)
        await self.store.close()

    def _name_agencies(self) -> None:
        named = {
            name: evolve(
                each, agency_names={**self._agency_names.get(name, {}), **each.agency_names}
            )
            for name, each in self._as_written.central.items()
        }
        self.config = evolve(self._as_written, central=named)

    def _peers(self) -> set[Ils | CentralClient]:
        return {*self.backends.values(), *self.centrals.values()}

    async def _retire(self, peer: Ils | CentralClient) -> None:
        # An operation that began with it may still need several exchanges.
        await asyncio.sleep(4 * peer.settings.timeout)
        await peer.close()
        del self._retired[peer]
