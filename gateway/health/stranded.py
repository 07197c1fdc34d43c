"""Transactions that cannot go on, because their ILS or central was renamed or removed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from gateway.config.model import Config

_NOT_CENTRALS = ("scsb", "vxws")


def stranded(config: Config, unfinished: Iterable[tuple[str, str, int]]) -> list[str]:
    """A sentence for each table that the configuration lacks. See `queries.unfinished`."""
    counts: Counter[str] = Counter()
    for ils, source, count in unfinished:
        if ils not in config.ils:
            counts[f"ils.{ils}"] += count
        if source not in (*_NOT_CENTRALS, *config.central):
            counts[f"central.{source}"] += count
    return [
        f"[{table}] is not in the configuration, and {count} unfinished transaction(s) wait for it."
        " Put it back under that name until they have ended"
        for table, count in sorted(counts.items())
    ]
