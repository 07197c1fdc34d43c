"""FOLIO's JSON records, put into the words of the ILS interface. No I/O.

Any field but an id may be absent or null, whatever FOLIO's schemas say.
"""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from typing import Any, Self

from attrs import field, frozen

from gateway.ils.interface import NOT_ON_LOAN, Item, Patron, Status, now, present
from gateway.ils.web.dates import moment
from gateway.ils.web.messages import Garbled, Json

_STATUSES = {
    "Available": Status.AVAILABLE,
    "Paged": Status.AVAILABLE,  # requested, and still on its shelf
    "Checked out": Status.CHARGED,
    "Awaiting pickup": Status.ON_HOLD_SHELF,
    "In transit": Status.IN_TRANSIT,
    "Awaiting delivery": Status.IN_TRANSIT,
    "On order": Status.ON_ORDER,
    "In process": Status.IN_PROCESS,
    "In process (non-requestable)": Status.IN_PROCESS,
    "Missing": Status.MISSING,
    "Long missing": Status.MISSING,
    "Claimed returned": Status.CLAIMED_RETURNED,
    "Declared lost": Status.LOST,
    "Aged to lost": Status.LOST,
    "Lost and paid": Status.LOST,
}


@frozen
class ItemRecord:
    id: str
    barcode: str
    holdings_id: str
    status: str
    fields: dict[str, str]

    @classmethod
    def read(cls, record: Json) -> Self:
        id, barcode = record_id(record["id"]), text(record, "barcode")
        fields = present(
            AB=barcode,
            AJ=text(record, "title"),
            AP=text(record, "effectiveLocation", "name"),
            AQ=text(record, "effectiveLocation", "name"),
            CS=text(record, "effectiveCallNumberComponents", "callNumber"),
            MJ=id,
        )
        holdings_id = text(record, "holdingsRecordId") and record_id(record["holdingsRecordId"])
        return cls(id, barcode, holdings_id, text(record, "status", "name"), fields)

    @property
    def is_available(self) -> bool:
        return _STATUSES.get(self.status) is Status.AVAILABLE

    @property
    def request_type(self) -> str:
        """FOLIO takes a Page for a book on the shelf, and a Hold for any other."""
        return "Page" if self.status in ("Available", "Restricted") else "Hold"


@frozen
class Loan:
    id: str
    item_id: str
    user_id: str
    due: str

    @classmethod
    def read(cls, record: Json) -> Self:
        ids = record_id(record["id"]), record_id(record["itemId"])
        return cls(*ids, text(record, "userId"), text(record, "dueDate"))


@frozen
class ItemRequest:
    """A page, hold or recall. `record` is all of it, which a cancellation must send back."""

    id: str
    item_id: str
    user_id: str
    is_open: bool
    is_recall: bool
    record: Json = field(repr=False)

    @classmethod
    def read(cls, record: Json) -> Self:
        who = record_id(record["id"]), text(record, "itemId"), text(record, "requesterId")
        is_open = not text(record, "status").startswith("Closed")
        return cls(*who, is_open, record.get("requestType") == "Recall", record)


@frozen
class Copy:
    """An item with its open loan and requests, which FOLIO keeps in three places."""

    item: ItemRecord
    loan: Loan | None
    requests: Sequence[ItemRequest]

    @property
    def is_consistent(self) -> bool:
        """False if it was lent or returned while it was being read."""
        status = _STATUSES.get(self.item.status)
        return status not in NOT_ON_LOAN if self.loan else status is not Status.CHARGED

    def described(self, zone: tzinfo, bib_id: str = "") -> Item:
        status = _STATUSES.get(self.item.status, Status.OTHER) if self.item.status else None
        if self.loan and status in (*NOT_ON_LOAN, Status.CHARGED):
            recalled = any(request.is_recall for request in self.requests)
            status = Status.RECALLED if recalled else Status.CHARGED
        return Item(
            at=now(zone),
            status=status,
            due=moment(self.loan.due, zone) if self.loan else None,
            fields=self.item.fields | present(CF=str(len(self.requests)), MA=bib_id),
        )


@frozen
class Block:
    loans: bool
    renewals: bool
    requests: bool
    message: str

    @classmethod
    def manual(cls, record: Json) -> Self:
        ends = moment(record.get("expirationDate"), UTC)
        stands = ends is None or ends > now(UTC)
        loans, renewals, requests = (
            stands and record.get(name) is True for name in ("borrowing", "renewals", "requests")
        )
        return cls(loans, renewals, requests, text(record, "patronMessage"))

    @classmethod
    def automated(cls, record: Json) -> Self:
        loans, renewals, requests = (
            record.get(f"block{name}") is True for name in ("Borrowing", "Renewals", "Requests")
        )
        return cls(loans, renewals, requests, text(record, "message"))


@frozen
class User:
    id: str
    barcode: str = field(repr=False)
    group_id: str
    record: Json = field(repr=False)

    @classmethod
    def read(cls, record: Json) -> Self:
        group_id = text(record, "patronGroup") and record_id(record["patronGroup"])
        return cls(record_id(record["id"]), text(record, "barcode"), group_id, record)

    @property
    def private(self) -> list[str]:
        """What FOLIO's errors may quote about this person."""
        names = ("lastName", "firstName", "middleName", "preferredFirstName", "email")
        personal = (text(self.record, "personal", name) for name in names)
        return [self.barcode, text(self.record, "username"), *personal]

    def described(self, zone: tzinfo, blocks: Sequence[Block]) -> Patron:
        expires = moment(self.record.get("expirationDate"), zone)
        # FOLIO turns `active` off only some time after the expiry.
        if expires and expires < now(zone):
            lapsed = "Patron card has expired."
        else:
            lapsed = "" if self.record.get("active") is True else "Patron is inactive."
        blocks = [block for block in blocks if block.loans or block.renewals or block.requests]
        loans, renewals, requests = (
            "Y" if lapsed or any(getattr(block, name) for block in blocks) else " "
            for name in ("loans", "renewals", "requests")
        )
        names = (text(self.record, "personal", name) for name in ("lastName", "firstName"))
        name = ", ".join(filter(None, names))
        return Patron(
            message=lapsed or next((b.message or "Patron is blocked." for b in blocks), ""),
            at=now(zone),
            name=name,
            status=f"{loans}{renewals}{requests}{requests}".ljust(14),
            valid=not lapsed,
            expires=expires,
            fields=present(AA=self.barcode, AE=name, BE=text(self.record, "personal", "email")),
        )


def record_id(value: object) -> str:
    """An id that is safe in a path. Without one, a DELETE would erase a whole table."""
    if not (isinstance(value, str) and re.fullmatch(r"[\w-]{1,64}", value, re.ASCII)):
        raise Garbled("an id in the reply is not a UUID")
    return value


def text(record: Any, *keys: str) -> str:
    """The text at this path, or "" if anything on the way is missing."""
    for key in keys:
        record = record.get(key) if isinstance(record, dict) else None
    return record if isinstance(record, str) else ""


def stamp(at: datetime | None = None) -> str:
    return (at or now(UTC)).astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
