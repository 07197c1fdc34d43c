"""The library's own system: its records and its rules. Staff call it as its own client."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from tests.year.clock import DAY

ZONE = ZoneInfo("America/New_York")
_TERMS_END = ((1, 31), (3, 31), (5, 31), (8, 31), (10, 31))
_LOAN_DAYS = 21
_RENEWS_WITHIN = 14 * DAY


def end_of_day(moment, days_on=0, zone=ZONE):
    """23:59 in `zone`, so many days after the library's date at that moment."""
    day = datetime.fromtimestamp(moment, ZONE).date() + timedelta(days_on)
    return int(datetime(day.year, day.month, day.day, 23, 59, tzinfo=zone).timestamp())


class No(Exception):
    """A refusal, in the ILS's words."""


class NotNow(No):
    """One that says nothing about the book or the reader."""


@dataclass(eq=False)
class Patron:
    id: str
    card: str
    is_proxy: bool = False
    expired: bool = False
    loans: dict = field(default_factory=dict)  # by item
    holds: list = field(default_factory=list)


@dataclass(eq=False)
class Item:
    id: str
    barcode: str
    title: str
    call_number: str = ""
    term_loan: bool = False
    holdable: bool = True
    missing: bool = False
    corrupt: bool = False  # asking about it makes the SIP2 server hang up
    in_transfer: bool = False  # a transfer to another branch is queued
    loan: "Loan | None" = None
    holds: list = field(default_factory=list)
    reply_lost_at: float = 0  # when the reply to a write about it last went missing
    wrongly_refused_at: float = 0  # when broken rules last refused a hold on it


@dataclass(eq=False)
class Loan:
    patron: Patron
    due: int
    renewals: int = 0
    renewal_judged_at: float = 0
    recalled: bool = False
    mark: str = ""  # "lost" or "claimed returned"
    # What only the world knows.
    book_is_out: bool = False  # somebody took a book away on this loan, and still has it
    shown: bool = False  # the gateway had a chance to see it


@dataclass(eq=False)
class Hold:
    patron: Patron
    item: Item
    expires: float | None = None
    trapped: bool = False  # it is on the hold shelf, and the reader has been told
    is_recall: bool = False


class Ils:
    def __init__(self, now):
        self.now = now
        self.items, self.patrons = {}, {}  # by their present labels
        self.rules_are_broken = False  # by a mistake in its settings, it takes no hold at all

    def add(self, record):
        if isinstance(record, Item):
            self.items[record.barcode] = record
        else:
            self.patrons[record.card] = record
        return record

    def relabel(self, item, barcode):
        self.items[barcode], item.barcode = self.items.pop(item.barcode), barcode

    def replace_card(self, patron, card):
        self.patrons[card], patron.card = self.patrons.pop(patron.card), card

    def hold_of(self, patron, item):
        return next((hold for hold in item.holds if hold.patron is patron), None)

    def place_hold(self, patron, item, expires=None):
        self._check_card(patron)
        if self.rules_are_broken:
            item.wrongly_refused_at = self.now()
            raise NotNow("No circulation rule allows this request")
        if item.missing or not item.holdable:
            raise No("This item cannot be requested")
        if expires and expires < self.now():
            raise NotNow("The expiry date is in the past")
        hold = Hold(patron, item, expires)
        item.holds.append(hold)
        patron.holds.append(hold)
        return hold

    def end_hold(self, hold):
        if hold and hold in hold.item.holds:
            hold.item.holds.remove(hold)
            hold.patron.holds.remove(hold)

    def put_first(self, hold):
        hold.item.holds.sort(key=lambda each: each is not hold)
        for each in hold.item.holds:
            each.trapped = each is hold

    def check_out(self, patron, item):
        self._check_card(patron)
        if item.loan and item.loan.patron is patron:
            return self.renew(patron, item)
        if item.loan:
            raise No("The item is checked out to another patron")
        if any(hold.trapped and hold.patron is not patron for hold in item.holds):
            raise No("The item is waiting for another patron")
        self.end_hold(self.hold_of(patron, item))
        item.missing = False
        item.loan = patron.loans[item] = Loan(patron, self._due(item, self.now()))
        return item.loan

    def check_in(self, item):
        """Returns the loan that it ended, if there was one."""
        loan, item.loan = item.loan, None
        item.missing = item.in_transfer = False
        if loan:
            del loan.patron.loans[item]
        if item.holds:
            item.holds[0].trapped = True
        return loan

    def renew(self, patron, item):
        self._check_card(patron)
        loan = item.loan
        if not loan or loan.patron is not patron:
            raise No("The item is not checked out to this patron")
        loan.renewal_judged_at = self.now()
        if loan.recalled or loan.mark or any(hold.patron is not patron for hold in item.holds):
            raise No("The item is wanted by another patron")
        if loan.renewals == 2:
            raise No("The item has been renewed too many times")
        if patron.is_proxy and loan.due > self.now() + _RENEWS_WITHIN:
            raise No("It is too soon to renew this item")
        loan.renewals, loan.due = loan.renewals + 1, self.renewed_until(item)
        return loan

    def renewed_until(self, item):
        return self._due(item, item.loan.due)

    def recall(self, item, due):
        item.loan.recalled, item.loan.due = True, min(item.loan.due, end_of_day(due))

    def _due(self, item, start):
        soonest = end_of_day(start, _LOAN_DAYS)
        if not item.term_loan:
            return soonest
        year = datetime.fromtimestamp(start, ZONE).year
        ends = (
            int(datetime(each, month, day, 23, 59, tzinfo=ZONE).timestamp())
            for each in (year, year + 1)
            for month, day in _TERMS_END
        )
        return next(end for end in ends if end >= soonest)

    def _check_card(self, patron):
        if patron.expired:
            raise (NotNow if patron.is_proxy else No)("The patron's card has expired")
