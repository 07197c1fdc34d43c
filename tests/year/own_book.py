"""What lending and local holds share: one of our books is found, or is not, and later reshelved."""

from tests.year.ils import No
from tests.year.request import Request


class ForOwnBook(Request):
    _waiting = None

    def choose_book(self):
        book = self.item = self.world.choose_book(self)
        if book.on_shelf and self.chance(0.02):
            book.holdable = False
            self.did("unfillable", "as the book is for reference only")
        elif book.on_shelf and self.chance(0.05):
            self.world.take(book)
            book.wanted_by = self
            self.world.start(self._lend_locally())

    async def fetch(self):
        """True once staff have the book in hand. False if the request ends first."""
        book = self.item
        self.maybe(0.015, self._relabel)
        await self.opening_hours(1, 30)
        while not (self.record.ended or (book.on_shelf and not self.has("unfillable"))):
            self._waiting = self.opening_hours(48, 96)
            await self._waiting
            if self.chance(0.5):
                await self.opening_hours(0, 4)
            if book.missing:
                self.did("unfillable", "as the book is lost")
            if self.has("unfillable") and not self.record.ended:
                await self.cancel()
        if not self.record.ended and self.chance(0.015):
            await self._not_on_the_shelf()
        if self.record.ended or self.has("unfillable"):
            book.wanted_by = None
            return False
        self.world.take(book)
        self.did("pulled")
        return True

    def book_is_back(self):
        if self._waiting and not self._waiting.done():
            self._waiting.set_result(None)

    async def cancel(self):
        if "owningsitecancel" in self.view()["actions"]:
            await self.act("owningsitecancel", reason="Not available")

    async def put_right_while_waiting(self):
        if self.need_before and self.need_before < self.world.now():
            self.did("unfillable", "as it is no longer needed")
        if self.item.missing:
            self.did("unfillable", "as the book is lost")
        if self.has("unfillable"):
            await self.cancel()
        return self.has("unfillable")

    async def reshelve(self, lend_at_once=False):
        book = self.item
        if not (book.loan or book.holds or book.wanted_by) and (lend_at_once or self.chance(0.05)):
            await self._lend_locally()
        else:
            self.world.shelve(book)

    async def _lend_locally(self):
        book, reader = self.item, self.luck.choice(self.world.readers)
        try:
            loan = self.ils.check_out(reader, book) if reader is not self.patron else None
        except No:
            loan = None
        if loan:
            self.note("another reader borrows the book in the ILS's client")
            loan.book_is_out = True
            await self.opening_hours(24, 14 * 24)
            self.note("that reader returns it in the ILS's client")
            self.ils.check_in(book)
        self.world.shelve(book)

    async def _relabel(self):
        await self.opening_hours(0, 24)
        if self.item.on_shelf:
            self.world.relabel(self.item)
            self.did("relabelled", f"as {self.item.barcode}")

    async def _not_on_the_shelf(self):
        self.did("unfillable", "as the book is not on the shelf")
        self.item.missing = True
        if self.chance(0.5):
            await self.cancel()
        else:
            self.note("staff mark it missing in the ILS's client, and cancel the hold there")
            self.ils.end_hold(self.hold)
        self.owes("owningsitecancel")
