"""The geometry of a column chart. Across, it is in per cent, so that it fits any page."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

_TOP, _FLOOR = 22, 182  # in pixels, as text does not shrink with the page
_MOST_LABELS = 6  # on a phone. A wide page shows twice as many
_FILLED = 0.8  # of a month's width


class Column(NamedTuple):
    series: str
    month: date
    value: float
    x: float
    y: float
    width: float
    height: float


class Label(NamedTuple):
    x: float
    month: date
    year: bool  # it is named too
    spare: bool  # a narrow page leaves it out


class Chart(NamedTuple):
    columns: list[Column]
    labels: list[Label]
    rules: list[tuple[float, float]]  # the value, and its y
    floor: int = _FLOOR


def columns(
    months: Sequence[date], series: Mapping[str, Sequence[float | None]], top: float | None = None
) -> Chart:
    """One group of columns for each month. `top` fixes the scale."""
    highest = max((value or 0 for values in series.values() for value in values), default=0)
    step = top / 4 if top else _round_step(highest / 4)
    count = 4 if top else max(1, math.ceil(highest / step))
    pixels, slot = (_FLOOR - _TOP) / (count * step), 100 / len(months)
    width = slot * _FILLED / max(len(series), 1)
    drawn = [
        Column(
            name,
            month,
            value,
            x=round(slot * (place + (1 - _FILLED) / 2) + width * order, 3),
            y=round(_FLOOR - value * pixels, 1),
            width=round(width * 0.9, 3),
            height=round(value * pixels, 1),
        )
        for order, (name, values) in enumerate(series.items())
        for place, (month, value) in enumerate(zip(months, values, strict=True))
        if value
    ]
    rules = [(n * step, round(_FLOOR - n * step * pixels, 1)) for n in range(count + 1)]
    return Chart(drawn, _labels(months, slot), rules)


def _round_step(least: float) -> float:
    """1, 2, 5, 10, 20 and so on."""
    power: int = 10 ** math.floor(math.log10(max(least, 1)))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


def _labels(months: Sequence[date], slot: float) -> list[Label]:
    labels, year = [], 0
    places = range(0, len(months), math.ceil(len(months) / (2 * _MOST_LABELS)))
    for number, place in enumerate(places):
        month, spare = months[place], len(places) > _MOST_LABELS and number % 2 == 1
        labels.append(Label(round(slot * (place + 0.5), 3), month, month.year != year, spare))
        year = year if spare else month.year
    return labels
