"""The story of a book that we lend to another library."""

from zoneinfo import ZoneInfo

from tests.year.clock import DAY
from tests.year.ils import No, end_of_day
from tests.year.own_book import ForOwnBook
from tests.year.request import AS_BEFORE, ASIDE, SHIP

PACIFIC = ZoneInfo("America/Los_Angeles")
_ON_ITS_WAY_BACK = ("intransit", "returnuncirculated")


class Lending(ForOwnBook):
    asked_until = None  # by the borrower's last renewal

    async def story(self):
        self.patron = self.world.proxy
        self.choose_book()
        self.base_fields = {
            "patronId": "far1",
            "patronAgencyCode": "river",
            "itemAgencyCode": "elmw1",
            "itemId": self.item.id,
        }
        who = {"centralPatronType": 200, "patronName": "Reader, Remote"}
        await self.open("itemhold", pickupLocation="riv:Riverside:RIVERSIDE:14", **who)
        self.maybe(0.04, self._borrower_cancels)
        if await self.fetch():
            if await self._ship():
                self.maybe(0.05, self._want_it_back)
                if not await self._away():
                    return
                await self._come_home()
            else:
                await self.reshelve()

    async def put_right(self, view):
        """Staff find out how things stand, and tell the gateway. True if something was wrong."""
        if not self.has("pulled"):
            return await self.put_right_while_waiting()
        if self.has("handed in"):
            for action in ("finalcheckin", "bookback"):
                if action in view["actions"]:
                    await self.act(action)
            return False
        if self.has("shipped") and "itemshipped" in view["actions"]:
            await self.act("itemshipped")
        if self.has("recalled") and "recall" in view["actions"] and not self.record.has("recall"):
            await self.act("recall", dueDateTime=self.loan.due)
        if self.has("lost"):
            await self.write_off()
        overdue = self.loan and self.loan.due < self.world.now()
        amiss = self.has("lost", "recalled") or self.record.has("claimsreturned")
        return amiss or overdue or self.record.ended

    async def _borrower_cancels(self):
        await self.hours(0, 48)
        await self.partner_says("cancelitemhold", unless=("itemshipped", "receiveunshipped"))

    async def _ship(self):
        """False if the request was cancelled while the book lay aside."""
        how = self.pick(desk=60, kiosk=10, client=28, unscanned=2)
        if self.chance(0.15):
            await self.opening_hours(2, 24)  # on the cart
        for _ in range(14):
            if self.record.ended and not self.item.loan:
                return False
            if await self._try_to_ship(how):
                self.did("shipped", f"by way of: {how}")
                self.take_away("for the borrower")
                self.owes("itemshipped", "receiveunshipped")
                if how == "desk":
                    await self.scan_twice(self.item.barcode, SHIP)
                return True
            how = "desk"
            await self.next_day()
        self.violates("stranded", "the book could not be shipped for two weeks")
        return False

    async def _try_to_ship(self, how):
        book = self.item
        if how == "kiosk":
            return await self.kiosk("11", book.barcode) is not None
        if how == "client" and self.hold:  # or it would not be on the ILS's pull list
            try:
                return self.ils.check_out(self.patron, book)
            except No:
                return False
        return how == "unscanned" or await self.scan(book.barcode) in (SHIP, AS_BEFORE)

    async def _away(self):
        """False if the book never comes back."""
        await self.hours(24, 96)
        await self.world.central.ready()
        if self.record.has("itemshipped"):
            await self.partner_says("itemreceived", centralItemType=1, centralPatronType=200)
        else:
            await self.partner_says("receiveunshipped")
        await self.hours(1, 2)
        self.take_away("as the borrower has it")  # on a loan that the gateway made only now
        self.item.in_transfer = self.chance(0.03)
        if self.record.ended or self.chance(0.08):
            await self.hours(48, 240)
            await self.partner_says("returnuncirculated")
            return True
        await self.hours(48, 240)
        if self.loan and self.chance(0.2):
            await self._renew()
            await self.hours(24, 240)
        if self.chance(0.007):
            await self._lose()
            return False
        if self.chance(0.005):
            await self.partner_says("claimsreturned", claimsReturnedDate=-1)
            await self.hours(48, 480)
        elif self.chance(0.005):
            await self.partner_says("cancelrequest", reasonCode=7)
        elif self.chance(0.97):
            await self.partner_says("intransit")
        return True

    async def _renew(self):
        await self.world.central.ready()
        loan, now = self.loan, self.world.now()
        if self.item.loan is not loan:
            return
        day = self.luck.choice((loan.due, self.ils.renewed_until(self.item), now + 21 * DAY))
        self.asked_until = end_of_day(day, zone=PACIFIC)
        self.did("asked to renew")
        if await self.partner_says("borrowerrenew", ("recall",), dueDateTime=self.asked_until):
            self.world.checker.expect(
                self,
                "news withheld",
                "the borrower takes a renewal for granted that the ILS does not have",
                lambda: self.covers_renewal or self.record.has("recall") or self.has("handed in"),
            )

    @property
    def covers_renewal(self):
        return self.loan.due > self.asked_until - DAY

    async def _want_it_back(self):
        await self.opening_hours(72, 240)
        loan, due = self.loan, end_of_day(self.world.now(), 7)
        gone = self.record.ended or self.record.has(*_ON_ITS_WAY_BACK) or self.has("handed in")
        if gone or not loan or loan.due < due + 2 * DAY or self.has("lost"):
            return
        self.did("recalled")
        self.ils.recall(self.item, due)
        if self.chance(0.5):
            await self.act("recall", dueDateTime=due)
        self.world.checker.expect(
            self,
            "recall ignored",
            "the borrower never heard of our recall",
            lambda: self.record.has("recall", *_ON_ITS_WAY_BACK) or self.has("handed in"),
        )

    async def _lose(self):
        self.did("lost")
        await self.opening_hours(20 * 24, 40 * 24)
        self.item.missing = True
        self.take_away("for good")
        if self.loan and self.chance(0.7):
            self.note("staff mark it lost in the ILS's client")
            self.loan.mark = "lost"
        elif self.loan:  # nobody does, and only the overdue loan shows it
            await self.world.clock.until(self.loan.due)
        self.world.checker.expect_staff_to_hear(self)

    async def _come_home(self):
        book = self.item
        await self.opening_hours(24, 96)
        self.take_away("as the borrower had it")
        self.hand_in()
        self.owes("finalcheckin")
        how = self.pick(desk=55, kiosk=20, client=25)
        if how == "kiosk" and await self.kiosk("09", book.barcode) is not None:
            return await self.reshelve()
        waited = how != "client" and await self.scan(book.barcode) == ASIDE
        if how == "client" or waited or book.loan:
            self.note("staff check it in with the ILS's client")
            self.ils.check_in(book)
        elif not book.wanted_by and self.chance(0.08):
            await self.scan(book.barcode)
        return await self.reshelve(lend_at_once=waited)
