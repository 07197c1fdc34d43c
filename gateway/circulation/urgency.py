"""When the watcher next looks at a transaction's item, and which items come first."""

from __future__ import annotations

from enum import IntEnum

from gateway.circulation.dates import DAY
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import D2IR_TYPES, PATRON
from storage.records import Transaction
from storage.states import State

_DUE_SOON = 3 * DAY


class Rank(IntEnum):
    """How likely an item is to move. The values are stored."""

    HOMEWARD = 0  # on its way back, or wanted back
    EXPECTED = 1  # to be pulled, on the hold shelf, or due about now
    RESTING = 2  # out on loan, or not yet here
    DIRECT = 3  # a hold of SCSB's or vxws's, of which nobody needs to be told


def schedule(update: TransactionUpdate) -> None:
    txn = update.txn
    if txn.closed and txn.book.journey != "out":
        until = txn.reply.repeat_until  # then its answer is forgotten
        txn.watch_at = min(until, txn.watch_at or next_look(update)) if until else None
    elif txn.type not in D2IR_TYPES and txn.reply.answer is None:
        txn.watch_at = None
    elif txn.watch_at is None:
        txn.watch_at = next_look(update)
    txn.watch_rank = rank(txn, update.now).value if txn.watch_at else 0


def next_look(update: TransactionUpdate) -> float:
    """With the watcher off, a daily visit still expires old holds and notices it come on."""
    interval = update.ils.watch_interval
    if interval and rank(update.txn, update.now) == Rank.HOMEWARD:
        interval /= 2  # so that its return is noticed within one, even when the look is late
    return update.now + (interval or DAY)


def rank(txn: Transaction, now: float) -> Rank:
    book = txn.book
    if txn.type not in D2IR_TYPES:
        return Rank.RESTING if txn.state == State.CHECKED_OUT else Rank.DIRECT
    if txn.type == PATRON and book.journey != "out":
        return Rank.RESTING
    coming_back = txn.state in (State.ITEM_IN_TRANSIT, State.RETURN_UNCIRCULATED)
    if coming_back or txn.closed or book.recalled_to:
        return Rank.HOMEWARD
    if book.loan and (book.loan.due is None or book.loan.due > now + _DUE_SOON):
        return Rank.RESTING
    return Rank.EXPECTED
