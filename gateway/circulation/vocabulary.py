"""The words that circulation is written in. Their values are stored, so they never change."""

from __future__ import annotations

from collections.abc import Mapping
from enum import StrEnum
from typing import Any

from attrs import frozen

from gateway.config.model import IlsSettings
from storage.states import TransactionType

Fields = Mapping[str, Any]  # a message's values, under their D2IR names
Exchanges = tuple[tuple[str, str], ...]

ITEM, PATRON, LOCAL = TransactionType.ITEM, TransactionType.PATRON, TransactionType.LOCAL
D2IR_TYPES = (ITEM, PATRON, LOCAL)
GATEWAY = "gateway"  # who acted, when nobody else did


class Event(StrEnum):
    """What can happen to a transaction."""

    # D2IR's calls, in either direction
    ITEM_HOLD = "itemhold"
    PATRON_HOLD = "patronhold"
    LOCAL_HOLD = "localhold"
    TRANSFER_REQUEST = "transferrequest"
    ITEM_SHIPPED = "itemshipped"
    ITEM_RECEIVED = "itemreceived"
    RECEIVE_UNSHIPPED = "receiveunshipped"
    BORROWER_RENEW = "borrowerrenew"
    OWNER_RENEW = "ownerrenew"
    RECALL = "recall"
    CLAIMS_RETURNED = "claimsreturned"
    IN_TRANSIT = "intransit"
    RETURN_UNCIRCULATED = "returnuncirculated"
    FINAL_CHECKIN = "finalcheckin"
    LOCAL_CHECKOUT = "localcheckout"
    CANCEL_REQUEST = "cancelrequest"
    OWNING_SITE_CANCEL = "owningsitecancel"
    CANCEL_ITEM_HOLD = "cancelitemhold"
    # Those that have no message
    ANNOUNCED = "announced"
    BOOK_BACK = "bookback"
    WRITTEN_OFF = "writtenoff"
    CHECKOUT = "checkout"
    CHECKIN = "checkin"
    HOLD_CANCELLED = "holdcancelled"
    EXPIRED = "expired"
    REQUEST = "request"
    UNSETTLED = "unsettled"
    DONE = "done"
    FAILED = "failed"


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
    REMOVE_RECORD = "remove_record"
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
    OUR_ACCOUNT = "our_account"
    PLACEHOLDER_IN_USE = "placeholder_in_use"


class Whereabouts(StrEnum):
    LENT = "lent"
    RETURNED = "returned"
    TRAPPED = "trapped"  # checked in, and kept for a hold


@frozen
class Occurrence:
    """An event as it happened to one transaction."""

    name: Event
    fields: Fields
    earlier: Fields  # the details before this event's were merged in
    reopens: bool
    repeats: bool  # it left the state as it was, and its fields held nothing new


class Rejected(Exception):
    """The caller asked for something that cannot be. Nothing changed."""


class WrongState(Rejected):
    def __init__(self, state: str, allowed: list[str] | None = None) -> None:
        super().__init__(f"Unexpected transaction state: {state}")
        self.allowed = allowed or []


class Obstacle(Rejected):
    """Something that our own library must supply before a hold can be placed."""

    def __init__(self, cause: Cause, text: str) -> None:
        super().__init__(text)
        self.cause = cause


def ils_lane(name: str) -> str:
    return f"ils:{name}"


def central_lane(code: str) -> str:
    return f"central:{code}"


def ils_pickup(code: str, ils: IlsSettings) -> str:
    code = code.strip() or ils.default_pickup
    return ils.pickup_locations.get(code, code)
