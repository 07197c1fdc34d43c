"""SIP2's 18-character dates, `YYYYMMDDZZZZHHMMSS`, and free-form due dates."""

import re
import time
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

_STAMP = re.compile(r"(\d{4})(\d\d)(\d\d)(.{4})(\d\d)(\d\d)(\d\d)", re.ASCII)
_DAY_ONLY = re.compile(r"\d{4}-?\d\d-?\d\d", re.ASCII)

# The standard names only Z and Q; the other letters are the military zones, which skip J.
_ZONES: dict[str, tzinfo] = {
    **dict.fromkeys(("Z", "UTC", "GMT"), UTC),
    **{name: timezone(timedelta(hours=n)) for n, name in enumerate("ABCDEFGHIKLM", 1)},
    **{name: timezone(timedelta(hours=-n)) for n, name in enumerate("NOPQRSTUVWXY", 1)},
}


def format_date(moment: date, zone: tzinfo | None = None) -> str:
    """Write `moment` as local time on a peer whose clock is in `zone` (default: this machine's).

    A naive `moment` is taken to be on that clock already. A day without a time means its end.
    """
    if not isinstance(moment, datetime):
        return f"{moment.year:04}{moment:%m%d}    235959"
    if moment.tzinfo is not None:
        moment = moment.astimezone(zone)
    return f"{moment.year:04}{moment:%m%d    %H%M%S}"


def now(zone: tzinfo | None = None) -> str:
    """The present as `format_date` writes it."""
    second = int(time.time())
    stamps = _stamps_of(second)
    # By identity, since some zones (dateutil's) cannot be hashed. The entry keeps the zone alive.
    if id(zone) not in stamps:
        stamps[id(zone)] = format_date(datetime.fromtimestamp(second, UTC), zone), zone
    return stamps[id(zone)][0]


@lru_cache(maxsize=1)
def _stamps_of(second: int) -> dict[int, tuple[str, tzinfo | None]]:
    """Every message needs the time, and formatting it costs more than the rest of the frame."""
    return {}


def parse_date(text: str, zone: tzinfo | None = None) -> datetime | None:
    """Read an 18-character date; None if it is blank or impossible.

    A date that names no zone gets `zone`, and so stays naive by default.
    """
    found = _STAMP.match(text)
    if found is None:
        return None
    year, month, day, hour, minute, second = map(int, found.group(1, 2, 3, 5, 6, 7))
    try:
        return datetime(
            year, month, day, hour, minute, second, tzinfo=_ZONES.get(found[4].strip(), zone)
        )
    except ValueError:
        return None


def parse_due_date(
    text: str, zone: tzinfo | None = None, pattern: str | None = None
) -> datetime | None:
    """Read a due date (AH): the 18-character form, ISO 8601, or else the strptime `pattern`.

    The order of day and month is never guessed. A day without a time is due at its end.
    """
    text = text.strip()
    if stamp := parse_date(text, zone):
        return stamp
    try:
        moment, timed = datetime.fromisoformat(text), not _DAY_ONLY.fullmatch(text)
    except ValueError:
        if pattern is None:
            return None
        try:
            moment, timed = datetime.strptime(text, pattern), "%H" in pattern or "%I" in pattern
        except ValueError:
            return None
    if not timed:
        moment = moment.replace(hour=23, minute=59, second=59)
    return moment if moment.tzinfo else moment.replace(tzinfo=zone)
