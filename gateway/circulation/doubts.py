"""What a look leaves in doubt, for staff to find out.

A doubt belongs to its evidence. It is raised once, and goes when a later look disproves it.
"""

from __future__ import annotations

from collections.abc import Callable

from gateway.circulation.look import Look, is_lent
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import Cause
from gateway.ils.interface import Item, Status
from storage.records import Transaction

_FAILED_LOOKS = 3  # in a row, before staff hear of it
GONE_AGAIN = "so it may have come back and been shipped again"


def _status(status: Status | None) -> str:
    return status.name.lower().replace("_", " ") if status else "none"


def _other_status_than(status: Status | None) -> Callable[[Look], object]:
    return lambda look: look.item and look.item.status != status


# Each doubt's subject, and the look that disproves it.
_DISPROVED_BY: dict[str, Callable[[Look], object]] = {
    "unreadable": lambda look: True,
    "unknown item": lambda look: look.item,
    "lent to another": lambda look: look.lent or (look.item and not is_lent(look.item)),
    "lent before": lambda look: look.shows_a_return,
    Cause.HOLD_GONE: lambda look: look.held,
    **{f"status {_status(each)}": _other_status_than(each) for each in (*Status, None)},
}


def reconsider(update: TransactionUpdate, look: Look) -> None:
    update.txn.failed_looks = 0
    for subject in list(update.txn.noticed):
        if subject in _DISPROVED_BY and _DISPROVED_BY[subject](look):
            update.withdraw(subject)


def look_failed(update: TransactionUpdate, why: str) -> None:
    """The ILS is up, but would not answer about this item."""
    update.txn.failed_looks = min(update.txn.failed_looks + 1, _FAILED_LOOKS)
    if update.txn.failed_looks == _FAILED_LOOKS:
        what = f"cannot be watched: the ILS fails whenever it is asked about it ({why})"
        _doubt(update, "unreadable", what, "Have its record mended")


def unknown_item(update: TransactionUpdate) -> None:
    _doubt(update, "unknown item", "is not known to the ILS")


def odd_status(update: TransactionUpdate, item: Item) -> None:
    status = _status(item.status)
    what = f"is {status} in the ILS"
    if update.txn.book.loan:
        what = f'was on loan, and its status in the ILS is now "{status}"'
    _doubt(update, f"status {status}", what)


def lent_before(update: TransactionUpdate, surely: bool) -> None:
    what = "is on loan to this patron, and may have been before the request came"
    if surely:
        what = "was already on loan to this patron before the request came"
    _doubt(update, "lent before", what)


def lent_to_another(update: TransactionUpdate) -> None:
    update.notice(
        Cause.AMBIGUOUS,
        f"Item {update.txn.item} is on loan, but the ILS does not show it lent to patron"
        f" {update.txn.patron}. Find out who has the book, and correct the loan in the ILS.",
        "lent to another",
    )


def hold_gone(update: TransactionUpdate) -> None:
    """It may have been cancelled, or filled by a loan that came and went between two looks."""
    update.notice(
        Cause.HOLD_GONE,
        f"The hold on item {update.txn.item} has expired or is no longer in the ILS."
        " Cancel the request, or place the hold again by hand and resolve this.",
    )


def shared(updates: list[TransactionUpdate], happened: str, advice: str) -> None:
    for update in updates:
        update.notice(
            Cause.AMBIGUOUS,
            f"Item {update.txn.item} {happened}, and {len(updates)} requests share that item and"
            f" patron. {advice}, and resolve this on the others.",
            f"shared, and {happened}",
        )


def may_have_gone_again(txn: Transaction) -> bool:
    """Then the proxy patron's loan may be this request's or the other's."""
    return any(subject.endswith(GONE_AGAIN) for subject in txn.noticed)


def _doubt(
    update: TransactionUpdate,
    subject: str,
    what: str,
    advice: str = "Find the book and correct its record, or tell the other library",
) -> None:
    text = f"Item {update.txn.item} {what}. {advice}; then resolve this."
    update.notice(Cause.AMBIGUOUS, text, subject)
