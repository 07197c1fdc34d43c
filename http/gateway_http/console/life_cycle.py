"""Where a transaction has been, and what usually comes next."""

from __future__ import annotations

from itertools import groupby
from typing import Literal

from attrs import frozen

from gateway.circulation.vocabulary import ITEM, LOCAL, PATRON
from storage.records import Line, Transaction
from storage.states import State, TransactionType

_JOURNEY = (State.ITEM_SHIPPED, State.ITEM_RECEIVED, State.ITEM_IN_TRANSIT, State.FINAL_CHECKIN)
_HOLD = (State.HOLD_PLACED, State.CHECKED_IN, State.CHECKED_OUT, State.RETURNED)
_USUAL = {
    ITEM: _JOURNEY,
    PATRON: _JOURNEY,
    LOCAL: (State.LOCAL_CHECKOUT,),
    TransactionType.HOLD: _HOLD,
    TransactionType.RECALL: _HOLD,
}
_STANDS_FOR: dict[str, str] = {
    State.RECEIVE_UNANNOUNCED: State.ITEM_RECEIVED,
    State.RETURN_UNCIRCULATED: State.ITEM_IN_TRANSIT,
}


@frozen
class Stage:
    state: str
    when: Literal["past", "now", "ahead"]
    at: float | None = None


def stages(txn: Transaction, history: list[Line]) -> list[Stage]:
    runs = groupby((line for line in history if line.state), lambda line: line.state)
    past = [Stage(state, "past", next(lines).at) for state, lines in runs][:-1]
    so_far = [*past, Stage(txn.state, "now", txn.state_at)]
    reached = {_STANDS_FOR.get(stage.state, stage.state) for stage in so_far}
    usual = () if txn.closed else _USUAL.get(txn.type, (State.DONE,))
    passed = max((place + 1 for place, state in enumerate(usual) if state in reached), default=0)
    return so_far + [Stage(state, "ahead") for state in usual[passed:]]
