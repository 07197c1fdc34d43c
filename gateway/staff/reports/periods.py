"""The days that staff choose, as moments."""

from __future__ import annotations

from datetime import date, datetime, time, timedelta

from gateway.config.model import Config

EARLIEST, LATEST = date(1970, 1, 2), date(2199, 12, 31)


def day(text: str) -> date:
    """Raises `ValueError`, whose text says what the value must be."""
    try:
        found = datetime.strptime(text, "%Y-%m-%d").date()
    except ValueError:
        raise ValueError("must be a date such as 2026-03-14") from None
    return min(max(found, EARLIEST), LATEST)  # nothing was requested outside these


def today(config: Config) -> date:
    return datetime.now(next(iter(config.ils.values())).timezone).date()


def start_of(config: Config, day: date | None) -> float | None:
    """By the first ILS's clock."""
    zone = next(iter(config.ils.values())).timezone
    return datetime.combine(day, time(), zone).timestamp() if day else None


def end_of(config: Config, day: date | None) -> float | None:
    return start_of(config, day + timedelta(days=1) if day else None)
