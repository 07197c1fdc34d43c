"""Prometheus metrics. Labels hold routes and system names, never a patron or an item."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from gateway.ils.interface import NotSent, Refused

_BUCKETS = (0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 10, 30)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"gateway_{name}", meaning, labels, registry=registry)

        def timer(name: str, meaning: str, *labels: str) -> Histogram:
            return Histogram(
                f"gateway_{name}", meaning, labels, registry=registry, buckets=_BUCKETS
            )

        # Finding a series by its labels costs more than updating it.
        self.request = cache(timer("http_request_seconds", "HTTP calls", "route", "status").labels)
        self._ils = cache(
            timer("ils_call_seconds", "ILS operations", "ils", "operation", "outcome").labels
        )
        self.kiosk_request = cache(
            Counter("gateway_kiosk_requests", "Kiosk calls", ["command"], registry=registry).labels
        )
        self.up = gauge("up", "1 if the last contact with this system worked", "system")
        self.pool = gauge("ils_connections", "Connections open or in use; callers", "ils", "use")
        self.calls_left = gauge("ils_calls_left", "Calls remaining in the day's quota", "ils")
        self.queued = gauge("queue_depth", "Transactions whose next job is in this lane", "lane")
        self.queue_age = gauge("queue_age_seconds", "Age of the job at the lane's front", "lane")
        self.watch_lag = gauge("watch_lag_seconds", "Age of the most overdue look", "ils")
        self.attention = gauge("attention", "Transactions that need staff")
        self.placeholders = gauge("placeholders_free", "Placeholder items not in use", "central")

    @contextmanager
    def ils_call(self, ils: str, operation: str) -> Iterator[None]:
        began, outcome = time.perf_counter(), "unknown"
        try:
            yield
            outcome = "done"
        except (Refused, NotSent) as error:
            outcome = "refused" if isinstance(error, Refused) else "not_sent"
            raise
        finally:
            self._ils(ils, operation, outcome).observe(time.perf_counter() - began)
