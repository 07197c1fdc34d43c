"""The state machines. Nothing but these tables sets a state.

The first row that matches the state, the event and its condition wins. A row without a next
state keeps the present one. The manual's diagrams are drawn from here.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

from attrs import frozen

from gateway.circulation import effects as do
from gateway.circulation.vocabulary import ITEM, LOCAL, PATRON, Occurrence
from gateway.config.model import Config
from storage.records import Transaction

if TYPE_CHECKING:
    from gateway.circulation.update import TransactionUpdate


@frozen
class When:
    label: str
    holds: Callable[[Transaction, Config], object]


@frozen
class Rule:
    states: tuple[str, ...]
    event: str
    direction: Literal["in", "out", "local"]  # received, sent, or without a message
    to: str | None
    effects: tuple[Callable[[TransactionUpdate, Occurrence], None], ...] = ()
    when: When | None = None


@frozen
class Machine:
    states: tuple[str, ...]  # in the order of a life cycle
    terminal: tuple[str, ...]
    rules: tuple[Rule, ...]


NEW = ("",)
NOT_SHIPPED = When("not shipped", lambda txn, _: txn.book.journey == "waiting")
ON_ITS_WAY = When("on its way", lambda txn, _: txn.book.journey == "shipped")
NOT_ARRIVED = When("not arrived", lambda txn, _: txn.book.journey in ("waiting", "shipped"))
OUT = When("book out", lambda txn, _: txn.book.journey == "out")
ON_SHELF = When("here, not lent", lambda txn, _: txn.book.journey == "out" and not txn.book.loan)
LENT = When("lent", lambda txn, _: txn.book.loan)
EARLY = When(
    "accept_early_itemreceived",
    lambda txn, config: (c := config.central.get(txn.source)) and c.accept_early_itemreceived,
)

# fmt: off
_WAITING = ("ITEM_HOLD", "TRANSFER")
_RECALLABLE = (
    "ITEM_SHIPPED", "ITEM_RECEIVED", "RECEIVE_UNANNOUNCED", "BORROWER_RENEW", "CLAIMS_RETURNED",
)
_COMING_BACK = ("ITEM_IN_TRANSIT", "RETURN_UNCIRCULATED")
_AWAY = (*_RECALLABLE, "RECALL", *_COMING_BACK)
_CANCELLED = ("CANCEL_REQUEST", "BORROWING_SITE_CANCEL")
_ENDED = ("FINAL_CHECKIN", *_CANCELLED)
_OPEN = _WAITING + _AWAY

LENDING = Machine(_OPEN + _ENDED, _ENDED, (
    Rule(NEW, "itemhold", "in", "ITEM_HOLD", (do.describe, do.want_hold)),
    Rule(_WAITING, "transferrequest", "out", "TRANSFER", (do.change_item, do.want_hold, do.tell)),
    Rule(_WAITING, "owningsitecancel", "out", "CANCEL_REQUEST", (do.cancel, do.tell)),
    Rule(_WAITING, "cancelitemhold", "in", "BORROWING_SITE_CANCEL", (do.cancel,)),
    Rule(_WAITING, "itemshipped", "out", "ITEM_SHIPPED", (do.describe, do.depart, do.tell)),
    Rule(_WAITING, "receiveunshipped", "in", "RECEIVE_UNANNOUNCED", (do.depart, do.lend)),
    Rule(_AWAY + _ENDED, "receiveunshipped", "in", None),
    Rule(("ITEM_SHIPPED",), "itemreceived", "in", "ITEM_RECEIVED"),
    Rule(_WAITING, "itemreceived", "in", "ITEM_RECEIVED", (do.depart, do.lend), EARLY),
    Rule(_AWAY, "borrowerrenew", "in", "BORROWER_RENEW", (do.renew,)),
    Rule(_RECALLABLE, "recall", "out", "RECALL", (do.tell,)),
    Rule(_AWAY, "claimsreturned", "in", "CLAIMS_RETURNED", (do.claim_returned,)),
    Rule(_WAITING, "intransit", "in", "ITEM_IN_TRANSIT", (do.depart, do.lend)),
    Rule(_AWAY, "intransit", "in", "ITEM_IN_TRANSIT"),
    Rule(_OPEN, "returnuncirculated", "in", "RETURN_UNCIRCULATED", (do.depart,)),
    Rule(_AWAY, "finalcheckin", "out", "FINAL_CHECKIN", (do.go_back, do.tell)),
    Rule(_OPEN + _ENDED, "cancelrequest", "in", "CANCEL_REQUEST", (do.cancel, do.clear_item)),
    Rule(("BORROWING_SITE_CANCEL",), "cancelitemhold", "in", None),
    Rule(_ENDED, "bookback", "local", None, (do.go_back,), OUT),
))

_HERE = (
    "ITEM_RECEIVED", "RECEIVE_UNANNOUNCED", "BORROWER_RENEW", "OWNER_RENEW", "RECALL",
    "CLAIMS_RETURNED",
)
_ASKED = ("PATRON_HOLD", "TRANSFER")
_INTERRUPTED = ("OWNER_RENEW", "RECALL")  # the lender may send these at any point of the journey
_UNSENT = _ASKED + _INTERRUPTED
_COMING = ("ITEM_SHIPPED", *_INTERRUPTED)
_ACTIVE = (*_ASKED, "ITEM_SHIPPED", *_HERE, *_COMING_BACK)
_ARRIVAL = (do.describe, do.arrive, do.tell, do.return_if_unwanted, do.check_barcode)
_SHIPPING = (do.describe, do.check_barcode)
_CLOSING = (do.clear_placeholder, do.go_back, do.clear_item)

BORROWING = Machine(_ACTIVE + _ENDED, _ENDED, (
    Rule(NEW, "patronhold", "in", "PATRON_HOLD", (do.describe, do.want_hold)),
    Rule(_ACTIVE, "patronhold", "in", None, (do.describe, do.want_hold), NOT_ARRIVED),
    Rule(_ACTIVE, "patronhold", "in", None),
    Rule(_ASKED, "transferrequest", "in", "TRANSFER", (do.change_item,)),
    Rule(_ACTIVE, "transferrequest", "in", None, (do.change_item,)),
    Rule((*_UNSENT, "ITEM_SHIPPED"), "itemshipped", "in", "ITEM_SHIPPED",
         (do.expect_book, *_SHIPPING), NOT_ARRIVED),
    Rule(_ACTIVE, "itemshipped", "in", None, _SHIPPING),
    Rule(_UNSENT, "cancelitemhold", "out", "BORROWING_SITE_CANCEL", (do.cancel, do.tell),
         NOT_SHIPPED),
    Rule(_UNSENT, "receiveunshipped", "out", "RECEIVE_UNANNOUNCED", _ARRIVAL, NOT_SHIPPED),
    Rule(_COMING, "itemreceived", "out", "ITEM_RECEIVED", _ARRIVAL, ON_ITS_WAY),
    Rule(("RECEIVE_UNANNOUNCED",), "announced", "local", "ITEM_RECEIVED"),
    Rule(("ITEM_SHIPPED", *_HERE), "holdcancelled", "local", None, (do.give_up_hold,)),
    Rule(_HERE, "checkout", "local", None, (), ON_SHELF),
    Rule(_HERE, "returnuncirculated", "out", "RETURN_UNCIRCULATED", (do.go_back, do.tell),
         ON_SHELF),
    Rule(_HERE, "borrowerrenew", "out", "BORROWER_RENEW", (do.tell,), LENT),
    Rule(_ACTIVE, "ownerrenew", "in", "OWNER_RENEW", (do.look_for_loan, do.renew)),
    Rule(_ACTIVE, "recall", "in", "RECALL", (do.look_for_loan, do.recall)),
    Rule(_HERE, "claimsreturned", "out", "CLAIMS_RETURNED", (do.tell,), LENT),
    Rule(_HERE, "intransit", "out", "ITEM_IN_TRANSIT", (do.go_back, do.tell), OUT),
    Rule(_ACTIVE, "finalcheckin", "in", "FINAL_CHECKIN", _CLOSING),
    Rule(_ENDED, "finalcheckin", "in", None, _CLOSING),
    Rule(_ACTIVE + _ENDED, "cancelrequest", "in", "CANCEL_REQUEST", (do.cancel, do.clear_item)),
    Rule(_COMING_BACK + _ENDED, "bookback", "local", None, (do.go_back,), OUT),
))

_HELD = ("LOCAL_HOLD", "TRANSFER")
_OVER = ("LOCAL_CHECKOUT", "CANCEL_REQUEST")

LOCAL_HOLD = Machine(_HELD + _OVER, _OVER, (
    Rule(NEW + _HELD + _OVER, "localhold", "in", "LOCAL_HOLD",
         (do.start_afresh, do.describe, do.want_hold)),
    Rule(_HELD, "transferrequest", "local", "TRANSFER", (do.change_item, do.want_hold)),
    Rule(_HELD, "owningsitecancel", "out", "CANCEL_REQUEST", (do.cancel, do.tell)),
    Rule(_HELD, "localcheckout", "out", "LOCAL_CHECKOUT", (do.give_up_hold, do.tell)),
    Rule(_HELD + _OVER, "cancelrequest", "in", "CANCEL_REQUEST", (do.cancel, do.clear_item)),
))

# SCSB and vxws: a hold or recall is followed to its end. Any other write is done or not.
_TRIED = ("PENDING", "UNSETTLED")
_PLACED = ("HOLD_PLACED", "CHECKED_IN")
_FINISHED = ("RETURNED", "CANCELLED", "EXPIRED", "FAILED")
_TRYING = (
    Rule(NEW, "request", "in", "PENDING", (do.describe,)),
    Rule(_TRIED, "unsettled", "local", "UNSETTLED"),
    Rule(_TRIED, "failed", "local", "FAILED"),
)

DIRECT_HOLD = Machine((*_TRIED, *_PLACED, "CHECKED_OUT", *_FINISHED), _FINISHED, (
    *_TRYING,
    Rule(_TRIED, "done", "local", "HOLD_PLACED"),
    Rule(("HOLD_PLACED",), "checkin", "local", "CHECKED_IN"),
    Rule(_PLACED, "checkout", "local", "CHECKED_OUT", (do.forget_hold,)),
    Rule(("CHECKED_OUT",), "checkin", "local", "RETURNED"),
    Rule(("UNSETTLED", *_PLACED), "holdcancelled", "local", "CANCELLED", (do.forget_hold,)),
    Rule((*_PLACED, "CHECKED_OUT"), "expired", "local", "EXPIRED", (do.forget_hold,)),
))

DIRECT_WRITE = Machine((*_TRIED, "DONE", "FAILED"), ("DONE", "FAILED"), (
    *_TRYING,
    Rule(_TRIED, "done", "local", "DONE"),
))
# fmt: on

MACHINES = {
    ITEM: LENDING,
    PATRON: BORROWING,
    LOCAL: LOCAL_HOLD,
    "HOLD": DIRECT_HOLD,
    "RECALL": DIRECT_HOLD,
    "CANCEL_HOLD": DIRECT_WRITE,
    "CHECKOUT": DIRECT_WRITE,
    "CHECKIN": DIRECT_WRITE,
    "CREATE_RECORD": DIRECT_WRITE,
}
STATES = tuple(dict.fromkeys(state for machine in MACHINES.values() for state in machine.states))

_ROWS: dict[tuple[str, str, str], list[Rule]] = {}
for _type, _machine in MACHINES.items():
    for _rule in _machine.rules:
        for _state in _rule.states:
            _ROWS.setdefault((_type, _state, _rule.event), []).append(_rule)


def find_rule(config: Config, txn: Transaction, event: str) -> Rule | None:
    for rule in _ROWS.get((txn.type, txn.state, event), ()):
        if rule.when is None or rule.when.holds(txn, config):
            return rule
    return None


def receives(type: str, event: str) -> bool:
    """Whether a central may send this call for this type of transaction."""
    return any(rule.event == event and rule.direction == "in" for rule in MACHINES[type].rules)
