"""How the gateway stands, for the console, /readyz and /metrics."""

from __future__ import annotations

import time
from typing import Literal

from attrs import frozen
from prometheus_client import generate_latest

from gateway.circulation.urgency import Rank
from gateway.circulation.vocabulary import central_lane, ils_lane
from gateway.config.model import CentralSettings
from gateway.ils.interface import Health
from gateway.services import Services
from storage import queries
from storage.errors import StoreError
from storage.labels import plain


@frozen(kw_only=True)
class System:
    kind: Literal["ils", "central"]
    name: str
    lane: str
    up: bool | None  # None before this daemon's first contact
    detail: str
    queued: int
    queue_age: float
    pool: Health | None = None
    watched: bool = True  # False while the watcher rests to spare a quota
    free_placeholders: int | None = None  # None if it has none, or uses temporary records


async def systems(services: Services) -> list[System]:
    found = []
    for name, backend in list(services.backends.items()):
        health = backend.health()
        queued, age = await _queue(services, lane := ils_lane(name))
        found.append(
            System(
                kind="ils",
                name=name,
                lane=lane,
                up=health.up,
                detail=health.detail,
                queued=queued,
                queue_age=age,
                pool=health,
                watched=backend.may_watch(),
            )
        )
    for name, client in list(services.centrals.items()):
        queued, age = await _queue(services, lane := central_lane(name))
        central = client.settings
        uses_them = central.placeholder_items and not central.temporary_records
        free = await free_placeholders(services, central) if uses_them else None
        found.append(
            System(
                kind="central",
                name=name,
                lane=lane,
                up=client.up,
                detail=client.detail,
                queued=queued,
                queue_age=age,
                free_placeholders=free,
            )
        )
    return found


async def free_placeholders(services: Services, central: CentralSettings) -> int:
    in_use = await services.store.read(queries.placeholders_in_use, central.ils)
    return len(set(map(plain, central.placeholder_items)) - in_use)


async def metrics_page(services: Services) -> bytes:
    metrics = services.metrics
    try:
        metrics.attention.set(await services.store.scan(queries.attention_count))
        found = await systems(services)
        queues = metrics.queued, metrics.queue_age, metrics.watch_lag
        for gauge in (metrics.up, *queues, metrics.pool, metrics.calls_left, metrics.placeholders):
            gauge.clear()  # or a system that a reload removed would keep its alert on for good
        for system in found:
            if system.up is not None:
                metrics.up.labels(system.lane).set(system.up)
            metrics.queued.labels(system.lane).set(system.queued)
            metrics.queue_age.labels(system.lane).set(system.queue_age)
            for use in ("open", "in_use", "waiting") if system.pool else ():
                metrics.pool.labels(system.name, use).set(getattr(system.pool, use))
            if system.pool and system.pool.calls_left is not None:
                metrics.calls_left.labels(system.name).set(system.pool.calls_left)
            if system.free_placeholders is not None:
                metrics.placeholders.labels(system.name).set(system.free_placeholders)
        for name, ils in services.config.ils.items():
            due = await services.store.scan(queries.longest_unwatched, name, list(map(int, Rank)))
            lag = time.time() - due if due and ils.watch_interval else 0
            metrics.watch_lag.labels(name).set(max(lag, 0))
        metrics.up.labels("store").set(not await services.store.probe())
    except StoreError:
        metrics.up.labels("store").set(0)
    return generate_latest(metrics.registry)


async def _queue(services: Services, lane: str) -> tuple[int, float]:
    backlog = await services.store.scan(queries.backlog, lane)
    return backlog.transactions, max(time.time() - backlog.oldest, 0) if backlog.oldest else 0
