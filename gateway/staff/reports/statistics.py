"""A period's figures: in all, by month and by partner."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from functools import cached_property

from attrs import frozen

from gateway.circulation.dates import DAY
from storage.index.reading import Sums
from storage.index.summary import Figures

KINDS = ("lent", "borrowed", "scsb", "vxws", "local")
_ALWAYS = KINDS[:2]


@frozen
class Total:
    figures: Figures

    @property
    def open(self) -> int:
        return self.figures.requests - self.figures.filled - self.figures.unfilled

    @property
    def fill_rate(self) -> float | None:
        """In per cent. A request that may still be filled counts neither for nor against."""
        decided = self.figures.filled + self.figures.unfilled
        return round(100 * self.figures.filled / decided, 1) if decided else None

    @property
    def days(self) -> float | None:
        """The mean, from request to arrival."""
        arrived = self.figures.arrived
        return round(self.figures.seconds / arrived / DAY, 1) if arrived else None


class Group:
    """A month, a partner or the whole period."""

    def __init__(self) -> None:
        self._figures: dict[str, Figures] = {}

    def add(self, kind: str, figures: Figures) -> None:
        self._figures[kind] = self._figures.get(kind, Figures()).plus(figures)

    def of(self, kind: str) -> Total:
        return Total(self._figures.get(kind, Figures()))

    @cached_property
    def all(self) -> Total:
        return Total(Figures(*map(sum, zip(*self._figures.values(), strict=True))))


@frozen
class Statistics:
    kinds: list[str]  # those that the period has
    whole: Group
    months: dict[date, Group]  # every one, in order
    partners: dict[str, Group]  # the busiest first


def arranged(sums: Sums, first: date, last: date) -> Statistics:
    whole, partners = Group(), defaultdict[str, Group](Group)
    months = {month: Group() for month in _months(first, last)}
    for (month, kind), figures in sums.by_month.items():
        months[date.fromisoformat(f"{month}-01")].add(kind, figures)
        whole.add(kind, figures)
    for (partner, kind), figures in sums.by_partner.items():
        if partner:
            partners[partner].add(kind, figures)
    busiest = sorted(partners.items(), key=lambda item: (-item[1].all.figures.requests, item[0]))
    kinds = [kind for kind in KINDS if kind in _ALWAYS or whole.of(kind).figures.requests]
    return Statistics(kinds, whole, months, dict(busiest))


def _months(first: date, last: date) -> Iterable[date]:
    numbers = range(first.year * 12 + first.month - 1, last.year * 12 + last.month)
    return (date(number // 12, number % 12 + 1, 1) for number in numbers)
