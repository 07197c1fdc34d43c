"""What the store keeps. Times are epoch seconds.

A transaction is stored as one JSON document, jobs included, so one lock and one write cover a
change of state and the work it causes. The names and defaults here are therefore the stored
format: a new field needs a default, and any other change needs a migration.
"""

from __future__ import annotations

import random
from typing import Any, Literal, NamedTuple

from msgspec import Struct, field

from storage.labels import same
from storage.states import State, TransactionType

Mishap = Literal["lost", "never arrived", "damaged"]


class Key(NamedTuple):
    source: str  # a central's code, "scsb" or "vxws"
    tracking_id: str


class IdKey(NamedTuple):
    ils: str
    kind: str  # "item", "patron", or "issued" for the patron ids that we made up
    id: str


class IdRow(NamedTuple):
    id: str
    barcode: str
    bib_id: str = ""


class Wish(Struct, frozen=True, omit_defaults=True):
    """The hold that a central asked for, in its own ids. A different wish is a different hold."""

    patron_id: str = ""
    item_id: str = ""
    pickup: str = ""


class HoldRecord(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A hold in the ILS's terms."""

    patron: str
    item: str
    pickup: str = ""
    expires: float | None = None
    bib_id: str = ""
    item_id: str = ""
    note: str = ""
    wish: Wish | None = None
    request_id: str = ""  # chosen before sending, for an ILS that keeps it


class Loan(Struct, frozen=True, omit_defaults=True):
    due: float | None = None
    recalled: bool = False  # the standing recall has been put to the ILS since this date was given


class Routing(Struct, frozen=True, omit_defaults=True):
    """What the ILS said, at a checkin, should happen to the book next."""

    at: float
    alert: bool = False
    alert_type: str = ""  # SIP2's CV: 01 a hold here, 02 at another branch, 04 send it on
    destination: str = ""  # CT
    hold_for: str = ""  # DA, a patron's name
    card: str = ""  # CY, that patron's

    def names_another(self, card: str | None) -> bool:
        """Whether the book is kept for somebody else. Not every ILS names the hold's patron."""
        return bool(self.card) and not same(self.card, card)


class ItemFacts(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What the ILS said about the item when one of the desk's lists last asked."""

    at: float
    location: str = ""
    away: bool = False  # lent, or on its way
    pickup_by: float | None = None


class Intent(Struct, frozen=True, omit_defaults=True):
    """An event that staff asked for, which follows once a job is done or handed to them."""

    event: str
    by: str
    fields: dict[str, Any] = field(default_factory=dict)


class Arguments(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What a job's step needs, besides a hold. Each step says which of these it reads."""

    item: str = ""  # the barcode in the ILS
    patron: str = ""
    due: float | None = None  # the due date that is asked for
    before: float | None = None  # the loan's due date when the step began
    by_staff: bool = False
    title: str = ""
    author: str = ""
    name: str = ""  # of a call to a central
    body: dict[str, Any] = field(default_factory=dict)  # and its body


NO_ARGUMENTS = Arguments()


class Job(Struct, omit_defaults=True):
    """An ILS operation or a call to a central, still to be done."""

    kind: str
    lane: str  # "ils:NAME" or "central:CODE"
    hold: HoldRecord | None = None
    args: Arguments = NO_ARGUMENTS
    then: Intent | None = None
    waited: bool = False  # a caller waits for the result, so it never runs later
    aside: bool = False  # a question to the ILS that no other job depends on
    number: int = 0  # the length of the history when it was queued, which orders retries
    queued_at: float = 0
    due: float = 0  # the earliest start; while leased, the end of the lease
    lease: str | None = None
    sent: bool = False  # it may have gone out
    unknown: bool = False  # it went out and no answer came: look before anything else
    attempts: int = 0
    refusals: int = 0  # those that were not yet believed
    error: str = ""

    @property
    def track(self) -> Literal["calls", "writes", "questions"]:
        """Within a transaction, the jobs of one track keep their order."""
        if self.lane.startswith("central:"):
            return "calls"
        return "questions" if self.aside else "writes"

    def take_lease(self, until: float) -> None:
        # Unique, not secret. `random` needs no system call, and is seeded afresh after a fork.
        self.lease, self.due = f"{random.getrandbits(96):x}", until


class Task(Struct, omit_defaults=True):
    """Something that staff must do or decide. `job` is the step that was handed to them."""

    number: int
    cause: str
    text: str
    at: float
    job: Job | None = None
    subject: str = ""  # what it is about, if it is asked only once


class HoldState(Struct, kw_only=True, omit_defaults=True):
    """The hold that a transaction should have in the ILS, and the one that it has.

    While the two differ, a job is on its way to place or cancel one.
    """

    wanted: Wish | None = None
    placed: HoldRecord | None = None  # live, and placed by this transaction
    behind_a_loan: bool = False  # the item was or may have been out, and has not been seen in since
    queued: bool = False  # the item's record has shown a queue since it was placed
    unwanted: bool = False  # it ended without a loan, so none is wanted again
    card_given_for: str = ""  # the patron id whose card staff gave, in place of the imported one


class Book(Struct, kw_only=True, omit_defaults=True):
    """Where the book is. There is a `loan` only while the journey is "out"."""

    # "out": our book has left, or the borrowed one is here or with the patron.
    journey: Literal["waiting", "shipped", "out", "returned"] = "waiting"
    loan: Loan | None = None
    recalled_to: float | None = None  # the owner's date; it stands until the book starts home
    shelved_at: float | None = None  # while the book waits on our hold shelf
    routing: Routing | None = None  # from its last checkin
    last_scan: tuple[str, float] | None = None  # the last stored checkout or checkin, and when
    facts: ItemFacts | None = None
    mishap: Mishap | None = None

    @property
    def awaits_loan(self) -> bool:
        """A borrowed book is coming or here, and we know of no loan to its reader."""
        return self.journey in ("shipped", "out") and not self.loan

    @property
    def written_off(self) -> bool:
        """Then the journey counts as "returned": nothing more is expected of the book."""
        return self.mishap in ("lost", "never arrived")


class Borrowing(Struct, kw_only=True, omit_defaults=True):
    """The record that stands for another library's book in our ILS."""

    placeholder: str | None = None  # its barcode, while this transaction has it reserved
    former_placeholder: str | None = None  # and afterwards
    untried: bool = False  # the ILS has yet to confirm that the placeholder is free
    temporary: str | None = None  # the barcode of a record to be made, until it is removed
    record_ids: dict[str, str] = field(default_factory=dict)  # its bib_id and item_id
    clash: bool = False  # the lender's barcode also belongs to a local book
    trapped: bool = False  # the ILS had it on the hold shelf, though nobody had scanned the book


class Reply(Struct, kw_only=True, omit_defaults=True):
    """What a caller who waited for the ILS was told."""

    answer: dict[str, Any] | None = None
    repeat_until: float = 0  # until then, a repeat gets the same answer


class Transaction(Struct, kw_only=True, omit_defaults=True):
    id: int  # grows with time
    source: str
    tracking_id: str
    type: TransactionType
    ils: str
    state: State = State.NEW
    closed: bool = False  # the state is terminal
    created_at: float
    state_at: float = 0
    reached: dict[str, float] = field(default_factory=dict)  # when each state was first reached
    updated_at: float = 0  # of the last line of history
    lines: int = 0  # of history
    outdating_line: int = 0  # the last of them that makes a look under way old news

    details: dict[str, Any] = field(default_factory=dict)
    records: dict[str, dict[str, Any]] = field(default_factory=dict)
    cancellation: dict[str, str | None] | None = None
    cancelled_by_gateway: bool = False  # and not by a person, here or elsewhere
    applied: list[str] = field(default_factory=list)  # digests of the calls already applied

    barcode: str | None = None  # as printed on the book
    patron: str | None = None  # the card number in the ILS
    relabelled: int = 0  # how often either has been replaced by a new one

    hold: HoldState = field(default_factory=HoldState)
    book: Book = field(default_factory=Book)  # INN-Reach only, apart from `last_scan`
    borrowing: Borrowing = field(default_factory=Borrowing)  # type PATRON only
    reply: Reply = field(default_factory=Reply)  # SCSB and vxws only

    jobs: list[Job] = field(default_factory=list)  # in order; see `next_jobs`
    tasks: list[Task] = field(default_factory=list)
    noticed: list[str] = field(default_factory=list)  # subjects already raised in this state
    watch_at: float | None = None
    watch_rank: int = 0  # the lower, the likelier its item is to move
    failed_looks: int = 0  # in a row, while the ILS answered about other items
    erased: bool = False

    @property
    def key(self) -> Key:
        return Key(self.source, self.tracking_id)

    @property
    def item(self) -> str | None:
        """The barcode to use in the ILS. For a borrowed book it is never the lender's."""
        return self.borrowing.placeholder if self.type == TransactionType.PATRON else self.barcode

    @property
    def title(self) -> str:
        return str(self.records.get("instance", {}).get("title") or "")

    @property
    def partner(self) -> str:
        """The other library's agency code, or "scsb" or "vxws". A local hold has none."""
        name = {
            TransactionType.ITEM: "patronAgencyCode",
            TransactionType.PATRON: "itemAgencyCode",
        }.get(self.type)
        if name:
            return str(self.details.get(name) or "")
        return "" if self.type == TransactionType.LOCAL else self.source

    @property
    def live(self) -> bool:
        """Open, or closed with something left to finish."""
        if not self.closed or self.jobs or self.tasks:
            return True
        return self.book.journey == "out" or self.watch_at is not None

    @property
    def next_jobs(self) -> list[Job]:
        """Those that may run: the first of each track. A question lets the ILS's writes pass."""
        if len(self.jobs) < 2:
            return list(self.jobs)
        first = {job.track: job for job in reversed(self.jobs)}
        if "writes" in first and "questions" in first and not first["questions"].lease:
            del first["questions"]
        return list(first.values())

    @property
    def next_write(self) -> Job | None:
        """While there is one, what the ILS shows may be our own doing."""
        return next((job for job in self.jobs if job.track == "writes"), None)

    @property
    def open_jobs(self) -> list[Job]:
        """Those still to run, and those handed to staff."""
        return [*self.jobs, *(task.job for task in self.tasks if task.job)]

    @property
    def attention(self) -> str | None:
        return " ".join(task.text for task in self.tasks) or None


class Line(Struct, frozen=True):
    """One line of a transaction's history."""

    at: float
    event: str
    by: str
    state: str  # afterwards
    note: str = ""
    exchanges: tuple[tuple[str, str], ...] = ()  # (sent, received), secrets masked
    trace: bool = False  # a call or try that changed nothing
