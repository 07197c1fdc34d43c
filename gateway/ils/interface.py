"""The one interface to an ILS, in circulation's words.

A write has four outcomes. It returns (done), or raises `Refused`, `NotSent` or `Unknown`.
A read that gets no usable answer raises `NotSent`: nothing can have changed.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from datetime import datetime, tzinfo
from enum import IntEnum
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self

from attrs import Factory, define, evolve, field, frozen

from gateway.config.model import Abilities, IlsSettings
from sip2 import Pool
from storage.text import cut


class Status(IntEnum):
    """SIP2's circulation status, which every back end maps to."""

    OTHER = 1
    ON_ORDER = 2
    AVAILABLE = 3
    CHARGED = 4
    CHARGED_NOT_RECALLABLE = 5
    IN_PROCESS = 6
    RECALLED = 7
    ON_HOLD_SHELF = 8
    RESHELVING = 9
    IN_TRANSIT = 10
    CLAIMED_RETURNED = 11
    LOST = 12
    MISSING = 13


ON_LOAN = frozenset({Status.CHARGED, Status.CHARGED_NOT_RECALLABLE, Status.RECALLED})
NOT_ON_LOAN = frozenset(
    {Status.AVAILABLE, Status.ON_HOLD_SHELF, Status.RESHELVING, Status.IN_TRANSIT}
)


NO_ITEM, NO_PATRON = "Item barcode not found.", "Patron barcode not found."  # as callers are told


def _cut_values(fields: Mapping[str, str]) -> Mapping[str, str]:
    return {code: cut(text) for code, text in fields.items()}


@frozen(kw_only=True)
class Answer:
    """What the ILS said. Dates are aware, with the clock digits that the ILS gave.

    `fields` holds the descriptive values under their SIP2 codes (AB, AJ, AO, BR, MA, MJ, ...),
    the first of each, whatever protocol brought them. `flags` holds the reply's yes/no facts:
    available, renewal, magnetic_media, desensitize, resensitize, alert.
    """

    message: str = field(default="", converter=cut)  # the first screen message
    at: datetime | None = None  # the reply's transaction date
    due: datetime | None = None
    expires: datetime | None = None  # of a hold
    fields: Mapping[str, str] = field(factory=dict, converter=_cut_values)
    flags: Mapping[str, bool] = Factory(dict)


@frozen(kw_only=True)
class Item(Answer):
    status: Status | None = None  # None: the ILS did not say
    security_marker: int | None = None
    fee_type: int | None = None
    pickup_by: datetime | None = None
    recalled_at: datetime | None = None
    # The rest come only from a back end that `has_item_details`.
    status_text: str = ""  # the status in its own wording
    bib_ids: tuple[str, ...] = ()
    item_type: str = ""
    created_at: datetime | None = None
    updated_at: datetime | None = None


@frozen(kw_only=True)
class Patron(Answer):
    name: str = field(default="", converter=cut)
    status: str = " " * 14  # SIP2's patron status: Y at 0 denies loans, at 3 holds
    valid: bool = True  # False if the ILS knows the card but would not act for it (Voyager)
    pin_ok: bool | None = None  # True only if the ILS confirmed the PIN that was given
    category: str = ""
    # `expires` is the card's expiry. The keys of `counts` and `lists` are hold, overdue,
    # charged, fine, recall and unavailable_hold; what the ILS did not give is left out.
    counts: Mapping[str, int] = Factory(dict)
    lists: Mapping[str, tuple[str, ...]] = Factory(dict)


@frozen(kw_only=True)
class Hold:
    """A hold or recall on one copy. `patron` and `item` are barcodes; `pickup` is the ILS's."""

    patron: str
    item: str
    pickup: str = ""
    expires: datetime | None = None
    bib_id: str = ""  # a caller's hint, or what `create_record` returned
    item_id: str = ""  # what `create_record` returned
    note: str = ""
    request_id: str = ""  # a UUID, stored before the hold is sent and the same on every try


def now(zone: tzinfo) -> datetime:
    return datetime.now(zone).replace(microsecond=0)


def present(**fields: object) -> dict[str, str]:
    """`Answer.fields` from values of which some may be missing."""
    return {code: str(value) for code, value in fields.items() if value}


class IlsError(Exception):
    """Its text names the cause, for staff and callers. It never holds a secret or a card number."""

    def __init__(self, message: str = "") -> None:
        super().__init__(cut(message))


class Refused(IlsError):
    """The ILS said no, or the request cannot be put to it. Trying again would not help."""

    def __init__(self, message: str, answer: Answer | None = None) -> None:
        super().__init__(message)
        self.answer = answer


class NotOnLoan(Refused):
    """A checkin was refused only because the item was not on loan."""


class NoSuchHold(Refused):
    """A cancel was refused, and the ILS's own list shows that there is no such hold."""


class Unsupported(Refused):
    """This ILS cannot do that at all."""


class NotSent(IlsError):
    """Nothing happened in the ILS. The text starts with `ILS Connection Failed`, `Login Failed`
    or `ILS Busy`, then gives the detail."""


class LeaseOver(NotSent):
    """Our own doing, which says nothing about the other system's health."""


class Unknown(IlsError):
    """The write went out and no usable reply came back."""


@define
class Call:
    """What one operation needs besides its arguments."""

    urgent: bool = False  # a person is waiting

    # Awaited once by each write, as late as possible: holding a ready connection, after any
    # preparatory read, just before the write's first byte. What it raises passes through
    # untouched, and then the write must not go out.
    before_write: Callable[[], Awaitable[None]] | None = None

    # False once another daemon may have taken the job over. See `check_lease`.
    has_lease: Callable[[], bool] = lambda: True
    # The back end appends (sent, received) for each exchange, with secrets masked: SIP2 frames
    # without their terminator, or a short form of an HTTP call. No reply is "".
    exchanges: list[tuple[str, str]] = Factory(list)

    status_checks: int = 0  # after reads; they load the ILS too, but are not worth listing
    # What `Ils.read_ahead` returned. Reads may answer from it instead of asking the ILS.
    read_ahead: Any = None

    @property
    def messages(self) -> int:
        return len(self.exchanges) + self.status_checks

    def check_lease(self) -> None:
        """Called for every write and every resend, with no pause before its first byte."""
        if not self.has_lease():
            raise LeaseOver("the lease ran out first")

    def announced(self) -> Self:
        """For an operation's later writes: `before_write` is awaited only before its first."""
        return evolve(self, before_write=None)


@frozen
class Health:
    up: bool | None  # whether the last contact worked; None before the first
    detail: str  # the last error, or ""
    in_use: int
    open: int
    waiting: int
    calls_left: int | None = None  # of the day's quota, where the ILS has one and has told us


class Finding(NamedTuple):
    """One line of `check`."""

    verdict: Literal["ok", "warn", "FAIL"]
    subject: str
    text: str


class Ids(Protocol):
    """One ILS's imported ids, by barcode."""

    async def item_ids(self, barcode: str) -> tuple[str, str] | None:
        """The item's id and its bib id (which may be empty)."""

    async def patron_id(self, barcode: str) -> str | None: ...


class _NoIds:
    async def item_ids(self, barcode: str) -> None:
        return None

    async def patron_id(self, barcode: str) -> None:
        return None


NO_IDS: Ids = _NoIds()


class Ils(ABC):
    """A back end. Making one does no I/O, but needs a running loop.

    A write that a back end does not override is `Unsupported`.
    """

    message_numbers: ClassVar[Mapping[str, str]] = {}  # by operation, for `check` to show

    def __init__(self, settings: IlsSettings, ids: Ids = NO_IDS) -> None:
        self.settings = settings
        self._ids = ids

    @property
    def abilities(self) -> Abilities:
        return self.settings.abilities

    @property
    def kiosk_pool(self) -> Pool | None:
        """The SIP2 connections over which kiosks are relayed, if it `relays_kiosks`."""
        return None

    @abstractmethod
    async def probe(self) -> list[str]:
        """Connect and sign in, changing nothing. Returns the names of the operations on offer."""

    async def findings(self) -> list[Finding]:
        """What else `check` can prove without writing. Each subject is a key, or ""."""
        return []

    async def findings_for_records(self) -> list[Finding]:
        """The same, for the keys that matter only if a central uses temporary records."""
        return []

    @abstractmethod
    def health(self) -> Health: ...

    @abstractmethod
    async def close(self) -> None:
        """Let calls in flight finish, then drop the connections."""

    @abstractmethod
    async def item(self, call: Call, barcode: str) -> Item | None:
        """None if the ILS does not know the barcode."""

    @abstractmethod
    async def patron(self, call: Call, barcode: str, pin: str | None = None) -> Patron | None:
        """None if the ILS does not know the barcode."""

    @abstractmethod
    async def has_hold(self, call: Call, hold: Hold) -> bool | None:
        """Whether the patron has a hold or recall on the item; None if the ILS cannot prove it."""

    @abstractmethod
    async def has_loan(self, call: Call, patron: str, item: str) -> bool | None:
        """Whether the item is lent to the patron; None if the ILS cannot prove it."""

    async def loans_of(self, call: Call, patron: str) -> Iterable[str] | None:
        """The barcodes on the patron's list, which may not be all. None if `has_loan` is cheap."""
        return None

    async def hold_was_placed(self, call: Call, hold: Hold) -> bool | None:
        """Whether a `place_hold` or `recall` whose reply was lost took effect."""
        return await self.has_hold(call, hold)

    async def record_was_made(self, call: Call, barcode: str) -> Item | bool | None:
        """After a lost `create_record`: the item, False if it may be called again, or None."""
        return await self.item(call, barcode) or False

    async def read_ahead(self, call: Call, barcodes: Sequence[str]) -> object:
        """Ask about several items at once, for `Call.read_ahead`."""
        return None

    def may_watch(self) -> bool:
        """False while the watcher must leave the ILS's remaining capacity to real requests."""
        return True

    @abstractmethod
    async def place_hold(self, call: Call, hold: Hold) -> Answer: ...

    @abstractmethod
    async def cancel_hold(self, call: Call, hold: Hold) -> Answer: ...

    async def check_out(self, call: Call, patron: str, item: str) -> Answer:
        raise self._cannot("check items out")

    async def check_out_until(self, call: Call, patron: str, item: str, due: datetime) -> Answer:
        """`due` is a wish. The answer has the date that the ILS gave."""
        return await self.check_out(call, patron, item)

    async def check_in(self, call: Call, item: str) -> Answer:
        raise self._cannot("check items in")

    async def renew(self, call: Call, patron: str, item: str, due: datetime | None) -> Answer:
        """`due` is a wish, which never overrides the ILS's rules."""
        raise self._cannot("renew loans")

    async def recall(self, call: Call, hold: Hold) -> Answer:
        raise self._cannot("recall items")

    async def create_record(
        self, call: Call, patron: str, barcode: str, title: str, author: str = ""
    ) -> Answer:
        """Make a temporary record. The answer's MA is its bib id, and MJ its item id."""
        raise self._cannot("create records")

    async def remove_record(self, call: Call, barcode: str, bib_id: str, item_id: str) -> Answer:
        """Remove what `create_record` made, or what is left of it. A repeat does no harm.

        Raises `Refused` if the record is not one of ours, or has a loan or a hold.
        """
        raise self._cannot("remove records")

    async def claim_returned(self, call: Call, item: str) -> Answer:
        raise Unsupported(f"{self.settings.name} has no call for this")

    def _own_answer(self, message: str, **fields: str) -> Answer:
        """For an API whose reply to a write describes nothing."""
        return Answer(message=message, at=now(self.settings.timezone), fields=present(**fields))

    def _cannot(self, what: str) -> Unsupported:
        return Unsupported(f"{self.settings.name} cannot {what} for the gateway")
