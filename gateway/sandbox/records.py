"""What a sandbox library keeps, and the reasons for which it says no."""

from datetime import date, datetime
from enum import Enum, IntEnum
from typing import Literal, NamedTuple

from attrs import define, field

Action = Literal[
    "hold", "recall", "cancel", "checkout", "renew", "checkin", "claim", "create", "remove"
]


class Status(IntEnum):
    """An item's status, numbered as in SIP2."""

    AVAILABLE = 3
    ON_LOAN = 4
    RECALLED = 7
    ON_HOLD_SHELF = 8
    IN_TRANSIT = 10
    CLAIMED_RETURNED = 11
    LOST = 12
    MISSING = 13


class Reason(Enum):
    """Why the library refuses. The value is what it tells a patron."""

    UNKNOWN_ITEM = "Item barcode not found."
    UNKNOWN_PATRON = "Patron barcode not found"
    BLOCKED = "Patron is blocked."
    EXPIRED = "Patron card has expired."
    NOT_HOLDABLE = "Item cannot be requested."
    BAD_PICKUP = "Pickup location is not valid."
    ALREADY_HELD = "You have already placed a request for this item."
    NO_HOLD = "No such hold."
    NOT_LOANABLE = "Item cannot be borrowed."
    ON_LOAN = "Item is checked out to another patron."
    HELD_FOR_ANOTHER = "Item is on hold for another patron."
    NOT_ON_LOAN = "Item not checked out"
    NOT_RENEWABLE = "Item cannot be renewed."
    BARCODE_TAKEN = "Item barcode already exists."


class Refusal(Exception):
    """The library's rules forbid the operation, which changed nothing."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason.value)
        self.reason = reason


@define
class Item:
    """A copy. The library keeps `status` current; set it yourself to lose the book."""

    barcode: str
    id: str
    bib_id: str
    title: str
    call_number: str = ""
    status: Status = Status.AVAILABLE
    holdable: bool = True
    loanable: bool = True
    renewable: bool = True
    temporary: bool = False


@define
class Patron:
    """A card holder. With no `pin`, any PIN is accepted."""

    barcode: str
    id: str
    name: str
    pin: str | None = field(default=None, repr=False)
    type: str = "ADULT"
    expires: date | None = None
    blocked: bool = False

    @property
    def last_name(self) -> str:
        """The family name, from either `Last, First` or `First Last`."""
        last, comma, _ = self.name.partition(",")
        return last if comma else self.name.rpartition(" ")[2]

    def accepts(self, pin: str | None) -> bool:
        return self.pin is None or self.pin == pin


@define
class Hold:
    """A request. `patron` and `item` are barcodes; `ready` means on the hold shelf."""

    id: str
    patron: str
    item: str
    pickup: str
    expires: date | None
    note: str = ""
    recall: bool = False
    ready: bool = False


@define
class Loan:
    """A current loan. `patron` and `item` are barcodes."""

    patron: str
    item: str
    due: datetime
    renewals: int = 0


class Checkin(NamedTuple):
    """The loan that a checkin ended and the hold that it trapped."""

    accepted: bool
    loan: Loan | None
    hold: Hold | None


class Entry(NamedTuple):
    """A write that took effect. `patron` is empty where none was involved."""

    action: Action
    patron: str
    item: str
