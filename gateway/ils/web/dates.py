"""Read the days and instants of an ILS's JSON."""

from datetime import datetime, time, tzinfo
from typing import Any


def moment(text: Any, zone: tzinfo) -> datetime | None:
    """A time on the ILS's clock. A bare day lasts to its end, even if Alma has put a Z after it."""
    try:
        if len(day := text.removesuffix("Z")) <= len("yyyy-mm-dd"):
            return datetime.combine(datetime.fromisoformat(day), time(23, 59, 59), zone)
        read = datetime.fromisoformat(text).replace(microsecond=0)
        return read.astimezone(zone) if read.tzinfo else read.replace(tzinfo=zone)
    except (AttributeError, TypeError, ValueError, OverflowError):
        return None
