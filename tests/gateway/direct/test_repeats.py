"""SCSB sends a call again when it has not heard, and the ILS must not do it twice."""

from tests.support.site import ITEM, PATRON
from tests.support.waiting import until


async def test_a_repeated_checkout_gets_the_first_answer_while_its_loan_stands(site):
    first = await site.scsb("checkoutItem")
    again = await site.scsb("checkoutItem")
    assert first["success"] and (again["success"], again["dueDate"]) == (True, first["dueDate"])
    assert len(site.ils.received("11")) == 1
    site.library.checkin(ITEM)  # at the ILS's own desk
    assert (await site.scsb("checkoutItem"))["success"] and site.loans() == [(PATRON, ITEM)]
    await site.scsb("checkinItem")
    assert (await site.scsb("checkoutItem"))["success"] and site.loans() == [(PATRON, ITEM)]


async def test_after_the_window_a_checkout_is_a_new_request(unstarted):
    unstarted.settings["scsb"]["repeat_window"] = 0.05
    site = await unstarted.start()

    async def renewed():
        await site.scsb("checkoutItem")
        return site.library.loans[ITEM].renewals

    assert await until(renewed) == 1
