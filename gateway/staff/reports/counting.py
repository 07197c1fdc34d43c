"""What one request adds to the statistics. It counts on the day that it was made."""

from __future__ import annotations

from datetime import UTC, datetime

from gateway.circulation.vocabulary import ITEM, LOCAL, PATRON
from gateway.config.model import Config
from gateway.staff.reports import definitions, milestones
from storage.index.summary import Count, Figures, Summary
from storage.records import Transaction
from storage.states import State, TransactionType

_KINDS = {ITEM: "lent", PATRON: "borrowed", LOCAL: "local"}
# These count under their source. Its checkouts, checkins and cancellations are no requests.
_DIRECT = (TransactionType.HOLD, TransactionType.RECALL)


def summarize(config: Config, txn: Transaction) -> Summary:
    return Summary(definitions.waits(txn), _count(config, txn))


def _count(config: Config, txn: Transaction) -> Count | None:
    kind = txn.source if txn.type in _DIRECT else _KINDS.get(txn.type)
    if not kind:
        return None
    arrival = milestones.received(txn)
    # A cancellation on the way, or a missing message, does not undo that a book was supplied.
    sent = milestones.shipped(txn) and txn.book.mishap != "never arrived"
    filled = bool(arrival or sent or milestones.returned(txn) or txn.state == State.LOCAL_CHECKOUT)
    figures = Figures(
        requests=1,
        filled=int(filled),
        unfilled=int(txn.closed and not filled),
        arrived=int(bool(arrival)),
        seconds=max(0, round(arrival - txn.created_at)) if arrival else 0,
    )
    ils = config.ils.get(txn.ils)
    day = datetime.fromtimestamp(txn.created_at, ils.timezone if ils else UTC).date()
    return Count(str(day), kind, txn.partner, figures)
