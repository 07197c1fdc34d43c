"""What the ILS showed about an item, and how far its facts agree.

One fact is a hint. Evidence is two that agree: the status, the due date, the patron's list.
"""

from __future__ import annotations

from attrs import frozen

from gateway.circulation.vocabulary import Exchanges
from gateway.ils.interface import NOT_ON_LOAN, Item, Status

_CHARGED = (Status.CHARGED, Status.CHARGED_NOT_RECALLABLE)
_IN_THE_BUILDING = (Status.AVAILABLE, Status.ON_HOLD_SHELF, Status.RESHELVING)


def is_dated(item: Item) -> bool:
    """A due date that we cannot read is a due date all the same."""
    return bool(item.due or item.fields.get("AH", "").strip())


def is_lent(item: Item | None) -> bool:
    """To anybody. FOLIO says "recalled" of a paged book, and Koha "in transit" of a lent one."""
    if item is None or item.status in _IN_THE_BUILDING:
        return False
    return item.status in _CHARGED or is_dated(item)


def has_queue(item: Item) -> bool:
    return bool(item.fields.get("CF", "").strip("0 "))


def has_empty_queue(item: Item) -> bool:
    """Not every ILS gives a count."""
    return item.fields.get("CF", "").strip().isdigit() and not has_queue(item)


@frozen(kw_only=True)
class Look:
    lines: int  # the length of the transaction's history when the look began
    item: Item | None  # None if the ILS does not know the barcode
    lent: bool | None = None  # to the transaction's patron; None if not asked or not provable
    held: bool | None = None  # likewise
    exchanges: Exchanges = ()

    @property
    def shows_a_return(self) -> bool:
        """Whether two facts agree that the patron's loan is over, and nobody else's has begun."""
        item = self.item
        if item is None or self.lent:
            return False
        if item.status == Status.RECALLED:
            return self.lent is False and not is_dated(item)
        return item.status in NOT_ON_LOAN and (self.lent is False or not is_dated(item))
