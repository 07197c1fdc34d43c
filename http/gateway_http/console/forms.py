"""What staff type into an action's form, as the fields that the staff API takes."""

from __future__ import annotations

from datetime import date, datetime, time, tzinfo
from typing import Any

from gateway.circulation.vocabulary import Rejected
from gateway_http.console import action_words
from gateway_http.staff_api import ACTION_FIELDS

# The fields that staff give as a day, and the hour that each then means.
DAYS = {"dueDateTime": time(23, 59, 59), "claimsReturnedDate": time(0)}


def fields(name: str, form: dict[str, Any], timezone: tzinfo) -> dict[str, Any]:
    given = {key: value.strip() if type(value) is str else value for key, value in form.items()}
    for key, hour in DAYS.items():
        if given.get(key):
            try:
                moment = datetime.combine(date.fromisoformat(given[key]), hour, timezone)
                given[key] = int(moment.timestamp())
            except (ValueError, OverflowError):
                raise Rejected(
                    f"{action_words.FIELDS[key]} must be a date such as 2030-01-31"
                ) from None
    checked, violations = ACTION_FIELDS[name].parse(given)
    if violations:
        raise Rejected(
            "; ".join(f"{action_words.FIELDS.get(v.name, v.name)} {v.reason}" for v in violations)
        )
    return checked
