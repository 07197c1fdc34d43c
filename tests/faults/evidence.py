"""What a fault run leaves behind for the checker. Times are this machine's monotonic clock."""

from collections import Counter
from typing import NamedTuple

from attrs import Factory, define

# What an SCSB caller learnt. Only FAILED promises that nothing happened, or will.
DONE, FAILED, UNKNOWN = "done", "failed", "unknown"


class Write(NamedTuple):
    """A line of the ILS's ledger."""

    action: str
    patron: str
    item: str
    at: float


class Attempt(NamedTuple):
    """One SCSB call. `action` is the ledger's word for it."""

    action: str
    verdict: str
    began: float
    ended: float


class Delivery(NamedTuple):
    """A call that the central accepted."""

    tracking_id: str
    name: str
    daemon: int
    at: float
    reply_lost: bool


class Upset(NamedTuple):
    """A time in which a daemon (None: any) could not note that the central had answered."""

    daemon: int | None
    began: float
    ended: float


@define
class Story:
    """The clients' log of one book's way. No other story has its name, patron or items."""

    name: str  # also the tracking id
    kind: str
    patron: str
    items: tuple[str, str]
    acknowledged: list[str] = Factory(list)  # events that the gateway said yes to, in order
    owed: list[str] = Factory(list)  # calls that the central must get, in order
    attempts: list[Attempt] = Factory(list)
    asked: Counter = Factory(Counter)  # how many of each ILS write its requests call for
    held: str | None = None  # the item that must be on hold in the end
    unfinished: str = ""  # why it stopped early
    ils: str = ""
    requests: int = 0


@define
class Evidence:
    # The clients' logs
    stories: list[Story] = Factory(list)
    requests: Counter = Factory(Counter)  # by protocol, without retries and look-ups
    retries: int = 0
    # The ILS's and the central's own records
    ledger: list[Write] = Factory(list)
    deliveries: list[Delivery] = Factory(list)
    titles_made: Counter = Factory(Counter)  # by ILS: temporary bibs that are still there
    # The gateway's: each transaction with its history, and what its processes should never do
    transactions: list = Factory(list)
    histories: dict = Factory(dict)
    crashes: list[str] = Factory(list)
    stalled: Counter = Factory(Counter)  # by story: answers that were stored after their lease
    # What was done to them
    faults: Counter = Factory(Counter)  # every planned fault has an entry, even if it is 0
    ils_faults: Counter = Factory(Counter)  # by ILS: those that struck a write
    upsets: list[Upset] = Factory(list)
    seconds: float = 0
