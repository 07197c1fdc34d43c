"""Scans that are more likely a slip of the hand than the step that they would take.

A step cannot be taken back once the other library has been told, so the console asks first.
"""

from __future__ import annotations

import time

from gateway.circulation.vocabulary import Event
from gateway.services import Services
from storage import queries
from storage.records import Transaction
from storage.states import State

_JUST_LENT = 3600
_STALE = 900  # after this long in a browser's queue, nobody has the book in hand any more
# The states in which the borrowing library has said that it has, or had, our book.
_ARRIVED = {
    State.ITEM_RECEIVED,
    State.RECEIVE_UNANNOUNCED,
    State.BORROWER_RENEW,
    State.CLAIMS_RETURNED,
    State.ITEM_IN_TRANSIT,
    State.RETURN_UNCIRCULATED,
}
_LOAN_BEGINS = ("checkout", "checkout done")


async def about(services: Services, txn: Transaction, step: str, waited: float) -> str:
    """The reason to ask before a scan takes this step, or "" if there is none."""
    history = (await services.store.read(queries.histories, [txn.id]))[txn.id]
    lent_at = max((line.at for line in history if line.event in _LOAN_BEGINS), default=0)
    if step == Event.FINAL_CHECKIN and _ARRIVED.isdisjoint(line.state for line in history):
        return "We shipped this book, and the borrowing library has not said that it arrived."
    if step == Event.IN_TRANSIT and time.time() < lent_at + _JUST_LENT:
        return "The loan to our patron was recorded less than an hour ago."
    if waited > _STALE:
        return "This scan waited in the browser for a long time, and the book may have moved since."
    return ""
