"""The story of one of our readers who asks the central for one of our own books."""

from tests.year.hold_shelf import ForOurReader
from tests.year.ils import No
from tests.year.own_book import ForOwnBook
from tests.year.request import SHELF


class Local(ForOwnBook, ForOurReader):
    async def story(self):
        self.choose_reader()
        self.choose_book()
        book = self.item
        self.base_fields = {
            "patronId": self.patron.id,
            "patronAgencyCode": "elmw1",
            "itemAgencyCode": "elmw1",
            "itemId": book.id,
        }
        own_hold = self.chance(0.03) and self._asks_the_ils_first()
        await self.open("localhold", pickupLocation="main:Main desk:MAIN", centralItemType=1)
        fetched = await self.fetch()
        collected = fetched and await self.wait_for_reader(await self._put_on_the_hold_shelf())
        if fetched and not collected:
            await self._clear_the_shelf()
        if own_hold:  # she gives up one hold. If the ILS took ours as a second, they are alike
            self.ils.end_hold(self.hold)
        if collected:
            await self._read()
        if fetched:
            await self.reshelve()

    @property
    def barcode(self):
        return self.item.barcode

    @property
    def is_wanted(self):
        return not self.record.ended

    async def put_right(self, view):
        if not self.has("pulled") or self.has("unfillable"):
            return await self.put_right_while_waiting()
        if self.loan and self.loan.book_is_out and "localcheckout" in view["actions"]:
            await self.act("localcheckout")
        if self.hold and any(hold.trapped for hold in self.item.holds) and not self.hold.trapped:
            self.note("staff move her hold to the front in the ILS's client, and check the book in")
            self.ils.put_first(self.hold)
            return True
        return False

    def _asks_the_ils_first(self):
        try:
            hold = self.ils.place_hold(self.patron, self.item)
        except No:
            return None
        self.did("held already", "by the reader herself, in the ILS's catalogue")
        return hold

    async def _put_on_the_hold_shelf(self):
        """True if the desk could not, and the reader turns up meanwhile."""
        if self.hold and self.chance(0.3):
            self.did("trapped unseen", "by a checkin in the ILS's client")
            self.ils.check_in(self.item)
            return False
        route = await self.scan(self.barcode)
        if not self.world.sip.is_up and self.hold and self.chance(0.6):
            return True
        if route != SHELF:
            await self.next_day()
            if self.is_wanted:
                await self.scan_until_told(self.barcode, SHELF)
        return False

    async def _read(self):
        self.owes("localcheckout")
        await self.opening_hours(24, 14 * 24)
        self.hand_in()
        if self.chance(0.5) or await self.kiosk("09", self.barcode) is None:
            self.ils.check_in(self.item)

    async def _clear_the_shelf(self):
        self.did("unfillable", "as the reader never came")
        if self.chance(0.5) and not self.has("trapped unseen"):
            await self.act("unclaimed")
        else:
            self.note("staff cancel the hold in the ILS's client")
            while self.hold:
                self.ils.end_hold(self.hold)
        self.world.checker.expect_staff_to_hear(self)
