"""Due dates and expiry dates, across the clocks of two libraries."""

from __future__ import annotations

from datetime import datetime

from dateutil.relativedelta import relativedelta

from gateway.config.model import IlsSettings

DAY = 86400
LAST_SECOND = 253_402_000_000  # late in the year 9999, in any time zone


def local_day(moment: float, ils: IlsSettings) -> str:
    """One ILS's dates are compared by its calendar day: its messages disagree on the hour."""
    return datetime.fromtimestamp(_on_calendar(moment), ils.timezone).date().isoformat()


def same_date(one: float, other: float, ils: IlsSettings) -> bool:
    """Two libraries mean the same date if they are less than a day apart."""
    return abs(one - other) < DAY or local_day(one, ils) == local_day(other, ils)


def covers(given: float, asked: float, ils: IlsSettings) -> bool:
    """Whether a loan that is due at `given` lasts until `asked`."""
    return given >= asked or same_date(given, asked, ils)


def default_expiry(now: float, ils: IlsSettings) -> float:
    today = datetime.fromtimestamp(int(now), ils.timezone)
    return (today + relativedelta(months=ils.hold_months)).timestamp()


def hold_expiry(asked: float | None, now: float, ils: IlsSettings) -> float | None:
    """None leaves it to the ILS. A date that has passed would end the hold at once."""
    if asked and asked > now:
        return asked
    return None if ils.abilities.has_default_expiry else default_expiry(now, ils)


def epoch(moment: datetime | None) -> int | None:
    return _on_calendar(moment.timestamp()) if moment else None


def _on_calendar(moment: float) -> int:
    """An ILS writes "never" as the calendar's first or last day, which other zones do not have."""
    return int(min(max(moment, 0), LAST_SECOND))
