"""FOLIO's own ways: signing in, queries, request ids, and looking at many items at once."""

import asyncio
import time
from uuid import uuid4

import pytest
from attrs import evolve

from gateway.ils.interface import Call, Hold, NoSuchHold, NotSent, Refused, Status, Unknown
from gateway.sandbox import DropAfter, DropBefore, Gate, Reply, once
from tests.support.backends import counting
from tests.support.folio import is_call
from tests.support.site import ITEM, PATRON

HOLD = Hold(patron=PATRON, item=ITEM, request_id=str(uuid4()))
PLACING = is_call("POST", "/circulation/requests")


def sent(folio, test=PLACING):
    return [request.json() for request in folio.requests if test(request)]


@pytest.mark.parametrize("legacy", [False, True])
@pytest.mark.parametrize("eureka", [False, True])
async def test_callers_share_one_sign_in_and_a_lost_token_is_replaced(folio, ils, legacy, eureka):
    folio.legacy, folio.eureka = legacy, eureka
    assert all(await asyncio.gather(*(ils.item(Call(), ITEM) for _ in range(8))))
    assert folio.sign_ins == 1

    folio.fault = lambda request: PLACING(request) and folio.sign_ins == 1 and folio.revoke_tokens()
    call, announced = counting()
    await ils.place_hold(call, HOLD)
    assert (folio.sign_ins, len(announced), len(folio.library.holds)) == (2, 1, 1)
    assert not any("Cookie" in request.headers for request in folio.requests)


@pytest.mark.parametrize("eureka", [False, True])
async def test_a_wrong_password_is_tried_four_times_in_a_quarter_of_an_hour(
    folio, ils, eureka, monkeypatch
):
    folio.password, folio.eureka, began = "changed", eureka, time.monotonic()
    for seconds in range(0, 900, 3):
        clock = type("Clock", (), {"monotonic": lambda now=began + seconds: now})
        monkeypatch.setattr("gateway.ils.web.login.time", clock)
        with pytest.raises(NotSent, match=r"^Login Failed") as caught:
            await ils.place_hold(Call(), HOLD)
        assert "folio-password" not in str(caught.value)
    assert folio.wrong_passwords == 4


@pytest.mark.parametrize(
    "barcode", ["*", "2100?", "^21001", 'x" or barcode=="21001', "\\", "", " ", "\0", "é" * 900]
)
async def test_a_barcode_is_only_text(folio, ils, barcode):
    assert await ils.patron(Call(), barcode) is None
    assert await ils.item(Call(), barcode) is None
    with pytest.raises(Refused, match="Patron barcode not found"):
        await ils.place_hold(Call(), evolve(HOLD, patron=barcode))


async def test_odd_barcodes_find_their_own_records_and_are_sent_as_folio_knows_them(folio, ils):
    folio.library.add_item('A*"\\?^&+%1')
    await ils.check_out(Call(), PATRON, 'a*"\\?^&+%1')
    [asked] = filter(is_call("GET", "/items"), folio.requests)
    assert asked.query["query"] == r'barcode=="a\*\"\\\?\^&+%1"'
    assert list(folio.library.loans) == ['A*"\\?^&+%1']


async def test_a_book_on_the_shelf_is_paged_and_any_other_is_held(folio, ils):
    await ils.place_hold(Call(), evolve(HOLD, note="ReCAP 1234", pickup="OAK"))
    answer = await ils.place_hold(Call(), Hold(patron="21002", item=ITEM))
    first, second = sent(folio)
    assert (first["requestType"], first["id"]) == ("Page", HOLD.request_id)
    assert (second["requestType"], answer.fields["BR"]) == ("Hold", "2")
    assert answer.flags["available"]
    assert [(h.pickup, h.note) for h in folio.library.holds_of()] == [
        ("OAK", "ReCAP 1234"),
        ("ELM", ""),
    ]
    assert (await ils.item(Call(), ITEM)).status is Status.AVAILABLE


@pytest.mark.parametrize("meanwhile", ["lent", "requested"])
async def test_what_happens_between_the_look_and_the_request(folio, ils, meanwhile):
    folio.fault = once(gate := Gate(), PLACING)
    call, announced = counting()
    placing = asyncio.create_task(ils.place_hold(call, HOLD))
    await gate.reached()
    if meanwhile == "lent":
        folio.library.checkout("21002", ITEM)
    else:
        folio.library.place_hold(PATRON, ITEM)
    gate.open()
    await placing
    kinds = ["Page", "Hold"] if meanwhile == "lent" else ["Page"]
    assert [body["requestType"] for body in sent(folio)] == kinds
    assert (len(folio.library.holds), len(announced)) == (1, 1)


async def test_a_hold_that_the_patron_has_counts_as_placed_and_can_be_cancelled(folio, ils):
    folio.library.place_hold(PATRON, ITEM)
    await ils.place_hold(Call(), HOLD)
    assert (sent(folio), len(folio.library.holds)) == ([], 1)
    await ils.cancel_hold(Call(), HOLD)
    assert not folio.library.holds


@pytest.mark.parametrize("pickup", ["NOWHERE", "STORE", "*"])
async def test_a_bad_pickup_is_refused(folio, ils, pickup):
    with pytest.raises(Refused, match="no pickup location"):
        await ils.place_hold(Call(), evolve(HOLD, pickup=pickup))


@pytest.mark.parametrize(
    ("fault", "placed"),
    [(DropBefore(), False), (DropAfter(), True), (Reply(408, act=True), True), (Reply(408), False)],
)
async def test_the_request_s_id_settles_a_lost_reply(folio, ils, fault, placed):
    folio.fault = once(fault, PLACING)
    with pytest.raises(Unknown):
        await ils.place_hold(Call(), HOLD)
    assert await ils.hold_was_placed(Call(), HOLD) is placed
    assert await ils.hold_was_placed(Call(), evolve(HOLD, request_id="")) is placed
    assert await ils.hold_was_placed(Call(), evolve(HOLD, request_id=str(uuid4()))) is False


async def test_a_request_that_has_closed_was_placed_and_is_not_the_patron_s_next_one(folio, ils):
    await ils.place_hold(Call(), HOLD)
    folio.library.cancel_hold(PATRON, ITEM)
    assert await ils.hold_was_placed(Call(), HOLD) is True
    await ils.place_hold(Call(), HOLD)
    assert (len(sent(folio)), folio.inventory.statuses) == (1, {})

    folio.library.place_hold(PATRON, ITEM)
    with pytest.raises(NoSuchHold):
        await ils.cancel_hold(Call(), HOLD)
    assert len(folio.library.holds) == 1


async def test_a_request_that_the_catalogue_deleted_is_not_made_again_by_a_cancel(folio, ils):
    await ils.place_hold(Call(), HOLD)
    folio.queue.delete(HOLD.request_id)
    with pytest.raises(NoSuchHold):
        await ils.cancel_hold(Call(), HOLD)
    assert {request.method for request in folio.requests} == {"GET", "POST"}


@pytest.mark.parametrize("denied", [False, True])
async def test_a_cancellation_sends_the_record_back_with_a_reason_if_it_can(folio, ils, denied):
    if denied:
        folio.denied.add("circulation-storage.cancellation-reasons.collection.get")
    await ils.place_hold(Call(), evolve(HOLD, note="Gift"))
    await ils.cancel_hold(Call(), HOLD)
    [body] = sent(folio, is_call("PUT", HOLD.request_id))
    assert body.items() >= sent(folio)[0].items()
    assert ("cancellationReasonId" not in body, folio.library.holds) == (denied, {})


async def test_a_recall_shows_in_the_status_and_a_claim_is_resolved_by_a_checkin(folio, ils):
    with pytest.raises(Refused, match="no open loan"):
        await ils.claim_returned(Call(), ITEM)
    folio.library.checkout("21002", ITEM)
    await ils.recall(Call(), evolve(HOLD, pickup="OAK"))
    assert (await ils.item(Call(), ITEM)).status is Status.RECALLED
    for _ in range(2):
        await ils.claim_returned(Call(), ITEM)
    assert (await ils.item(Call(), ITEM)).status is Status.CLAIMED_RETURNED

    answer = await ils.check_in(Call(), ITEM)
    assert (answer.flags["alert"], answer.fields["CV"]) == (True, "04")
    assert (await ils.item(Call(), ITEM)).status is Status.IN_TRANSIT
    assert [entry.action for entry in folio.library.ledger[1:]] == ["recall", "claim", "checkin"]


async def test_a_probe_fails_while_a_module_is_down(folio, ils):
    down = Reply(404, b"No running module instance found for mod-circulation")
    folio.fault = once(down, is_call("GET", "/loans"))
    with pytest.raises(NotSent, match="no module"):
        await ils.probe()


async def test_a_refusal_names_nobody(folio, ils):
    folio.library.place_hold("21002", ITEM)
    folio.library.checkin(ITEM)
    with pytest.raises(Refused, match="requested by another patron") as caught:
        await ils.check_out(Call(), PATRON, ITEM)
    assert not any(word in str(caught.value) for word in ("Quill", "Patience", ITEM))


async def test_fifty_items_take_three_calls(folio, ils):
    library = folio.library
    barcodes = [library.add_item(f"32{number:012}").barcode for number in range(49)]
    for barcode in barcodes[:30]:
        library.place_hold(PATRON, barcode)
    for barcode in barcodes[20:]:
        library.checkout("21002", barcode)
    for card in (PATRON, "21002"):
        await ils.patron(Call(), card)

    folio.requests.clear()
    call = Call(read_ahead=await ils.read_ahead(Call(), [*barcodes, "39999"]))
    assert await ils.item(call, "39999") is None
    for number, barcode in enumerate(barcodes):
        assert bool((await ils.item(call, barcode)).due) is (number >= 20)
        assert await ils.has_hold(call, evolve(HOLD, item=barcode)) is (number < 30)
        assert await ils.has_loan(call, "21002", barcode) is (number >= 20)
        assert await ils.has_loan(call, PATRON, barcode) is False
    assert len(folio.requests) == 3


async def test_long_barcodes_and_long_queues_are_read_in_parts(folio, ils):
    library = folio.library
    barcodes = [library.add_item(f"{number}/" * 60).barcode for number in range(30)]
    for number in range(450):
        library.place_hold(library.add_patron(f"22{number}").barcode, barcodes[0])
    call = Call(read_ahead=await ils.read_ahead(Call(), barcodes))
    queues = [(await ils.item(call, barcode)).fields["CF"] for barcode in barcodes]
    assert queues == ["450", *"0" * 29]


async def test_a_book_that_is_returned_during_the_look_is_looked_at_again(folio, ils):
    folio.library.checkout(PATRON, ITEM)
    folio.fault = once(gate := Gate(), is_call("GET", "/loans"))
    reading = asyncio.create_task(ils.read_ahead(Call(), [ITEM]))
    await gate.reached()
    folio.library.checkin(ITEM)
    gate.open()
    assert (await ils.item(Call(read_ahead=await reading), ITEM)).status is Status.AVAILABLE
