"""The six reports: which transactions each lists, and since when they have waited."""

from __future__ import annotations

from collections.abc import Callable

from attrs import frozen

from gateway.circulation.vocabulary import D2IR_TYPES, ITEM, LOCAL, PATRON
from gateway.staff.reports import milestones
from storage.records import Transaction
from storage.states import State, TransactionType


@frozen
class Report:
    name: str  # stored in the index, and part of the page's address
    since: Callable[[Transaction], float | None]  # None for a transaction that is not in it
    types: tuple[TransactionType, ...]
    days: int | None  # of waiting, unless staff choose otherwise. None: a log, newest first


def _on_its_way_home(txn: Transaction) -> float | None:
    if txn.closed or (
        txn.type == ITEM and txn.state in (State.BORROWER_RENEW, State.CLAIMS_RETURNED)
    ):
        return None  # the lender has since heard that the patron had it after all
    return milestones.first(txn, *milestones.HOMEWARD)


def _overdue(txn: Transaction) -> float | None:
    """A cancellation does not bring a book back, so a closed transaction can be overdue."""
    return milestones.due(txn) if txn.book.journey == "out" and not _on_its_way_home(txn) else None


def _not_sent(txn: Transaction) -> float | None:
    return txn.created_at if not txn.closed and txn.book.journey == "waiting" else None


def _not_pulled(txn: Transaction) -> float | None:
    """A local hold keeps its state on the hold shelf."""
    return None if txn.book.shelved_at else _not_sent(txn)


def _in_transit(txn: Transaction) -> float | None:
    """On its way to the borrower, or back to us."""
    if txn.type == PATRON:
        return milestones.shipped(txn) if not txn.closed and txn.book.journey == "shipped" else None
    unconfirmed = txn.state in (State.ITEM_SHIPPED, State.RECALL) and not milestones.first(
        txn,
        State.ITEM_RECEIVED,
        State.RECEIVE_UNANNOUNCED,
        State.BORROWER_RENEW,
        State.CLAIMS_RETURNED,
    )
    return _on_its_way_home(txn) or (milestones.shipped(txn) if unconfirmed else None)


def _cancelled_by_gateway(txn: Transaction) -> float | None:
    return txn.state_at if txn.cancelled_by_gateway else None


REPORTS = (
    Report("overdue", _overdue, (ITEM, PATRON), 0),
    Report("requested-too-long", _not_sent, (PATRON,), 7),
    Report("not-pulled", _not_pulled, (ITEM, LOCAL), 3),
    Report("in-transit-too-long", _in_transit, (ITEM, PATRON), 7),
    Report("returned-not-closed", _on_its_way_home, (ITEM, PATRON), 14),
    Report("cancelled-by-gateway", _cancelled_by_gateway, D2IR_TYPES, None),
)


def waits(txn: Transaction) -> dict[str, int]:
    return {
        report.name: int(since)
        for report in REPORTS
        if txn.type in report.types and (since := report.since(txn)) is not None
    }
