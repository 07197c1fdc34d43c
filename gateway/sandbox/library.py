"""A small library's circulation state and rules, with no I/O.

Each sandbox ILS is a face over one of these. Call the methods directly to play the ILS's own
staff client. Patrons and items are named by barcode, and no write searches a list.
"""

from collections.abc import Collection, Container, Hashable, Iterable
from datetime import UTC, date, datetime, timedelta
from itertools import count

from attrs import Factory, define, field

from gateway.sandbox.records import (
    Checkin,
    Entry,
    Hold,
    Item,
    Loan,
    Patron,
    Reason,
    Refusal,
    Status,
)


@define(kw_only=True, eq=False, repr=False)
class Library:
    """Items, patrons, holds and loans. A forbidden operation raises `Refusal`."""

    #: Make up any unknown item or patron on first use.
    invent: bool = False
    #: By default a repeated request places a second hold, as many real systems do.
    refuse_repeat_holds: bool = False
    #: By default a checkin of a book that is not on loan is refused, as Koha does.
    accept_idle_checkin: bool = False
    #: The valid pickup codes; None accepts any.
    pickup_locations: Collection[str] | None = None
    loan_period: timedelta = timedelta(days=21)

    items: dict[str, Item] = field(init=False, factory=dict)
    patrons: dict[str, Patron] = field(init=False, factory=dict)
    #: Live holds by their id, oldest first.
    holds: dict[str, Hold] = field(init=False, factory=dict)
    #: Current loans by item barcode.
    loans: dict[str, Loan] = field(init=False, factory=dict)
    #: Every write that took effect, in order. It is only ever appended to.
    ledger: list[Entry] = field(init=False, factory=list)

    _item_ids: dict[str, Item] = field(init=False, factory=dict)
    _patron_ids: dict[str, Patron] = field(init=False, factory=dict)
    _hold_index: dict[Hashable, dict[str, Hold]] = field(init=False, factory=dict)
    _shelf_index: dict[str, dict[str, Hold]] = field(init=False, factory=dict)
    _loan_index: dict[str, dict[str, Loan]] = field(init=False, factory=dict)
    _numbers: "count[int]" = field(init=False, default=Factory(lambda: count(1_000_001)))

    def add_item(
        self,
        barcode: str,
        title: str = "A sample title",
        *,
        id: str | None = None,
        bib_id: str | None = None,
        call_number: str = "",
        holdable: bool = True,
        loanable: bool = True,
        renewable: bool = True,
    ) -> Item:
        """Stock the shelves. Ids left out are made up, and numeric."""
        if barcode in self.items:
            raise Refusal(Reason.BARCODE_TAKEN)
        item = Item(
            barcode,
            id or self.new_id(self._item_ids),
            bib_id or self.new_id(),
            title,
            call_number,
            holdable=holdable,
            loanable=loanable,
            renewable=renewable,
        )
        self.items[barcode] = self._item_ids[item.id] = item
        return item

    def add_patron(
        self,
        barcode: str,
        name: str = "Sample, Patron",
        *,
        id: str | None = None,
        pin: str | None = None,
        type: str = "ADULT",
        expires: date | None = None,
        blocked: bool = False,
    ) -> Patron:
        patron_id = id or self.new_id(self._patron_ids)
        patron = Patron(barcode, patron_id, name, pin, type, expires, blocked)
        self.patrons[barcode] = self._patron_ids[patron_id] = patron
        return patron

    def new_id(self, taken: Container[str] = ()) -> str:
        """A record number that this library has not made up before."""
        return next(number for number in map(str, self._numbers) if number not in taken)

    def item(self, barcode: str) -> Item:
        if item := self.items.get(barcode):
            return item
        if self.invent and barcode:
            return self.add_item(barcode)
        raise Refusal(Reason.UNKNOWN_ITEM)

    def patron(self, barcode: str) -> Patron:
        if patron := self.patrons.get(barcode):
            return patron
        if self.invent and barcode:
            return self.add_patron(barcode)
        raise Refusal(Reason.UNKNOWN_PATRON)

    def item_by_id(self, id: str) -> Item:
        """The item with this record id. An invented one has the id as its barcode."""
        if item := self._item_ids.get(id):
            return item
        if self.invent and id not in self.items:
            return self.add_item(id, id=id)
        raise Refusal(Reason.UNKNOWN_ITEM)

    def patron_by_id(self, id: str) -> Patron:
        """The patron with this record id. An invented one has the id as their barcode."""
        if patron := self._patron_ids.get(id):
            return patron
        if self.invent and id not in self.patrons:
            return self.add_patron(id, id=id)
        raise Refusal(Reason.UNKNOWN_PATRON)

    def holds_of(self, patron: str | None = None, item: str | None = None) -> Collection[Hold]:
        """The holds of a patron, on an item, or both; oldest first."""
        if patron is None and item is None:
            return self.holds.values()
        return self._hold_index.get((patron, item), {}).values()

    def ready_holds_of(self, patron: str) -> Collection[Hold]:
        """A patron's holds that wait on the shelf."""
        return self._shelf_index.get(patron, {}).values()

    def loans_of(self, patron: str) -> Collection[Loan]:
        """A patron's loans, oldest first."""
        return self._loan_index.get(patron, {}).values()

    def check_patron(self, barcode: str) -> None:
        """Refuse unless this patron may borrow and request."""
        patron = self.patron(barcode)
        if patron.blocked:
            raise Refusal(Reason.BLOCKED)
        if patron.expires and patron.expires < datetime.now(UTC).date():
            raise Refusal(Reason.EXPIRED)

    def check_hold(self, patron: str, item: str, *, recall: bool = False) -> None:
        """Refuse unless this patron may request this item."""
        self.check_patron(patron)
        if not self.item(item).holdable:
            raise Refusal(Reason.NOT_HOLDABLE)
        if recall and item not in self.loans:
            raise Refusal(Reason.NOT_ON_LOAN)
        if self.refuse_repeat_holds and self.holds_of(patron, item):
            raise Refusal(Reason.ALREADY_HELD)

    def place_hold(
        self,
        patron: str,
        item: str,
        pickup: str = "",
        expires: date | None = None,
        note: str = "",
        *,
        recall: bool = False,
    ) -> Hold:
        self.check_hold(patron, item, recall=recall)
        if pickup and self.pickup_locations is not None and pickup not in self.pickup_locations:
            raise Refusal(Reason.BAD_PICKUP)
        hold = Hold(self.new_id(), patron, item, pickup, expires, note, recall)
        self.holds[hold.id] = hold
        for key in _index_keys(hold):
            self._hold_index.setdefault(key, {})[hold.id] = hold
        if recall:
            self.items[item].status = Status.RECALLED
        self.ledger.append(Entry("recall" if recall else "hold", patron, item))
        return hold

    def recall(self, patron: str, item: str, pickup: str = "", expires: date | None = None) -> Hold:
        """Request an item that is on loan, which can then no longer be renewed."""
        return self.place_hold(patron, item, pickup, expires, recall=True)

    def cancel_hold(self, patron: str, item: str) -> Hold:
        """Cancel this patron's oldest hold on the item."""
        self.patron(patron)
        self.item(item)
        hold = _first(self.holds_of(patron, item))
        if hold is None:
            raise Refusal(Reason.NO_HOLD)
        return self.cancel_hold_by_id(hold.id)

    def cancel_hold_by_id(self, id: str) -> Hold:
        hold = self.holds.get(id)
        if hold is None:
            raise Refusal(Reason.NO_HOLD)
        self._forget(hold)
        item = self.items[hold.item]
        if hold.ready:
            item.status = Status.AVAILABLE
        elif hold.recall and item.status is Status.RECALLED:
            item.status = Status.ON_LOAN
        self.ledger.append(Entry("cancel", hold.patron, hold.item))
        return hold

    def checkout(self, patron: str, item: str, due: datetime | None = None) -> Loan:
        """Lend the item, filling the patron's hold. If they have it already, renew it."""
        self.check_patron(patron)
        record = self.item(item)
        if loan := self.loans.get(item):
            if loan.patron != patron:
                raise Refusal(Reason.ON_LOAN)
            return self.renew(patron, item, due)
        if not record.loanable:
            raise Refusal(Reason.NOT_LOANABLE)
        first = _first(self.holds_of(item=item))
        if first and first.ready and first.patron != patron:
            raise Refusal(Reason.HELD_FOR_ANOTHER)
        if hold := _first(self.holds_of(patron, item)):
            self._forget(hold)
        loan = Loan(patron, item, due or _now() + self.loan_period)
        self.loans[item] = self._loan_index.setdefault(patron, {})[item] = loan
        record.status = Status.ON_LOAN
        self.ledger.append(Entry("checkout", patron, item))
        return loan

    def renew(self, patron: str, item: str, due: datetime | None = None) -> Loan:
        """Move the due date to `due`, or on by one loan period."""
        self.check_patron(patron)
        record = self.item(item)
        loan = self.loans.get(item)
        if loan is None:
            raise Refusal(Reason.NOT_ON_LOAN)
        if loan.patron != patron:
            raise Refusal(Reason.ON_LOAN)
        if not record.renewable or record.status is Status.RECALLED:
            raise Refusal(Reason.NOT_RENEWABLE)
        loan.due = due or loan.due + self.loan_period
        loan.renewals += 1
        self.ledger.append(Entry("renew", patron, item))
        return loan

    def checkin(self, item: str) -> Checkin:
        """End the loan and trap the oldest hold.

        As in Koha, a checkin that is refused because there was no loan still traps the hold.
        So that refusal is `accepted=False`, not an exception.
        """
        record = self.item(item)
        loan = self.loans.pop(item, None)
        if loan:
            del self._loan_index[loan.patron][item]
        hold = _first(self.holds_of(item=item))
        if hold:
            hold.ready = True
            self._shelf_index.setdefault(hold.patron, {})[hold.id] = hold
        before, record.status = record.status, Status.ON_HOLD_SHELF if hold else Status.AVAILABLE
        if loan or record.status is not before:
            self.ledger.append(Entry("checkin", loan.patron if loan else "", item))
        return Checkin(loan is not None or self.accept_idle_checkin, loan, hold)

    def claim_returned(self, item: str) -> None:
        """The borrower says that the book is back. The loan stays open."""
        record = self.item(item)
        if item not in self.loans:
            raise Refusal(Reason.NOT_ON_LOAN)
        record.status = Status.CLAIMED_RETURNED
        self.ledger.append(Entry("claim", self.loans[item].patron, item))

    def create_item(
        self, barcode: str, title: str, bib_id: str | None = None, *, id: str | None = None
    ) -> Item:
        """Make a temporary record for a borrowed book."""
        item = self.add_item(barcode, title, bib_id=bib_id, id=id)
        item.temporary = True
        self.ledger.append(Entry("create", "", barcode))
        return item

    def remove_item(self, barcode: str) -> None:
        """Delete the record. Like FOLIO, this does not look for loans or holds first."""
        del self._item_ids[self.item(barcode).id], self.items[barcode]
        self.ledger.append(Entry("remove", "", barcode))

    def _forget(self, hold: Hold) -> None:
        del self.holds[hold.id]
        if hold.ready:
            del self._shelf_index[hold.patron][hold.id]
        for key in _index_keys(hold):
            del self._hold_index[key][hold.id]
            if not self._hold_index[key]:
                del self._hold_index[key]


def _index_keys(hold: Hold) -> tuple[Hashable, ...]:
    return (hold.patron, None), (None, hold.item), (hold.patron, hold.item)


def _first(holds: Iterable[Hold]) -> Hold | None:
    return next(iter(holds), None)


def _now() -> datetime:
    # No protocol here carries fractions of a second.
    return datetime.now(UTC).replace(microsecond=0)
