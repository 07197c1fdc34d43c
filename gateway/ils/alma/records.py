"""Alma's JSON records, put into the words of the ILS interface. No I/O.

Any empty field may be absent, null, "" or {}, and most codes come as {"value", "desc"}.
"""

from datetime import datetime, tzinfo
from typing import Any, NamedTuple

from attrs import frozen

from gateway.ils.interface import Item, Patron, Status, now, present
from gateway.ils.web.dates import moment
from gateway.ils.web.messages import Garbled, Json
from storage.labels import same

_STATUSES = {
    "LOAN": Status.CHARGED,
    "HOLDSHELF": Status.ON_HOLD_SHELF,
    "TRANSIT": Status.IN_TRANSIT,
    "TRANSIT_TO_REMOTE_STORAGE": Status.IN_TRANSIT,
    "ACQ": Status.ON_ORDER,
    "WORK_ORDER_DEPARTMENT": Status.IN_PROCESS,
    "TECHNICAL": Status.IN_PROCESS,
    "CLAIM_RETURNED_LOAN": Status.CLAIMED_RETURNED,
    "LOST_LOAN": Status.LOST,
    "LOST_LOAN_AND_PAID": Status.LOST,
    "LOST_ILL": Status.LOST,
    "MISSING": Status.MISSING,
}


class Place(NamedTuple):
    """The three ids that lead to an item."""

    mms_id: str
    holding_id: str
    pid: str

    @property
    def path(self) -> tuple[str, ...]:
        return "bibs", self.mms_id, "holdings", self.holding_id, "items", self.pid


@frozen
class Copy:
    place: Place
    barcode: str  # as Alma has it
    item: Item


@frozen
class User:
    primary_id: str
    identifiers: frozenset[str]  # all that lists may call this user by, in lower case
    external: bool  # the password is kept outside Alma
    patron: Patron

    def is_called(self, user_id: str) -> bool:
        return user_id.casefold() in self.identifiers

    @property
    def path(self) -> tuple[str, ...]:
        return "users", self.primary_id


@frozen
class Loan:
    id: str
    user_id: str
    due: datetime | None
    recalled: bool


def copy(zone: tzinfo, asked: Place | None, record: Json) -> Copy:
    data = record["item_data"]
    ids = (
        text(record, "bib_data", "mms_id"),
        text(record, "holding_data", "holding_id"),
        text(data, "pid"),
    )
    # Staff can move an item to another holding, which the reply then names.
    place = Place(*(number(new or old) for new, old in zip(ids, asked or ids, strict=True)))
    barcode = text(data, "barcode")
    item = Item(
        at=now(zone),
        status=_status(data),
        due=moment(text(data, "due_date"), zone),
        fields=present(
            AB=barcode,
            AJ=text(record, "bib_data", "title"),
            AP=text(data, "library", "desc") or text(data, "library"),
            AQ=text(data, "location"),
            CF=_is_true(data, "requested") and "1",
            CS=text(record, "holding_data", "call_number"),
            MA=place.mms_id,
            MJ=place.pid,
        ),
    )
    return Copy(place, barcode, item)


def user(barcode: str, zone: tzinfo, record: Json) -> User | None:
    """None if the record is deleted, or is for another card."""
    primary_id, state = required(record, "primary_id"), text(record, "status")
    others = entries(record, "user_identifier")
    cards = [each for each in others if same(text(each, "value"), barcode)]
    if state == "DELETED" or (others and not cards and not same(primary_id, barcode)):
        return None
    valid = not cards or any(text(card, "status") != "INACTIVE" for card in cards)
    expires = moment(text(record, "expiry_date"), zone)
    denials = [
        text(block, "block_description", "desc") or "Patron is blocked."
        for block in entries(record, "user_block")
        if text(block, "block_status") == "ACTIVE"
    ]
    denials += ["Patron card has expired."] if expires and expires < now(zone) else []
    denials += ["Patron account is not active."] if state == "INACTIVE" else []
    denials += [] if valid else ["This card is no longer active."]
    name = text(record, "full_name")
    counts = {"charged": text(record, "loans"), "hold": text(record, "requests")}
    patron = Patron(
        message=denials[0] if denials else "",
        at=now(zone),
        name=name,
        status=("YYYY" if denials else "").ljust(14),
        valid=valid,
        category=text(record, "user_group"),
        expires=expires,
        counts={key: int(count) for key, count in counts.items() if count.isdecimal()},
        fields=present(AA=barcode, AE=name, BE=_email(record)),
    )
    names = {primary_id, barcode, *(text(each, "value") for each in others)} - {""}
    external = "EXTERNAL" in text(record, "account_type")
    return User(primary_id, frozenset(map(str.casefold, names)), external, patron)


def loan(zone: tzinfo, record: Json) -> Loan:
    return Loan(
        id=required(record, "loan_id"),
        user_id=text(record, "user_id"),
        due=moment(text(record, "due_date"), zone),
        recalled=text(record, "process_status").startswith("RECALL"),  # its spelling is unconfirmed
    )


def only_loan(zone: tzinfo, page: Json) -> Loan | None:
    """An item's active loan."""
    loans, total = listed(page, "item_loan")
    if total and not loans:
        raise Garbled("Alma counts a loan that it does not list")
    return loan(zone, loans[0]) if loans else None


def listed(page: Json, name: str) -> tuple[list[Json], int]:
    """A list's entries and its count. An empty list may lack its array."""
    if page and name not in page and "total_record_count" not in page:
        raise Garbled("the reply is not a list")
    found = entries(page, name)
    return found, int(text(page, "total_record_count") or len(found))


def entries(record: Json, name: str) -> list[Json]:
    found = record.get(name) or []
    return [found] if isinstance(found, dict) else [dict(each) for each in found]


def text(record: Any, *keys: str) -> str:
    """The field at the end of these keys, or its `value` if it is a code, or ""."""
    for key in keys:
        record = record.get(key) if isinstance(record, dict) else None
    if isinstance(record, dict):
        record = record.get("value")
    return "" if record is None else str(record).strip()


def required(record: Json, *keys: str) -> str:
    if not (found := text(record, *keys)):
        raise Garbled(f"the reply has no {keys[-1]}")
    return found


def number(id: str) -> str:
    if not (id.isascii() and id.isdigit()):
        raise Garbled("a record's id in the reply is not a number")
    return id


def _status(data: Json) -> Status:
    process = text(data, "process_type")
    if process not in ("", "REQUESTED"):
        return _STATUSES.get(process, Status.OTHER)
    if text(data, "base_status") != "1":  # not in its place
        return Status.OTHER
    return Status.RESHELVING if _is_true(data, "awaiting_reshelving") else Status.AVAILABLE


def _email(record: Json) -> str:
    addresses = entries(record.get("contact_info") or {}, "email")
    addresses.sort(key=lambda each: not _is_true(each, "preferred"))
    return text(addresses[0], "email_address") if addresses else ""


def _is_true(record: Json, key: str) -> bool:
    return text(record, key).lower() == "true"
