"""Ordinary circulation at a kiosk moves transactions on."""

import pysip2
import pytest

from gateway.sandbox import DropAfter, DropBefore, Reply, once
from tests.support.kiosk import DATE
from tests.support.site import ITEM, PATRON, PROXY
from tests.support.site import LENDERS_BARCODE as BOOK


@pytest.fixture
async def kiosk(site):
    return await site.kiosk()


async def shipped_to_us(site, barcode=BOOK, tracking_id="t1", **fields):
    await site.d2ir("patronhold", tracking_id, **fields)
    await site.d2ir("itemshipped", tracking_id, itemBarcode=barcode)


async def lent(site, kiosk):
    await shipped_to_us(site)
    await kiosk.checkin(BOOK)
    await kiosk.checkout(PATRON, BOOK)


async def told(site):
    await site.settled()
    return site.told()


def parsed(reply):
    return pysip2.decode_message(reply.encode("cp850") + b"\r").message


async def test_a_whole_borrowing_from_scans_alone(site, kiosk):
    await shipped_to_us(site)
    arrival = parsed(await kiosk.checkin(BOOK))
    assert (arrival.ok, arrival.item_identifier) == ("1", BOOK)
    assert arrival.title_identifier == "Tide Tables"
    assert (await site.transaction())["state"] == "ITEM_RECEIVED"  # stored before the answer
    await kiosk.checkin(BOOK)  # again, on the hold shelf
    assert f"|AS{BOOK}|" in await kiosk.patron(PATRON, "Y")

    assert (await kiosk.checkout(PATRON, BOOK)).startswith("121")
    due = site.library.loans["ILL0001"].due.timestamp()
    assert (await site.transaction())["details"]["dueDateTime"] == due
    assert f"|AU{BOOK}|" in await kiosk.patron(PATRON, "  Y")
    assert "ILL0001" not in await kiosk.renew(PATRON, BOOK)

    for _ in range(2):  # the second time, its placeholder is already free
        back = await kiosk.checkin(BOOK)
        assert (parsed(back).ok, parsed(back).alert, "|CV03|" in back) == ("1", "Y", True)
        assert "goes back to Riverside" in parsed(back).screen_message[0]
    assert await told(site) == ["itemreceived", "borrowerrenew", "intransit"]
    assert (site.holds(), site.loans()) == ([], [])
    assert all(entry.item == "ILL0001" for entry in site.library.ledger)


async def test_a_whole_lending_from_scans_alone(site, kiosk):
    await site.d2ir("itemhold")
    await kiosk.checkin(ITEM)  # pulled from the shelf
    assert (await kiosk.checkout(PATRON, ITEM)).startswith("120")
    assert await told(site) == []
    await kiosk.checkout(PROXY, ITEM)
    await kiosk.checkin(ITEM)
    await kiosk.checkin(ITEM)
    assert await told(site) == ["itemshipped", "finalcheckin"]
    assert (await site.transaction())["history"][2]["by"] == "kiosk1"


async def test_a_local_hold_ends_with_its_own_patron_s_checkout(site, kiosk):
    await site.d2ir("localhold")
    await kiosk.checkout("21002", ITEM)
    await kiosk.checkin(ITEM)
    assert await told(site) == []
    await kiosk.checkout(PATRON, ITEM)
    assert await told(site) == ["localcheckout"]


@pytest.mark.parametrize(
    ("opening", "patron", "item", "call"),
    [
        ("itemhold", PROXY, ITEM, "owningsitecancel"),
        ("localhold", PATRON, ITEM, "owningsitecancel"),
        ("patronhold", PATRON, "ILL0001", "cancelitemhold"),
    ],
)
async def test_a_hold_cancelled_at_a_kiosk(site, kiosk, opening, patron, item, call):
    await site.d2ir(opening)
    await kiosk.hold("-", patron, item)
    assert await told(site) == [call]
    assert len(site.ils.received("15")) == 2


@pytest.mark.parametrize("when", ["on its way", "on the shelf", "expired in the ILS"])
async def test_a_book_whose_hold_has_ended_goes_back_uncirculated(site, kiosk, when):
    await shipped_to_us(site)
    if when != "on its way":
        await kiosk.checkin(BOOK)
    if when == "expired in the ILS":
        site.library.cancel_hold(PATRON, "ILL0001")
    else:
        await kiosk.hold("-", PATRON, BOOK)
    assert "|CV03|" in await kiosk.checkin(BOOK)
    assert await told(site) == ["itemreceived", "returnuncirculated"]
    txn = await site.transaction()
    assert (txn["attention"], txn["placeholder"]) == (None, None)


async def test_a_book_lent_at_the_desk_and_returned_at_the_sorter(site, kiosk):
    await shipped_to_us(site)
    site.library.checkout(PATRON, "ILL0001")
    await kiosk.checkin(BOOK)
    assert await told(site) == ["itemreceived", "intransit"]


async def test_renew_all(site, kiosk):
    await lent(site, kiosk)
    assert f"|BM{BOOK}|" in await kiosk.ask(f"65{DATE}AOPUL|AA{PATRON}|")
    assert await told(site) == ["itemreceived", "borrowerrenew"]


async def test_a_barcode_that_clashes_is_the_local_book(site, kiosk):
    await shipped_to_us(site, ITEM)
    await kiosk.checkout("21002", ITEM)
    assert site.loans() == [("21002", ITEM)]
    await kiosk.checkin(ITEM)
    assert await told(site) == []
    await kiosk.checkin("ILL0001")  # from its slip
    assert await told(site) == ["itemreceived"]
    assert "|ASILL0001|" in await kiosk.patron(PATRON, "Y")


async def test_two_lenders_with_one_barcode_are_told_apart_only_by_the_patron(site, kiosk):
    await shipped_to_us(site)
    await shipped_to_us(site, tracking_id="t2", patronId="21002")
    assert "see staff" in await kiosk.checkin(BOOK)
    await kiosk.checkout("21002", BOOK)
    assert site.loans() == [("21002", "ILL0002")]


async def test_a_cancelled_loan_keeps_its_swap_until_the_book_is_back(site, kiosk):
    await lent(site, kiosk)
    await site.d2ir("cancelrequest")
    assert "|CV03|" in await kiosk.checkin(BOOK)
    txn = await site.settled()
    assert (txn["state"], txn["placeholder"], site.loans()) == ("CANCEL_REQUEST", None, [])
    assert site.told() == ["itemreceived"]


async def test_an_undone_checkout_asks_for_attention_and_is_no_return(site, kiosk):
    await lent(site, kiosk)
    await kiosk.checkin(BOOK, "BIY|")
    txn = await site.settled()
    assert (txn["state"], site.loans(), site.told()) == ("ITEM_RECEIVED", [], ["itemreceived"])
    assert "undid the checkout" in txn["attention"]


async def test_an_undo_that_the_ils_first_refuses_is_still_an_undo(site, kiosk):
    await lent(site, kiosk)
    refusal = Reply(body=b"100NUN20260312    101500AOPUL|ABILL0001|AQ|AFRecord in use|\r")
    site.ils.fault = once(refusal, lambda request: request.command == "09")
    assert (await kiosk.checkin(BOOK, "BIY|")).startswith("100")
    await kiosk.checkin(BOOK, "BIY|")
    assert len((await site.settled())["tasks"]) == 1
    await kiosk.checkin(BOOK)  # back to the hold shelf, and not to the lender
    assert await told(site) == ["itemreceived"]


async def test_an_undone_checkin_puts_the_placeholder_back_on_loan(site, kiosk):
    await lent(site, kiosk)
    await kiosk.checkin(BOOK)
    assert (await kiosk.checkout(PATRON, BOOK, "BIY|")).startswith("121")
    assert "undid the checkin" in (await site.settled())["attention"]
    await kiosk.checkin(BOOK)
    txn = await site.settled()
    assert (txn["attention"], txn["placeholder"], site.loans()) == (None, None, [])
    assert site.told() == ["itemreceived", "intransit"]


async def test_an_undo_of_something_never_stored_changes_nothing(site, kiosk):
    await site.d2ir("itemhold")
    await kiosk.checkout(PROXY, ITEM, "BIY|")
    txn = await site.settled()
    assert (txn["state"], txn["attention"], site.told()) == ("ITEM_HOLD", None, [])


async def test_a_lost_reply_is_looked_into(site, kiosk):
    await site.d2ir("itemhold")
    site.ils.fault = once(DropAfter(), lambda request: request.command == "11")
    assert (await kiosk.checkout(PROXY, ITEM)).startswith("120")
    assert await told(site) == ["itemshipped"]


async def test_an_scsb_hold_is_updated_and_nobody_is_told(site, kiosk):
    await site.scsb("holdItem", trackingId="s1")
    await kiosk.checkout(PATRON, ITEM)
    assert (await site.transaction("s1", "scsb"))["state"] == "CHECKED_OUT"
    await kiosk.checkin(ITEM)
    assert (await site.transaction("s1", "scsb"))["state"] == "RETURNED"
    assert site.central.attempts == []


def answer_once(site, command, frame):
    reply = Reply(body=frame.encode() + b"\r", act=True)
    site.ils.fault = once(reply, lambda request: request.command == command)


async def test_an_arrival_that_the_ils_refuses_without_a_reason(site, kiosk):
    await shipped_to_us(site)
    answer_once(site, "09", f"100NUY{DATE}AOPUL|ABILL0001|AQ|AFItem is withdrawn|")
    assert (await kiosk.checkin(BOOK)).startswith("100")
    assert await told(site) == []
    answer_once(site, "09", f"100NUY{DATE}AOPUL|ABILL0001|AQ|")
    assert (await kiosk.checkin(BOOK)).startswith("101")
    assert await told(site) == ["itemreceived"]


async def test_a_renewal_without_a_readable_date_asks_for_attention(site, kiosk):
    await lent(site, kiosk)
    answer_once(site, "29", f"301YNN{DATE}AOPUL|AA{PATRON}|ABILL0001|AJx|AH02/04/27|")
    await kiosk.renew(PATRON, BOOK)
    assert "has not been told" in (await site.settled())["attention"]
    await kiosk.renew(PATRON, BOOK)
    assert await told(site) == ["itemreceived", "borrowerrenew"]


async def test_a_book_cancelled_on_its_way_is_sent_home_by_the_sorter(site, kiosk):
    await shipped_to_us(site)
    await site.d2ir("cancelrequest")
    assert "|CV03|" in await kiosk.checkin(BOOK)


async def test_a_book_whose_request_has_no_placeholder_yet_is_not_sent_home(site, kiosk):
    for name in "ab":
        await site.d2ir("patronhold", name)
    await shipped_to_us(site)
    reply = await kiosk.checkin(BOOK)
    assert reply.startswith("100") and "see staff" in reply


@pytest.mark.parametrize("fault", [DropAfter(), DropBefore()], ids=["done", "not done"])
async def test_an_undone_checkout_whose_reply_is_lost_is_no_return_either(site, kiosk, fault):
    await lent(site, kiosk)
    site.ils.fault = once(fault, lambda request: request.command == "09")
    assert "may not have worked" in await kiosk.checkin(BOOK, "BIY|")
    txn = await site.settled()
    assert (txn["state"], site.told()) == ("ITEM_RECEIVED", ["itemreceived"])
    assert "undid the checkout" in txn["attention"]
    await kiosk.checkout(PATRON, BOOK)
    assert "|CV03|" in await kiosk.checkin(BOOK)
    assert (await told(site))[-1] == "intransit"


@pytest.mark.one_store
async def test_a_swapped_request_loses_the_lender_s_title_and_keeps_a_blank_date(site, kiosk):
    await lent(site, kiosk)
    for no_block in "YN":
        fixed = f"29N{no_block}{DATE}{' ' * 18}"
        await kiosk.ask(f"{fixed}AOPUL|AA{PATRON}|AB{BOOK}|AJTide Tables|")
        sent = [frame.text for frame in site.ils.log if frame.text.startswith("29")][-1]
        assert sent.startswith(f"{fixed}AOPUL|AA{PATRON}|ABILL0001|AY")


@pytest.mark.one_store
async def test_a_fine_left_on_a_placeholder_is_not_the_next_reader_s_book(site, kiosk):
    await lent(site, kiosk)
    for card, shown in ("21002", "ILL0001"), (PATRON, BOOK):
        fines = f"64{' ' * 14}001{DATE}{'0' * 24}AOPUL|AA{card}|AEAsh|BLY|AVILL0001 2.50|"
        answer_once(site, "63", fines)
        assert f"|AV{shown} 2.50|" in await kiosk.patron(card, "   Y")
        described = await kiosk.ask(f"17{DATE}AOPUL|ABILL0001|")
        assert ("Tide Tables" in described) == (card == PATRON)
