"""One library's year: its calendar, its stock, its readers, and what goes wrong around them."""

import asyncio
import itertools
import random
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache

from tests.year.central import Central
from tests.year.checker import Checker
from tests.year.clock import DAY, HOUR
from tests.year.ils import ZONE, Ils, Item, Patron
from tests.year.sip_server import SipServer

START = datetime(2027, 3, 1, tzinfo=ZONE).timestamp()  # a Monday, 13 days before the clocks change
_OPEN = (9, 11, 13, 15, 17)
HOURS = (1, 3, *_OPEN)  # the backup runs between the first two
_FRIDAY, _SUNDAY = 4, 6


@dataclass(eq=False)
class Book(Item):
    """One of our own, with what only the world knows about it."""

    on_shelf: bool = True
    wanted_by: object = None  # the request that is next to have it


def at(day, hour):
    return (_local(START) + timedelta(day, hours=hour)).timestamp()


@lru_cache(maxsize=4096)
def _local(moment):
    return datetime.fromtimestamp(moment, ZONE)


class World:
    """Things happen at a few fixed hours, so that the gateway is woken seldom."""

    def __init__(self, product, lists_holds, seed, requests, days):
        self.clock = asyncio.get_running_loop()
        self.now = self.clock.now
        self.seed = f"{seed} {product.name} {lists_holds}"
        self.luck = random.Random(self.seed)
        self.days = days
        self.gateway = None
        self.requests = {}
        self.checker = Checker(self)
        self.ils = Ils(self.now)
        self.sip = SipServer(self.ils, product, lists_holds, self.luck, self.checker)
        self.central = Central(self)
        self.last_outage = 0  # of the ILS by day, or of the central
        self.stories = set()  # the run ends when these have
        self.background = set()
        self._serial = itertools.count(1)
        self._to_import = {"item": {}, "patron": {}}
        self.proxy = self.ils.add(Patron("proxy", self.label("2"), is_proxy=True))
        self.readers = [self._reader(number) for number in range(requests // 4 + 10)]
        self.unwanted_books = [self._book(number) for number in range(requests)]
        self.books_away = []
        self.lent_by_hand = set()  # the barcodes of placeholders
        # Enough for most of the year, and too few for its busiest week.
        self.placeholders = [
            self.ils.add(Item("", f"ILL{number:04}", "Interlibrary loan"))
            for number in range(int(11 * requests / max(days, 40)) + 3)
        ]

    # Time

    def hours(self, least, most, luck=None):
        return self._first(
            lambda time: time.hour in HOURS, (luck or self.luck).uniform(least, most)
        )

    def opening_hours(self, least, most, luck=None):
        """Then, or when the library next opens."""
        wait = (luck or self.luck).uniform(least, most)
        return self._first(lambda time: time.hour in _OPEN and time.weekday() != _SUNDAY, wait)

    def next_time_it_is(self, *hours, weekday=None):
        return self._first(lambda time: time.hour in hours and weekday in (None, time.weekday()))

    def _first(self, fits, hours=0.01):
        moment = int(-(-(self.now() + hours * HOUR) // HOUR) * HOUR)
        while not fits(_local(moment)):
            moment += HOUR
        return self.clock.until(moment)

    def start(self, story, tasks=None):
        tasks = self.stories if tasks is None else tasks
        tasks.add(task := asyncio.create_task(story))
        task.add_done_callback(lambda _: task.cancelled() or task.exception() or tasks.remove(task))

    # Labels

    def label(self, first_digit):
        return f"{first_digit}1544{next(self._serial):09}"

    def relabel(self, book):
        self.ils.relabel(book, self.label("3"))
        self._to_import["item"][book.id] = book.barcode

    def replace_card(self, reader):
        self.ils.replace_card(reader, self.label("2"))
        self._to_import["patron"][reader.id] = reader.card

    def awaits_import(self, request):
        """Whether the gateway still has the former label of this request's book or reader."""
        item, new = request.item, self._to_import
        return request.patron.id in new["patron"] or (item and item.id in new["item"])

    def import_labels(self):
        for kind, barcodes in self._to_import.items():
            if barcodes:
                self.gateway.import_ids(kind, barcodes)
                barcodes.clear()

    def _reader(self, number):
        reader = self.ils.add(Patron(f"p{number}", self.label("2")))
        self._to_import["patron"][reader.id] = reader.card
        return reader

    def _book(self, number):
        term_loan = self.luck.random() < 0.5
        book = Book(f"i{number}", self.label("3"), f"Tides, part {number}", f"GC{number} .T5")
        book.term_loan = term_loan
        self._to_import["item"][book.id] = book.barcode
        return self.ils.add(book)

    # What goes wrong

    def start_calendar(self):
        self.start(self._nights(), self.background)
        for times_a_year, trouble in (
            (10, self._ils_outage),
            (8, self._central_weekend),
            (4, self._central_hangs),
            (2, self._proxy_card_expires),
            (1, self._rules_break),
            (4, self._placeholder_lent_by_hand),
            (12, self._record_is_corrupted),
        ):
            self.start(self._now_and_then(times_a_year, trouble), self.background)

    def outage_is_recent(self):
        working = self.sip.is_up and self.central.is_up
        return not working or self.last_outage > self.now() - 2 * DAY

    async def _now_and_then(self, times_a_year, trouble):
        times = max(1, round(times_a_year * self.days / 365))
        for day in sorted(self.luck.uniform(0, self.days) for _ in range(times)):
            await self.clock.until(at(int(day), 1))
            await trouble()

    async def _nights(self):
        """The backup, in which the server either says "off-line" or is gone; then the imports."""
        for backup in itertools.cycle(("off-line", "off-line", "down")):
            await self.next_time_it_is(1)
            await self._ils_is(backup, 0.5, 0.5)
            self.import_labels()
            for patron in (self.proxy, *self.readers):
                for hold in list(patron.holds):
                    if hold.expires and hold.expires < self.now() and not hold.trapped:
                        self.ils.end_hold(hold)

    async def _ils_is(self, state, least, most):
        if self.sip.is_up:
            self.sip.state = state
            await self.hours(least, most)
            self.sip.state = "up"

    async def _ils_outage(self):
        """Only of its SIP2 server. Staff go on working in its own client."""
        await self.next_time_it_is(9)
        await self._ils_is(self.luck.choice(("down", "off-line")), 3, 30)
        self.last_outage = self.now()

    async def _central_is(self, state, least, most):
        if self.central.is_up:
            self.central.state = state
            await self.hours(least, most)
            self.central.state = "up"
            self.central.up_since = self.last_outage = self.now()

    async def _central_weekend(self):
        await self.next_time_it_is(17, weekday=_FRIDAY)
        await self._central_is(self.luck.choice(("down", "web page")), 60, 64)

    async def _central_hangs(self):
        await self.next_time_it_is(3)
        await self._central_is("hanging", 8, 14)

    async def _proxy_card_expires(self):
        """Staff mend these two when they hear of them. Otherwise somebody notices in the end."""
        self.proxy.expired = True
        await self.hours(96, 120)
        self.proxy.expired = False

    async def _rules_break(self):
        await self.next_time_it_is(17, weekday=_FRIDAY)
        self.ils.rules_are_broken, self.checker.cancelled_by_broken_rules = True, 0
        await self.hours(96, 120)
        self.ils.rules_are_broken = False

    async def _placeholder_lent_by_hand(self):
        """To the gateway this is what a restored backup leaves: a loan that it knows nothing of."""
        await self.opening_hours(0, 8)
        taken = {each.placeholder() for each in list(self.requests.values()) if each.is_open}
        free = [item for item in self.placeholders if item not in taken and not item.loan]
        if free and not free[0].holds:
            self.lent_by_hand.add(free[0].barcode)
            reader = self.ils.add(Patron("visitor", self.label("2")))
            self.ils.check_out(reader, free[0]).book_is_out = True
            await self.opening_hours(10 * 24, 20 * 24)
            if free[0].loan and free[0].loan.patron is reader:
                self.ils.check_in(free[0])

    async def _record_is_corrupted(self):
        if self.books_away:
            self.luck.choice(self.books_away).corrupt = True

    # The shelves

    def choose_book(self, request):
        """Now and then one that is out, which will be lent again on the day it returns."""
        away = [book for book in self.books_away if not book.wanted_by]
        if away and request.chance(0.1):
            just_pulled = request.chance(0.3)  # which the central still takes for available
            book = away[-1] if just_pulled else request.luck.choice(away)
        else:
            book = self.unwanted_books.pop(request.luck.randrange(len(self.unwanted_books)))
        book.wanted_by = request
        return book

    def take(self, book):
        book.on_shelf, book.wanted_by = False, None
        self.books_away.append(book)

    def shelve(self, book):
        book.on_shelf = True
        self.books_away.remove(book)
        if book.wanted_by:
            book.wanted_by.book_is_back()
