"""The words that circulation is written in. Their values are stored, so they never change."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import datetime
from enum import StrEnum
from typing import Any

from attrs import frozen
from dateutil.relativedelta import relativedelta

from gateway.config.model import IlsSettings

Fields = Mapping[str, Any]  # a message's values, under their D2IR names
Exchanges = tuple[tuple[str, str], ...]

ITEM, PATRON, LOCAL = "ITEM", "PATRON", "LOCAL"
D2IR_TYPES = (ITEM, PATRON, LOCAL)
GATEWAY = "gateway"  # who acted, when nobody else did
DAY = 86400
LAST_SECOND = 253_402_000_000  # late in the year 9999, in any time zone


class StepKind(StrEnum):
    """What a job does."""

    HOLD = "hold"
    CANCEL_HOLD = "cancel_hold"
    CHECKOUT = "checkout"
    CHECKIN = "checkin"
    RENEW = "renew"
    RECALL = "recall"
    CLAIM_RETURNED = "claim_returned"
    CREATE_RECORD = "create_record"
    CHECK_BARCODE = "check_barcode"
    LOOK = "look"
    TELL = "tell"


class Cause(StrEnum):
    """Why a transaction asks for attention."""

    UNKNOWN = "unknown_outcome"
    BY_HAND = "by_hand"
    REFUSED = "refused"
    UNKNOWN_ID = "unknown_id"
    NO_PLACEHOLDER = "no_placeholder"
    NO_PROXY = "no_proxy_patron"
    BOOK_OUT = "cancelled_while_out"
    SEND_BACK = "send_back"
    HOLD_GONE = "hold_gone"
    AMBIGUOUS = "ambiguous"
    DUE_DATE = "due_date"
    UNDONE = "undone"
    STUCK = "stuck"
    STALLED = "stalled"


@frozen
class Occurrence:
    name: str
    fields: Fields
    earlier: Fields  # the details before this event's were merged in
    reopens: bool


class Rejected(Exception):
    """The caller asked for something that cannot be. Nothing changed."""


class WrongState(Rejected):
    def __init__(self, state: str, allowed: list[str] | None = None) -> None:
        super().__init__(f"Unexpected transaction state: {state}")
        self.allowed = allowed or []


def ils_lane(name: str) -> str:
    return f"ils:{name}"


def central_lane(code: str) -> str:
    return f"central:{code}"


def local_day(moment: float, ils: IlsSettings) -> str:
    """Due dates are compared by the ILS's calendar day: systems disagree on the hour."""
    return datetime.fromtimestamp(_on_calendar(moment), ils.timezone).date().isoformat()


def default_expiry(now: float, ils: IlsSettings) -> float:
    today = datetime.fromtimestamp(int(now), ils.timezone)
    return (today + relativedelta(months=ils.hold_months)).timestamp()


def hold_expiry(asked: float | None, now: float, ils: IlsSettings) -> float | None:
    """None leaves it to Voyager's hold form, which has a default of its own."""
    return asked or (None if ils.kind == "voyager" else default_expiry(now, ils))


def ils_pickup(code: str, ils: IlsSettings) -> str:
    code = code.strip() or ils.default_pickup
    return ils.pickup_locations.get(code, code)


def epoch(moment: datetime | None) -> int | None:
    return _on_calendar(moment.timestamp()) if moment else None


def _on_calendar(moment: float) -> int:
    """An ILS writes "never" as the calendar's first or last day, which other zones do not have."""
    return int(min(max(moment, 0), LAST_SECOND))
