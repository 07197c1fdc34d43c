"""What every request's story has: its facts, its diary, and the ways to reach the gateway."""

import random

from tests.year.central import Record
from tests.year.clock import DAY
from tests.year.sip_server import split, stamp

_TRANSACTION = "transactions/{source}/{trackingId}"
ASIDE, SHIP, SHELF, HOME = "aside", "ship", "hold_shelf", "return"  # the desk's routes
AS_BEFORE = "as before"  # it asked whether the scan was meant, and staff said no


class Stranded(Exception):
    """The story cannot go on. The checker has been told why."""


class Request:
    def __init__(self, world, number):
        self.world, self.ils = world, world.ils
        self.id = f"{type(self).__name__.lower()}{number}"
        self.luck = random.Random(f"{world.seed} {number}")
        self.record = Record()
        self.facts = {}  # what has really happened, and when
        self.diary = []
        self.item = None  # its record in our ILS
        self.patron = None  # whose hold and loan it is there
        self.loan = None
        self.is_open = True
        self._scan_was_for_this = False
        self.need_before = None
        world.requests[self.id] = self

    async def live(self):
        try:
            await self.story()
        except Stranded:
            if self.item and self.has("pulled"):
                self.item.missing = True  # so that no request waits for it for ever
            return
        finally:
            self.is_open = False
        self.world.checker.story_ended(self)

    # The truth

    def note(self, text):
        self.diary.append((self.world.now(), text))

    def did(self, fact, how=""):
        self.facts[fact] = self.world.now()
        self.note(f"{fact} {how}")

    def has(self, *facts):
        return any(fact in self.facts for fact in facts)

    def violates(self, check, text):
        self.world.checker.violation(check, text, self)

    def owes(self, *calls):
        """The central must hear of what has just happened, unless the request ends first."""
        self.world.checker.expect(
            self,
            "news withheld",
            f"the central never got {' or '.join(calls)}",
            lambda: self.record.has(*calls) or self.record.ended,
        )

    @property
    def hold(self):
        return self.item and self.ils.hold_of(self.patron, self.item)

    def take_away(self, how):
        """The book leaves the building, on whatever loan the ILS has for it."""
        loan = self.item.loan
        self.note(f"the book leaves, {how}")
        if loan and loan.patron is self.patron:
            self.loan, loan.book_is_out = loan, True

    def hand_in(self):
        self.did("handed in")
        if self.loan:
            self.loan.book_is_out = False

    # Luck and time

    def chance(self, probability):
        return self.luck.random() < probability

    def pick(self, **weights):
        return self.luck.choices(list(weights), list(weights.values()))[0]

    def maybe(self, probability, episode):
        if self.chance(probability):
            self.world.start(episode())

    def hours(self, least, most):
        return self.world.hours(least, most, self.luck)

    def opening_hours(self, least, most):
        return self.world.opening_hours(least, most, self.luck)

    def next_day(self):
        return self.opening_hours(18, 24)

    # The central

    async def open(self, name, **fields):
        await self.world.central.ready()
        if self.chance(0.02):  # a reader's slip of the finger
            fields["needBefore"] = int(self.world.now() - self.luck.uniform(1, 300) * DAY)
        elif self.chance(0.1):
            days = self.luck.uniform(20, 90)
            fields["needBefore"] = self.need_before = int(self.world.now() + days * DAY)
        await self.world.central.send(self, name, **fields)
        if self.chance(0.03):  # the central missed our answer
            await self.world.clock.until(self.world.now() + 30)
            if not self.record.ended:
                await self.world.central.send(self, name, **fields)

    async def partner_says(self, name, unless=(), **fields):
        """False if the request has moved on, so that the central would not pass it to us."""
        await self.world.central.ready()
        if self.record.ended or self.record.has(*unless):
            return False
        await self.world.central.send(self, name, **fields)
        return True

    # The desk and the kiosks

    def view(self):
        return self.world.gateway.view(self.id)

    def placeholder(self):
        return None

    async def act(self, name, **fields):
        path, key = f"{_TRANSACTION}/{name}", {"source": "lakes", "trackingId": self.id}
        status, answer = await self.world.gateway.staff("POST", path, fields, **key)
        self.note(f"staff choose {name} {fields or ''}: {answer.get('error', status)}")
        return status == 200

    async def write_off(self):
        if not self.has("written off"):
            self.did("written off")
            if not self.patron.is_proxy:
                self.loan.book_is_out = False  # staff have chosen to end it, and bill by hand
            await self.act("lost")

    async def scan(self, barcode):
        """Where the desk sends the book. Staff answer its questions truthfully."""
        body = {"barcode": barcode, "askFirst": True}
        while True:
            status, answer = await self.world.gateway.staff("POST", "scan", body)
            self.note(f"staff scan {barcode}: {answer.get('instruction') or answer['error']}")
            if status != 409:
                break
            if "confirm" not in answer:
                body |= {"source": "lakes", "trackingId": self.id}
            elif self.has("handed in") or answer["choices"][0]["trackingId"] != self.id:
                body |= {"confirm": answer["confirm"]}
            else:
                return AS_BEFORE
        self._scan_was_for_this = answer.get("transaction", {}).get("trackingId") == self.id
        return answer.get("route", ASIDE)

    async def scan_until_told(self, barcode, *right):
        """Staff set the book aside for as long as the desk says, and then do as it says."""
        for _ in range(12):
            if (route := await self.scan(barcode)) in (*right, AS_BEFORE):
                return route
            if route != ASIDE and self._scan_was_for_this:
                self.violates("misdirected", f'the desk sent it the way of "{route}"')
                raise Stranded
            await self.next_day()
        self.violates("stranded", "the desk would not take the book for two weeks")
        raise Stranded

    async def scan_twice(self, barcode, *right):
        """Now and then, by a slip of the hand or to print the slip again."""
        if self.chance(0.08):
            await self.world.clock.until(self.world.now() + self.luck.choice((2, 2, 600)))
            await self.scan_until_told(barcode, *right)

    async def kiosk(self, command, barcode):
        """The reply's fields if it says yes."""
        now = stamp(int(self.world.now()))
        fixed = {"09": f"N{now}{now}APMAIN|", "15": f"-{now}"}.get(command, f"YN{now}{now}")
        card = "" if command == "09" else f"AA{self.patron.card}|"
        reply = await self.world.gateway.kiosk(f"{command}{fixed}AOELM|{card}AB{barcode}|AC|")
        self.note(f"a kiosk sends {command} for {barcode}, and gets {reply}")
        return split(reply)[1] if reply[2] == "1" else None
