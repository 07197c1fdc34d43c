"""Loans that go as they should never ask for attention, however they overlap.

Requests queue for the same books, patrons and placeholders. Each step is taken at random by staff,
at a kiosk, or in the ILS's own client, and the watcher looks at everything between steps.
"""

import itertools
import random

import pytest

from tests.support.site import ITEM, PATRON, PROXY
from tests.support.waiting import until

pytestmark = pytest.mark.one_store

DAY = 86400


class Days:
    """Each story yields between its steps, and yields False while it has to wait for a book."""

    def __init__(self, site, kiosk, rng):
        self.site, self.kiosk, self.rng = site, kiosk, rng
        self.owed = {}  # the calls that each open request's central must have got

    async def lending(self, name):
        site, item = self.site, self.rng.choice([ITEM, "31002"])
        while site.library.holds_of(PROXY, item):  # two that wait for one copy are ambiguous
            yield False
        await self.hear("itemhold", name, itemId=item)
        yield
        if self.rng.random() < 0.2:
            await self.hear(self.rng.choice(["cancelitemhold", "cancelrequest"]), name)
            return
        while not self.is_next(PROXY, item):
            yield False
        await self.do("checkout", name, "itemshipped", PROXY, item)
        yield
        await self.hear("itemreceived", name)
        yield
        if self.rng.random() < 0.5:
            due = int(site.library.loans[item].due.timestamp()) + 7 * DAY
            await self.hear("borrowerrenew", name, dueDateTime=due)
            yield
        await self.hear("intransit", name)
        yield
        await self.do("checkin", name, "finalcheckin", PROXY, item)

    async def local_hold(self, name):
        library, item = self.site.library, self.rng.choice([ITEM, "31002"])
        patron = self.rng.choice([PATRON, "21002"])
        while library.holds_of(patron, item) or (patron, item) in self.site.loans():
            yield False
        await self.hear("localhold", name, itemId=item, patronId=patron)
        yield
        if self.rng.random() < 0.2:
            await self.hear("cancelrequest", name)
            return
        while not self.is_next(patron, item):
            yield False
        await self.do("checkout", name, "localcheckout", patron, item)
        yield
        library.checkin(item)

    async def borrowing(self, name):
        site, book = self.site, f"lent-{name}"
        placeholder = (await self.hear("patronhold", name))["placeholder"]
        yield
        if self.rng.random() < 0.2:
            await self.hear("cancelrequest", name)
            return
        await self.hear("itemshipped", name, itemBarcode=book)
        yield
        await self.do("checkin", name, "itemreceived", PATRON, None, book)
        yield
        await self.do("checkout", name, "checkout", PATRON, placeholder, book)
        yield
        if self.rng.random() < 0.5:
            await self.do("renew", name, "borrowerrenew", PATRON, placeholder, book)
            yield
        if self.rng.random() < 0.5:
            due = int(site.library.loans[placeholder].due.timestamp()) + 30 * DAY
            await self.hear("ownerrenew", name, dueDateTime=due)
            yield
        await self.do("checkin", name, "intransit", PATRON, placeholder, book)
        yield
        await self.hear("finalcheckin", name)

    def is_next(self, patron, item):
        first = next(iter(self.site.library.holds_of(item=item)))
        return first.patron == patron and item not in self.site.library.loans

    def hear(self, call, name, **fields):
        print(name, call, fields)  # pytest shows these when it fails
        self.owed.setdefault(name, [])
        return self.site.d2ir(call, name, **fields)

    async def do(self, what, name, action, patron, item, book=None):
        """Without `item` it is an arrival, which the ILS's own client cannot show."""
        way = self.rng.choice(["staff", "kiosk", "ILS"] if item else ["staff", "kiosk"])
        print(name, action, way)
        whom = () if what == "checkin" else (patron,)
        if way == "staff":
            await self.site.act(action, name)
        elif way == "kiosk":
            assert (await getattr(self.kiosk, what)(*whom, book or item))[2] == "1"
        else:
            getattr(self.site.library, what)(*whom, item)
        self.owed[name] += [action] if action != "checkout" else []

    async def check(self):
        site = self.site
        await until(lambda: all(len(site.told(n)) >= len(c) for n, c in self.owed.items()))
        await self.a_round_of_looks()
        for name, calls in self.owed.items():
            txn = await site.settled(name)
            assert (txn["attention"], site.told(name)) == (None, calls), f"{name}: {txn}"

    async def a_round_of_looks(self):
        """A request for a book that nobody touches is looked at again, and so are the others."""

        def looks():
            return sum(request.get("AB") == "31003" for request in self.site.ils.received("17"))

        before = looks()
        await until(lambda: looks() >= before + 3)


@pytest.mark.parametrize(("seed", "lists"), [(2, True), (5, True), (5, False)])
async def test_overlapping_loans_need_nobody(unstarted, seed, lists):
    unstarted.pul |= {
        "watch_interval": 0.01,
        "watch_rate": 1000,
        "lists_hold_barcodes": lists,
    }
    unstarted.lakes["placeholder_items"] = placeholders = [f"ILL{n}" for n in range(5)]
    for barcode in placeholders:
        unstarted.library.add_item(barcode)
    site, rng = await unstarted.start(), random.Random(seed)
    await site.d2ir("itemhold", "idle", itemId="31003")
    days, stories = Days(site, await site.kiosk(), rng), {}
    plots = (days.lending, days.lending, days.local_hold, days.borrowing)
    names = (f"d{number}" for number in range(12))
    while True:
        for name in itertools.islice(names, len(placeholders) - len(stories)):
            stories[name] = rng.choice(plots)(name)
        if not stories:
            break
        name = rng.choice(list(stories))
        if (stepped := await anext(stories[name], "ended")) is False:
            continue
        await days.check()
        if stepped == "ended":
            del stories[name], days.owed[name]
    assert (site.holds(), site.loans()) == ([(PROXY, "31003")], [])
