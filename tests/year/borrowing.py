"""The story of a book that we borrow for one of our readers."""

from tests.year.clock import DAY
from tests.year.hold_shelf import ForOurReader
from tests.year.ils import No, end_of_day
from tests.year.lending import PACIFIC
from tests.year.request import ASIDE, HOME, SHELF


class Borrowing(ForOurReader):
    lenders_date = None  # from its recall or its own renewal

    async def story(self):
        self.choose_reader()
        self.barcode = "39077" + self.world.label("")[4:]
        self.renewed_until = []
        self.base_fields = {
            "patronId": self.patron.id,
            "patronAgencyCode": "elmw1",
            "itemAgencyCode": "river",
            "itemId": "far1",
        }
        book = {"centralItemType": 1, "title": "Salt and Stone"}
        await self.open("patronhold", pickupLocation="main:Main desk:MAIN", **book)
        self.maybe(0.03, self._withdraw)
        if not await self._lender_ships():
            return
        self.maybe(0.08, self._lender_recalls)
        self.maybe(0.01, self._lender_cancels)
        await self.opening_hours(24, 96)
        reader_is_here = await self._arrive()
        if self.has("sent home"):
            pass
        elif await self.wait_for_reader(reader_is_here):
            if not await self._read():
                return
        elif not self.has("off the shelf"):
            await self._clear_the_shelf()
        await self.hours(24, 96)
        await self.partner_says("finalcheckin")

    @property
    def is_wanted(self):
        return not (self.record.ended or self.has("withdrawn", "recalled"))

    def placeholder(self):
        """As the slip or the request's page gives it."""
        if barcode := self.view().get("placeholder"):
            self.item = self.ils.items[barcode]
        return barcode and self.item

    async def put_right(self, view):
        """Staff find out how things stand, and tell the gateway. True if something was wrong."""
        while self.is_at_the_counter:
            await self.world.clock.until(self.world.now() + 60)
        actions, loan = view["actions"], self.loan
        if not self.has("arrived"):
            if self.need_before and self.need_before < self.world.now():
                self.did("withdrawn", "as it is no longer needed")
            if self.has("withdrawn") and "cancelitemhold" in actions:
                await self.act("cancelitemhold")
            return not self.is_wanted
        if self.has("sent home"):
            await self._report_return(actions)
            return False
        if not self.has("collected"):
            if self.is_wanted and "itemreceived" in actions:
                await self.act("itemreceived")
            elif not (self.is_wanted or self.has("off the shelf")):
                await self._take_off_the_shelf()
            return not self.is_wanted
        if self.has("lost"):
            await self.write_off()
        if self._outlasts_lenders_date:
            self.note("staff shorten the loan in the ILS's client")
            loan.due, loan.recalled = end_of_day(self.lenders_date), self.has("recalled")
            return True
        return self.has("lost", "claimed") or self.record.ended or loan.due < self.world.now()

    # Before the book is here

    async def _lender_ships(self):
        await self.hours(24, 72)
        if self.chance(0.03):
            await self.partner_says("cancelrequest", reasonCode=7)
            return False
        if self.chance(0.01):  # and forgets to say so
            return not self.record.ended
        code = self.barcode
        spaced = f"{code[0]} {code[1:5]} {code[5:10]} {code[10:]}" if self.chance(0.05) else code
        return await self.partner_says("itemshipped", itemBarcode=spaced)

    async def _withdraw(self):
        await self.opening_hours(1, 72)
        if self.has("arrived") or self.record.ended or not self.placeholder():
            return
        how = self.pick(desk=1, kiosk=1, catalogue=1)
        if how == "desk" and "cancelitemhold" in self.view()["actions"]:
            self.did("withdrawn", "at the desk")
            await self.act("cancelitemhold")
        elif self.hold:
            self.did("withdrawn", f"by way of: {how}")
            if how != "kiosk" or await self.kiosk("15", self.item.barcode) is None:
                self.ils.end_hold(self.hold)

    async def _lender_recalls(self):
        await self.hours(12, 16 * 24)
        await self.world.central.ready()
        due = end_of_day(self.world.now(), 5, PACIFIC)
        if self.record.has("itemshipped") and not (self.record.ended or self.has("sent home")):
            self.lenders_date = due
            self.did("recalled")
            await self.world.central.send(self, "recall", dueDateTime=due)
            self._expect_recall_to_be_honoured()

    async def _lender_cancels(self):
        await self.hours(12, 16 * 24)
        if not self.has("sent home"):
            await self.partner_says("cancelrequest", reasonCode=7)

    def _expect_recall_to_be_honoured(self):
        if self.has("recalled") and self.has("arrived"):
            self.world.checker.expect(
                self,
                "recall ignored",
                "the book is still here, and not due by the lender's date",
                lambda: (
                    self.has("off the shelf", "handed in", "sent home", "lost")
                    or (self.loan and not self._outlasts_lenders_date)
                ),
            )

    @property
    def _outlasts_lenders_date(self):
        return self.lenders_date and self.loan.due >= self.lenders_date + DAY

    # Here

    async def _arrive(self):
        """True if the desk cannot reach the ILS, and the reader turns up meanwhile."""
        self.did("arrived")
        self.placeholder()
        self._expect_recall_to_be_honoured()
        how = self.pick(desk=76, kiosk=18, client=6)
        if self.record.ended and not self.record.has("itemshipped"):
            self.did("sent home", "by its slip")
            return False
        if not self.record.has("itemshipped"):
            await self.act("receiveunshipped", itemBarcode=self.barcode)
        elif how == "client" and self.hold and self.is_wanted and not self.item.loan:
            self.did("received unseen", "by a checkin in the ILS's client")
            self.ils.check_in(self.item)
            return False
        elif how == "kiosk" and (reply := await self.kiosk("09", self.barcode)) is not None:
            if reply.get("CV") == "03":
                self._send_home_unread()
            return False
        self.owes("itemreceived", "receiveunshipped")
        if self.hold and self.is_wanted and not self.world.sip.is_up and self.chance(0.6):
            await self.scan(self.barcode)
            return not self.item.loan
        if await self.scan_until_told(self.barcode, SHELF, HOME) == HOME:
            self._send_home_unread()
        elif self.is_wanted:
            await self.scan_twice(self.barcode, SHELF, HOME)
        return False

    def _send_home_unread(self):
        if self.is_wanted and not (self.need_before and self.need_before < self.world.now()):
            self.violates("misdirected", "a book that the reader still wants was sent home")
        self.did("sent home")

    async def _clear_the_shelf(self):
        if self.chance(0.5) and not self.has("received unseen"):
            self.did("off the shelf", "by the console's list")
            await self.act("unclaimed")
            self.did("sent home")
        else:
            self.note("staff clear the hold shelf, and cancel the hold in the ILS's client")
            self.ils.end_hold(self.hold)
            await self._take_off_the_shelf()

    async def _take_off_the_shelf(self):
        self.did("off the shelf")
        for _ in range(3):  # it may have to be received first, or the ILS may be down
            if (route := await self.scan(self.barcode)) == HOME:
                break
            if route != ASIDE and await self.act("returnuncirculated"):
                break
            await self.next_day()
        self.did("sent home")
        self.owes("returnuncirculated", "intransit")

    # With the reader

    async def _read(self):
        """False if the book never comes back."""
        self._expect_recall_to_be_honoured()
        self.owes("itemreceived", "receiveunshipped")
        at_a_glance = self.chance(0.3 if self.world.awaits_import(self) else 0.01)
        await self.opening_hours(*((1, 6) if at_a_glance else (24, 12 * 24)))
        if self.chance(0.2):
            await (self._lender_renews() if self.chance(0.15) else self._renew())
            await self.opening_hours(24, 12 * 24)
        if self.chance(0.007):
            self.did("lost")
            await self.opening_hours(20 * 24, 40 * 24)
            self.note("staff mark it lost in the ILS's client")
            self.loan.mark = "lost"
            self.world.checker.expect_staff_to_hear(self)
            return False
        if self.chance(0.005):
            self.did("claimed", "to have been returned, in the ILS's client")
            self.loan.mark = "claimed returned"
            await self.opening_hours(48, 480)
        elif self.chance(0.01):
            await self.opening_hours(20 * 24, 60 * 24)
        await self._return()
        return True

    async def _renew(self):
        how, loan = self.pick(kiosk=2, desk=1, catalogue=3), self.loan
        if self.item.loan is not loan:
            return
        self.did("asked to renew", f"by way of: {how}")
        before, was_seen = loan.due, loan.shown
        self.renewed_until.append(self.ils.renewed_until(self.item))
        if how == "kiosk":
            await self.kiosk("29", self.barcode)
        elif how == "desk" and self.is_wanted:
            await self.act("borrowerrenew")
        elif how == "catalogue":
            try:
                self.ils.renew(self.patron, self.item)
            except No as refusal:
                self.note(f"the ILS refuses: {refusal}")
        if loan.due > before and self.has("recalled"):
            self._expect_recall_to_be_honoured()
        elif loan.due > before and how == "catalogue" and not was_seen:
            self.world.checker.uncovered["a loan was renewed before the first look"].add(self)
        elif loan.due > before:
            self.owes("borrowerrenew", "intransit", "recall", "claimsreturned")

    async def _lender_renews(self):
        await self.world.central.ready()
        if self.is_wanted:
            self.lenders_date = end_of_day(self.loan.due, self.luck.choice((14, 21, 28)), PACIFIC)
            await self.partner_says("ownerrenew", dueDateTime=self.lenders_date)

    async def _return(self):
        self.hand_in()
        how = self.pick(kiosk=45, desk=35, client=20)
        if how == "client":
            self.note("staff check it in with the ILS's client")
            self.ils.check_in(self.item)
        elif how == "kiosk" and (reply := await self.kiosk("09", self.barcode)) is not None:
            if reply.get("CV") != "03":
                self.violates("misdirected", "the kiosk did not send the book home")
        else:
            await self.scan_until_told(self.barcode, HOME)
            await self.scan_twice(self.barcode, HOME)
        self.did("sent home")
        self.owes("intransit")

    async def _report_return(self, actions):
        true = "intransit" if self.has("collected") else "returnuncirculated"
        for action in (true, "bookback"):
            if action in actions:
                await self.act(action)
