"""What the index keeps about a transaction for reports and statistics."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

from attrs import frozen

from storage.records import Transaction


class Figures(NamedTuple):
    """Of one request, or of many."""

    requests: int = 0
    filled: int = 0
    unfilled: int = 0
    arrived: int = 0
    seconds: int = 0  # from request to arrival, over those that arrived

    def plus(self, other: Figures, times: int = 1) -> Figures:
        return Figures(*(mine + times * theirs for mine, theirs in zip(self, other, strict=True)))


class Count(NamedTuple):
    day: str  # of the request, as 2026-03-14
    kind: str
    partner: str
    figures: Figures


@frozen
class Summary:
    reports: Mapping[str, int]  # each with the moment that its wait is counted from
    count: Count | None


# The rules of circulation are above the store, so whoever calls it brings them.
Summarize = Callable[[Transaction], Summary]
