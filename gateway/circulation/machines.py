"""The state machines. Nothing but these tables sets a state.

The first row that matches the state, the event and its condition wins. A row without a next
state keeps the present one. The manual's diagrams are drawn from here.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

from attrs import frozen

from gateway.circulation import effects as do
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import ITEM, LOCAL, PATRON, Event, Occurrence
from gateway.config.model import Config
from storage.records import Transaction
from storage.states import State, TransactionType


@frozen
class When:
    label: str
    holds: Callable[[Transaction, Config], object]


@frozen
class Rule:
    states: tuple[State, ...]
    event: Event
    direction: Literal["in", "out", "local"]  # received, sent, or without a message
    to: State | None
    effects: tuple[Callable[[TransactionUpdate, Occurrence], None], ...] = ()
    when: When | None = None
    then: Event | None = None  # follows at once


@frozen
class Machine:
    states: tuple[State, ...]  # in the order of a life cycle
    terminal: tuple[State, ...]
    rules: tuple[Rule, ...]


NEW = (State.NEW,)
NOT_SHIPPED = When("not shipped", lambda txn, _: txn.book.journey == "waiting")
ON_ITS_WAY = When("on its way", lambda txn, _: txn.book.journey == "shipped")
UNANNOUNCED_UNWANTED = When(
    "not shipped, and no longer wanted",
    lambda txn, _: txn.book.journey == "waiting" and txn.hold.unwanted,
)
COMING_UNWANTED = When(
    "on its way, and no longer wanted",
    lambda txn, _: txn.book.journey == "shipped" and txn.hold.unwanted,
)
NOT_ARRIVED = When("not arrived", lambda txn, _: txn.book.journey in ("waiting", "shipped"))
OUT = When("book out", lambda txn, _: txn.book.journey == "out")
ON_SHELF = When("here, not lent", lambda txn, _: txn.book.journey == "out" and not txn.book.loan)
LENT = When("lent", lambda txn, _: txn.book.loan)
WRITTEN_OFF = When("written off", lambda txn, _: txn.book.written_off)
GIVEN_UP = When(  # so the central still takes it for open
    "written off",
    lambda txn, _: txn.book.written_off and (txn.cancellation or {}).get("reason") == do.WRITE_OFF,
)
CANCELLED_AND_LOST = When(
    "cancelled, and written off",
    lambda txn, config: txn.book.written_off and not GIVEN_UP.holds(txn, config),
)
EARLY = When(
    "accept_early_itemreceived",
    lambda txn, config: (c := config.central.get(txn.source)) and c.accept_early_itemreceived,
)

# fmt: off
_WAITING = (State.ITEM_HOLD, State.TRANSFER)
_RECALLABLE = (
    State.ITEM_SHIPPED, State.ITEM_RECEIVED, State.RECEIVE_UNANNOUNCED, State.BORROWER_RENEW,
    State.CLAIMS_RETURNED,
)
_COMING_BACK = (State.ITEM_IN_TRANSIT, State.RETURN_UNCIRCULATED)
_AWAY = (*_RECALLABLE, State.RECALL, *_COMING_BACK)
_CANCELLED = (State.CANCEL_REQUEST, State.BORROWING_SITE_CANCEL)
_ENDED = (State.FINAL_CHECKIN, *_CANCELLED)
_OPEN = _WAITING + _AWAY

LENDING = Machine(_OPEN + _ENDED, _ENDED, (
    Rule(NEW, Event.ITEM_HOLD, "in", State.ITEM_HOLD, (do.describe, do.want_hold)),
    Rule(_WAITING, Event.TRANSFER_REQUEST, "out", State.TRANSFER,
         (do.change_item, do.want_hold, do.tell)),
    Rule(_WAITING, Event.OWNING_SITE_CANCEL, "out", State.CANCEL_REQUEST, (do.cancel, do.tell)),
    Rule(_WAITING, Event.CANCEL_ITEM_HOLD, "in", State.BORROWING_SITE_CANCEL, (do.cancel,)),
    Rule(_WAITING, Event.ITEM_SHIPPED, "out", State.ITEM_SHIPPED,
         (do.describe, do.depart, do.tell)),
    Rule(_WAITING, Event.RECEIVE_UNSHIPPED, "in", State.RECEIVE_UNANNOUNCED, (do.depart, do.lend)),
    Rule(_AWAY + _ENDED, Event.RECEIVE_UNSHIPPED, "in", None),
    Rule((State.ITEM_SHIPPED,), Event.ITEM_RECEIVED, "in", State.ITEM_RECEIVED),
    Rule(_WAITING, Event.ITEM_RECEIVED, "in", State.ITEM_RECEIVED, (do.depart, do.lend), EARLY),
    Rule(_AWAY, Event.BORROWER_RENEW, "in", State.BORROWER_RENEW, (do.renew,)),
    Rule(_RECALLABLE, Event.RECALL, "out", State.RECALL, (do.demand_return, do.tell)),
    Rule(_AWAY, Event.CLAIMS_RETURNED, "in", State.CLAIMS_RETURNED, (do.claim_returned,)),
    Rule(_WAITING, Event.IN_TRANSIT, "in", State.ITEM_IN_TRANSIT, (do.depart, do.lend)),
    Rule(_AWAY, Event.IN_TRANSIT, "in", State.ITEM_IN_TRANSIT),
    Rule(_OPEN, Event.RETURN_UNCIRCULATED, "in", State.RETURN_UNCIRCULATED, (do.depart,)),
    Rule(_AWAY, Event.FINAL_CHECKIN, "out", State.FINAL_CHECKIN, (do.go_back, do.tell)),
    Rule(_OPEN + _ENDED, Event.CANCEL_REQUEST, "in", State.CANCEL_REQUEST,
         (do.cancel, do.clear_item)),
    Rule((State.BORROWING_SITE_CANCEL,), Event.CANCEL_ITEM_HOLD, "in", None),
    Rule(_ENDED, Event.BOOK_BACK, "local", None, (do.go_back,), OUT),
    Rule(_AWAY, Event.WRITTEN_OFF, "local", State.CANCEL_REQUEST, (do.cancel, do.go_back)),
    Rule(_ENDED, Event.WRITTEN_OFF, "local", None, (do.go_back,), OUT),
    Rule((State.CANCEL_REQUEST,), Event.IN_TRANSIT, "in", None, (), WRITTEN_OFF),
    Rule((State.CANCEL_REQUEST,), Event.RETURN_UNCIRCULATED, "in", None, (), WRITTEN_OFF),
    Rule((State.CANCEL_REQUEST,), Event.FINAL_CHECKIN, "out", State.FINAL_CHECKIN,
         (do.turn_up, do.tell), GIVEN_UP),
    Rule(_ENDED, Event.BOOK_BACK, "local", None, (do.turn_up,), CANCELLED_AND_LOST),
))

_HERE = (
    State.ITEM_RECEIVED, State.RECEIVE_UNANNOUNCED, State.BORROWER_RENEW, State.OWNER_RENEW,
    State.RECALL, State.CLAIMS_RETURNED,
)
_ASKED = (State.PATRON_HOLD, State.TRANSFER)
_INTERRUPTED = (State.OWNER_RENEW, State.RECALL)  # the lender may send these at any point
_UNSENT = _ASKED + _INTERRUPTED
_COMING = (State.ITEM_SHIPPED, *_INTERRUPTED)
_ACTIVE = (*_ASKED, State.ITEM_SHIPPED, *_HERE, *_COMING_BACK)
_ARRIVAL = (do.describe, do.arrive, do.tell, do.check_barcode)
_SHIPPING = (do.describe, do.check_barcode)
_CLOSING = (do.clear_placeholder, do.go_back, do.clear_item)

BORROWING = Machine(_ACTIVE + _ENDED, _ENDED, (
    Rule(NEW, Event.PATRON_HOLD, "in", State.PATRON_HOLD, (do.describe, do.want_hold)),
    Rule(_ACTIVE, Event.PATRON_HOLD, "in", None, (do.describe, do.want_hold), NOT_ARRIVED),
    Rule(_ACTIVE, Event.PATRON_HOLD, "in", None),
    Rule(_ASKED, Event.TRANSFER_REQUEST, "in", State.TRANSFER, (do.change_item,)),
    Rule(_ACTIVE, Event.TRANSFER_REQUEST, "in", None, (do.change_item,)),
    Rule((*_UNSENT, State.ITEM_SHIPPED), Event.ITEM_SHIPPED, "in", State.ITEM_SHIPPED,
         (do.expect_book, *_SHIPPING), NOT_ARRIVED),
    Rule(_ACTIVE, Event.ITEM_SHIPPED, "in", None, _SHIPPING),
    Rule(_UNSENT, Event.CANCEL_ITEM_HOLD, "out", State.BORROWING_SITE_CANCEL, (do.cancel, do.tell),
         NOT_SHIPPED),
    Rule(_UNSENT, Event.RECEIVE_UNSHIPPED, "out", State.RECEIVE_UNANNOUNCED, _ARRIVAL,
         UNANNOUNCED_UNWANTED, Event.RETURN_UNCIRCULATED),
    Rule(_UNSENT, Event.RECEIVE_UNSHIPPED, "out", State.RECEIVE_UNANNOUNCED, _ARRIVAL, NOT_SHIPPED),
    Rule(_COMING, Event.ITEM_RECEIVED, "out", State.ITEM_RECEIVED, _ARRIVAL, COMING_UNWANTED,
         Event.RETURN_UNCIRCULATED),
    Rule(_COMING, Event.ITEM_RECEIVED, "out", State.ITEM_RECEIVED, _ARRIVAL, ON_ITS_WAY),
    Rule((State.RECEIVE_UNANNOUNCED,), Event.ANNOUNCED, "local", State.ITEM_RECEIVED),
    Rule((State.ITEM_SHIPPED, *_HERE), Event.HOLD_CANCELLED, "local", None, (do.give_up_hold,)),
    Rule(_HERE, Event.CHECKOUT, "local", None, (), ON_SHELF),
    Rule(_HERE, Event.RETURN_UNCIRCULATED, "out", State.RETURN_UNCIRCULATED, (do.go_back, do.tell),
         ON_SHELF),
    Rule(_HERE, Event.BORROWER_RENEW, "out", State.BORROWER_RENEW, (do.tell,), LENT),
    Rule(_ACTIVE, Event.OWNER_RENEW, "in", State.OWNER_RENEW, (do.look_first, do.renew)),
    Rule(_ACTIVE, Event.RECALL, "in", State.RECALL, (do.look_first, do.recall)),
    Rule(_HERE, Event.CLAIMS_RETURNED, "out", State.CLAIMS_RETURNED, (do.tell,), LENT),
    Rule(_HERE, Event.IN_TRANSIT, "out", State.ITEM_IN_TRANSIT, (do.go_back, do.tell), OUT),
    Rule(_ACTIVE, Event.FINAL_CHECKIN, "in", State.FINAL_CHECKIN, _CLOSING),
    Rule(_ENDED, Event.FINAL_CHECKIN, "in", None, _CLOSING),
    Rule(_ACTIVE + _ENDED, Event.CANCEL_REQUEST, "in", State.CANCEL_REQUEST,
         (do.look_first, do.cancel, do.clear_item)),
    Rule(_COMING_BACK + _ENDED, Event.BOOK_BACK, "local", None, (do.go_back,), OUT),
    Rule(_ACTIVE, Event.WRITTEN_OFF, "local", State.CANCEL_REQUEST,
         (do.cancel, do.clear_placeholder, do.go_back)),
    Rule(_ENDED, Event.WRITTEN_OFF, "local", None, (do.clear_placeholder, do.go_back), OUT),
))

_HELD = (State.LOCAL_HOLD, State.TRANSFER)
_OVER = (State.LOCAL_CHECKOUT, State.CANCEL_REQUEST)

LOCAL_HOLD = Machine(_HELD + _OVER, _OVER, (
    Rule(NEW + _HELD + _OVER, Event.LOCAL_HOLD, "in", State.LOCAL_HOLD,
         (do.start_afresh, do.describe, do.want_hold)),
    Rule(_HELD, Event.TRANSFER_REQUEST, "local", State.TRANSFER, (do.change_item, do.want_hold)),
    Rule(_HELD, Event.OWNING_SITE_CANCEL, "out", State.CANCEL_REQUEST, (do.cancel, do.tell)),
    Rule(_HELD, Event.LOCAL_CHECKOUT, "out", State.LOCAL_CHECKOUT, (do.give_up_hold, do.tell)),
    Rule(_HELD + _OVER, Event.CANCEL_REQUEST, "in", State.CANCEL_REQUEST,
         (do.cancel, do.clear_item)),
))

# SCSB and vxws: a hold or recall is followed to its end. Any other write is done or not.
_TRIED = (State.PENDING, State.UNSETTLED)
_PLACED = (State.HOLD_PLACED, State.CHECKED_IN)
_FINISHED = (State.RETURNED, State.CANCELLED, State.EXPIRED, State.FAILED)
_TRYING = (
    Rule(NEW, Event.REQUEST, "in", State.PENDING, (do.describe,)),
    Rule(_TRIED, Event.UNSETTLED, "local", State.UNSETTLED),
    Rule(_TRIED, Event.FAILED, "local", State.FAILED),
)

DIRECT_HOLD = Machine((*_TRIED, *_PLACED, State.CHECKED_OUT, *_FINISHED), _FINISHED, (
    *_TRYING,
    Rule(_TRIED, Event.DONE, "local", State.HOLD_PLACED),
    Rule((State.HOLD_PLACED,), Event.CHECKIN, "local", State.CHECKED_IN),
    Rule(_PLACED, Event.CHECKOUT, "local", State.CHECKED_OUT, (do.forget_hold,)),
    Rule((State.CHECKED_OUT,), Event.CHECKIN, "local", State.RETURNED),
    Rule((State.UNSETTLED, *_PLACED), Event.HOLD_CANCELLED, "local", State.CANCELLED,
         (do.forget_hold,)),
    Rule((*_PLACED, State.CHECKED_OUT), Event.EXPIRED, "local", State.EXPIRED, (do.forget_hold,)),
))

DIRECT_WRITE = Machine((*_TRIED, State.DONE, State.FAILED), (State.DONE, State.FAILED), (
    *_TRYING,
    Rule(_TRIED, Event.DONE, "local", State.DONE),
))
# fmt: on

MACHINES = {
    ITEM: LENDING,
    PATRON: BORROWING,
    LOCAL: LOCAL_HOLD,
    TransactionType.HOLD: DIRECT_HOLD,
    TransactionType.RECALL: DIRECT_HOLD,
    TransactionType.CANCEL_HOLD: DIRECT_WRITE,
    TransactionType.CHECKOUT: DIRECT_WRITE,
    TransactionType.CHECKIN: DIRECT_WRITE,
    TransactionType.CREATE_RECORD: DIRECT_WRITE,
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


def receives(type: TransactionType, event: str) -> bool:
    """Whether a central may send this call for this type of transaction."""
    return any(rule.event == event and rule.direction == "in" for rule in MACHINES[type].rules)
