"""LOCAL transactions: our patron asks the central for our own item."""

import asyncio

import pytest

from tests.support.site import ITEM, PATRON


async def test_the_hold_goes_out_as_one_15_and_ends_in_localcheckout(site):
    txn = await site.d2ir("localhold", needBefore=1_900_000_000)
    assert (txn["type"], txn["state"]) == ("LOCAL", "LOCAL_HOLD")
    assert txn["records"]["item"] == {"barcode": ITEM, "callNumber": "GC356"}
    (frame,) = [f.text for f in site.ils.log if f.inbound and f.text[:2] not in ("93", "99")]
    assert frame[:3] == "15+"
    assert frame[21:].startswith("BW20300317    174640|BSELM|BY3|AOPUL|AA21001|AB31001|AY")

    assert (await site.act("checkout"))["state"] == "LOCAL_CHECKOUT"
    assert (site.holds(), site.loans()) == ([], [(PATRON, ITEM)])
    assert site.central.calls[0].body == {"localBibId": ITEM, "itemBarcode": ITEM}


async def test_it_is_acknowledged_with_the_ils_down_and_placed_later(site):
    await site.ils.stop()
    answer = await site.send("localhold")
    assert answer == (200, {"status": "ok", "reason": "success", "errors": []})
    assert (await site.transaction())["pending"] == 1
    await site.ils.start()
    await site.settled()
    assert site.holds() == [(PATRON, ITEM)]


async def test_repeats_place_one_hold_and_update_the_record(site):
    answers = await asyncio.gather(*(site.send("localhold") for _ in range(10)))
    assert {answer.status for answer in answers} == {200}
    txn = await site.d2ir("localhold", title="Corrected")
    assert (len(site.ils.received("15")), txn["records"]["instance"]["title"]) == (1, "Corrected")


@pytest.mark.parametrize(
    ("change", "hold"),
    [
        ({"itemId": "31002"}, (PATRON, "31002", "ELM")),
        ({"patronId": "21002"}, ("21002", ITEM, "ELM")),
        ({"pickupLocation": "east:East:EAST:2"}, (PATRON, ITEM, "east")),
    ],
)
async def test_a_changed_request_moves_the_hold(site, change, hold):
    await site.d2ir("localhold")
    await site.d2ir("localhold", **change)
    assert [(h.patron, h.item, h.pickup) for h in site.library.holds_of()] == [hold]


async def test_a_new_body_reopens_a_closed_request_but_a_replay_does_not(site):
    first = site.body("localhold", "t1")
    await site.central.send("localhold", "t1", first)
    await site.d2ir("cancelrequest")
    assert (await site.central.send("localhold", "t1", first)).status == 200
    assert ((await site.settled())["state"], site.holds()) == ("CANCEL_REQUEST", [])
    txn = await site.d2ir("localhold")
    assert (txn["state"], site.holds()) == ("LOCAL_HOLD", [(PATRON, ITEM)])
    assert "cancellation" not in txn


@pytest.mark.parametrize("refused", [True, False])
async def test_owningsitecancel_follows_a_refusal_or_staff_s_word(site, refused):
    site.library.items[ITEM].holdable = not refused
    txn = await site.d2ir("localhold")
    txn = txn if refused else await site.act("owningsitecancel")
    assert (txn["state"], site.holds(), site.told()) == ("CANCEL_REQUEST", [], ["owningsitecancel"])


async def test_staff_can_move_it_to_another_copy_without_a_message(site):
    await site.d2ir("localhold")
    assert (await site.act("transferrequest", newItemId="31002"))["state"] == "TRANSFER"
    assert (site.holds(), site.told()) == ([(PATRON, "31002")], [])


async def test_an_unknown_id_is_never_guessed_at(unstarted):
    unstarted.pul["ids_are_barcodes"] = False
    site = await unstarted.start()
    txn = await site.d2ir("localhold")
    assert f'item id "{ITEM}" is not known' in txn["attention"]
    assert (await site.act("retry"))["attention"] == txn["attention"]
    for name, field in (("itemhold", "itemId"), ("patronhold", "patronId")):
        answer = await site.send(name, "t2")
        assert (answer.status, answer.json["errors"][0]["name"]) == (400, field)
    assert site.ils.received("15") == []
    assert len(await site.transactions()) == 1


@pytest.mark.one_store
@pytest.mark.parametrize("route", ["desk", "kiosk"])
async def test_a_loan_that_nobody_saw_is_reported_when_its_book_comes_back(site, route):
    await site.d2ir("localhold")
    site.library.checkout(PATRON, ITEM)
    if route == "desk":  # where she may also have borrowed it a moment ago
        assert "on loan already" in (await site.scan(ITEM)).json["instruction"]
    else:
        await (await site.kiosk()).checkin(ITEM)
    assert ((await site.settled())["state"], site.told()) == ("LOCAL_CHECKOUT", ["localcheckout"])
    assert site.loans() == [(PATRON, ITEM)] * (route == "desk")


@pytest.mark.one_store
async def test_staff_hear_if_a_book_shelved_in_an_outage_is_kept_for_another_hold(site):
    await site.ils.stop()
    await site.send("localhold")
    assert (await site.scan(ITEM)).json["route"] == "hold_shelf"
    site.library.place_hold("21002", ITEM)
    await site.ils.start()
    assert "keeps it for another hold" in (await site.settled())["attention"]
