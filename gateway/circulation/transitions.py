"""The one way in: an event finds its row in a table, which gives the state and the effects."""

from __future__ import annotations

from gateway.circulation.machines import MACHINES, find_rule
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import Cause, Event, Fields, Occurrence, WrongState

# These describe the state in which they were raised, and end with it.
_PASSING = {Cause.SEND_BACK, Cause.HOLD_GONE, Cause.AMBIGUOUS, Cause.STUCK}


def allows(update: TransactionUpdate, event: str) -> bool:
    return find_rule(update.work.config, update.txn, event) is not None


def fire(
    update: TransactionUpdate,
    event: Event,
    fields: Fields | None = None,
    by: str = "",
    note: str = "",
) -> None:
    txn, fields = update.txn, fields or {}
    rule = find_rule(update.work.config, txn, event)
    if rule is None:
        raise WrongState(txn.state)
    was_closed = txn.closed
    repeats = rule.to in (None, txn.state) and says_nothing_new(fields, txn.details)
    if rule.to and rule.to != txn.state:
        txn.state, txn.state_at, txn.noticed = rule.to, update.now, []
        txn.reached.setdefault(rule.to.value, update.now)
        txn.closed = rule.to in MACHINES[txn.type].terminal
        update.drop_tasks(lambda task: task.cause in _PASSING)
    occurrence = Occurrence(event, fields, txn.details, was_closed and not txn.closed, repeats)
    txn.details = {**txn.details, **fields}
    txn.erased = txn.erased and txn.closed  # one that opens again is a new request
    update.log(event, note, by)
    for effect in rule.effects:
        effect(update, occurrence)
    if rule.then:
        fire(update, rule.then)


def fire_first(update: TransactionUpdate, *events: Event, fields: Fields | None = None) -> bool:
    """Fire the first of these events that the state allows, if any."""
    for event in events:
        if allows(update, event):
            fire(update, event, fields)
            return True
    return False


def says_nothing_new(fields: Fields, details: Fields) -> bool:
    """A central that sends a call again may date it anew."""
    return all(details.get(name) == fields[name] for name in fields if name != "transactionTime")
