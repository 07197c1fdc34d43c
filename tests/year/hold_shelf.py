"""What borrowing and local holds share: a book waits on the hold shelf for one of our readers."""

from tests.year.clock import DAY
from tests.year.ils import No
from tests.year.request import Request, Stranded

_KEPT_FOR = 10 * DAY


class ForOurReader(Request):
    """A subclass has `barcode`, as it is on the book, and `is_wanted`."""

    is_at_the_counter = False  # in the reader's hands, so that staff cannot take it off the shelf

    def choose_reader(self):
        self.patron = self.luck.choice(self.world.readers)
        self.maybe(0.02, self._replace_card)

    async def wait_for_reader(self, is_at_the_desk=False):
        """True if the reader takes the book."""
        if is_at_the_desk:
            return await self._collect("client")
        await self.opening_hours(0, 4)
        await self._wait_for_notice()
        clear_at = self.world.now() + _KEPT_FOR
        days = self.pick(prompt=85, late=7, never=8)
        if self.is_wanted and days != "never":
            await self.opening_hours(*((0, 96) if days == "prompt" else (168, 230)))
            for _ in range(3):
                if self.has("off the shelf", "withdrawn"):
                    break
                if await self._collect(self.pick(kiosk=50, desk=20, client=30)):
                    return True
                await self.next_day()
        if not self.has("off the shelf"):
            await self.opening_hours(*[max(clear_at - self.world.now(), 0) / 3600] * 2)
        return False

    async def _wait_for_notice(self):
        """The ILS tells the reader once a checkin has trapped her hold."""
        days = 0
        while self.is_wanted and not self.has("off the shelf"):
            self.placeholder()
            if self.hold and self.hold.trapped:
                return
            days = 0 if self.view()["tasks"] else days + 1
            if days > 7:
                self.violates("stranded", "the book lies on the hold shelf, and nobody was told")
                raise Stranded
            await self.next_day()

    async def _collect(self, how):
        self.did("at the counter", f"by way of: {how}")
        self.is_at_the_counter = True
        if self.chance(0.01):
            self._get_a_new_card()
        try:
            return await self._borrow(how)
        finally:
            self.is_at_the_counter = False

    async def _borrow(self, how):
        if how == "kiosk":
            await self.kiosk("11", self.barcode)
            if not self._is_lent and not self.is_wanted:
                return False
        elif how == "desk" and self.is_wanted:
            await self._lend_at_the_desk()
        if not self._is_lent:
            try:
                self.ils.check_out(self.patron, self.item)
            except No as refusal:
                self.note(f"the ILS's client refuses: {refusal}")
                return False
            self.note("staff lend it with the ILS's client")
        self.did("collected")
        self.take_away("with the reader")
        return True

    async def _lend_at_the_desk(self):
        action = next((a for a in self.view()["actions"] if a.endswith("checkout")), None)
        if action:
            await self.act(action)
            self.world.checker.desk_step_was_taken(self, done=self._is_lent)

    @property
    def _is_lent(self):
        return self.item.loan and self.item.loan.patron is self.patron

    async def _replace_card(self):
        await self.opening_hours(0, 14 * 24)
        self._get_a_new_card()

    def _get_a_new_card(self):
        self.world.replace_card(self.patron)
        self.note(f"the reader's card is replaced by {self.patron.card}")
