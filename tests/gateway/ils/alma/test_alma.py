"""The Alma back end against the sandbox: repeats, stale ids, the quota and temporary records."""

import asyncio
import time
from types import SimpleNamespace
from uuid import uuid4

import pytest
from attrs import evolve

from gateway.ils.interface import Call, Hold, NotSent, Refused, Status, Unknown, Unsupported
from gateway.sandbox import DropAfter, DropBefore, Gate, Reply, SandboxSip2, once
from tests.support.backends import counting, sip2_settings

HOLD = Hold(patron="21001", item="31001", request_id=str(uuid4()))


def posts_to(ending):
    return lambda request: request.method == "POST" and request.path.endswith(ending)


@pytest.mark.parametrize("checks_repeats", [True, False])
async def test_a_hold_that_exists_counts_as_placed(library, server, ils, checks_repeats):
    server.checks_repeats = checks_repeats
    library.place_hold("21001", "31001", "annex")
    call, announced = counting()
    assert "already" in (await ils.place_hold(call, HOLD)).message
    assert (len(library.holds), announced) == (1, [])
    assert await ils.hold_was_placed(Call(), HOLD) is True


async def test_a_hold_that_the_catalogue_places_just_before_ours_is_not_doubled(
    library, server, ils
):
    server.fault = once(gate := Gate(), posts_to("/requests"))
    placing = asyncio.create_task(ils.place_hold(Call(), HOLD))
    await gate.reached()
    library.place_hold("21001", "31001")
    gate.open()
    assert "already" in (await placing).message and len(library.holds) == 1


async def test_a_second_volume_is_held_only_if_it_is_provably_another(library, server, ils):
    library.place_hold("21001", "31002")
    call, announced = counting()
    await ils.place_hold(call, HOLD)
    assert (len(library.holds_of("21001", "31001")), len(announced)) == (1, 1)

    server.names_copies = False
    library.place_hold("21002", "31001")
    with pytest.raises(Refused, match=r"Patron \*\*\* has active.*which copy"):
        await ils.place_hold(Call(), evolve(HOLD, patron="21002"))
    with pytest.raises(Refused, match="which copy"):
        await ils.cancel_hold(Call(), evolve(HOLD, patron="21002"))
    assert len(library.holds) == 3


async def test_the_marker_settles_a_lost_reply_for_this_hold_alone(library, server, ils):
    server.names_copies = False
    server.fault = once(DropAfter(), posts_to("/requests"))
    with pytest.raises(Unknown):
        await ils.place_hold(Call(), HOLD)
    assert await ils.hold_was_placed(Call(), HOLD) is True
    assert await ils.hold_was_placed(Call(), evolve(HOLD, request_id=str(uuid4()))) is False


async def test_a_short_queue_sends_us_through_the_patron_s_pages(library, server, ils):
    server.longest_queue = 1
    library.place_hold("21002", "31001")
    library.place_hold("21002", "31001")
    for number in range(250):
        library.place_hold("21001", library.add_item(f"4{number}").barcode)
    assert await ils.has_hold(Call(), HOLD) is False
    library.place_hold("21001", "31001")
    assert await ils.has_hold(Call(), HOLD) is True

    def churn(request):
        """The count stays the same, but entries move to pages that have been read."""
        if request.query.get("offset") == "90":
            for hold in list(library.holds_of("21001"))[:20]:
                library.cancel_hold_by_id(hold.id)
                library.place_hold("21001", hold.item)

    library.cancel_hold("21001", "31001")
    server.fault = churn
    assert await ils.has_hold(Call(), HOLD) is None


async def test_ids_are_remembered_but_stale_ones_prove_nothing(library, server, ils):
    library.checkout("21001", "31001")
    assert await ils.has_loan(Call(), "21001", "31001")
    server.requests.clear()
    assert await ils.has_loan(Call(), "21001", "31001") and await ils.item(Call(), "31001")
    assert len(server.requests) == 3

    server.inventory.holding_ids[library.items["31001"].id] = "555"
    assert await ils.has_loan(Call(), "21001", "31001") is True

    library.checkin("31001")
    first, second = library.items["31001"], library.items["31002"]
    first.barcode, second.barcode = "31002", "31001"
    library.items |= {"31001": second, "31002": first}
    await ils.check_out(Call(), "21002", "31001")
    assert second.status.name == "ON_LOAN"

    await ils.item(Call(), "31002")
    library.remove_item("31002")
    assert await ils.item(Call(), "31002") is None


async def test_a_repeated_checkout_is_not_a_renewal(library, ils):
    first, second = [await ils.check_out(Call(), "21001", "31001") for _ in range(2)]
    assert first.due == second.due and len(library.ledger) == 1


async def test_a_recall_is_a_hold_where_the_site_says_so(library, server, make):
    library.checkout("21002", "31001")
    with pytest.raises(Unsupported, match="holds_recall"):
        await make().recall(Call(), HOLD)
    server.holds_recall, ils = True, make(holds_recall=True)
    await ils.recall(Call(), HOLD)
    assert (await ils.item(Call(), "31001")).status is Status.RECALLED


async def test_an_external_account_s_pin_needs_sip2(library, server, make):
    assert (await make().patron(call := Call(), "21001", "4 8&é")).pin_ok is True
    assert server.requests[-1].headers["Exl-User-Pw"] == "4%208%26%C3%A9"
    assert "8%26" not in repr(call)
    server.external.add("21001")
    assert (await make().patron(Call(), "21001", "4 8&é")).pin_ok is None
    async with SandboxSip2(library, encoding="utf-8") as sip2:
        ils = make(encoding="utf-8", **sip2_settings(sip2))
        assert (await ils.patron(Call(), "21001", "4 8&é")).pin_ok is True
        assert (await ils.patron(Call(), "21001", "wrong")).pin_ok is False


async def test_calls_are_paced_and_a_429_holds_the_next_back(server, make):
    ils, began = make(calls_per_second=50), time.monotonic()
    await asyncio.gather(*(ils.patron(Call(), "21001") for _ in range(11)))
    assert time.monotonic() - began >= 0.2

    server.fault, began = once(Reply(429)), time.monotonic()
    with pytest.raises(NotSent, match=r"^ILS Busy"):
        await ils.patron(Call(), "21001")
    assert await ils.patron(Call(), "21001") and time.monotonic() - began >= 1


async def test_watching_rests_below_the_reserve_and_holds_go_on(server, make, monkeypatch):
    clock = SimpleNamespace(time=lambda: 1000, monotonic=time.monotonic)
    monkeypatch.setattr("gateway.ils.alma.quota.time", clock)
    ils, server.calls_left = make(quota_reserve=100), 101
    assert ils.may_watch() and ils.health().calls_left is None
    await ils.patron(Call(), "21001")
    assert ils.may_watch() and ils.health().calls_left == 100
    await ils.place_hold(Call(), HOLD)
    assert not ils.may_watch() and ils.health().calls_left == 95
    clock.time = lambda: 1000 + 3601
    assert ils.may_watch() and ils.health().calls_left == 95
    clock.time = lambda: 86400
    assert ils.health().calls_left is None


@pytest.mark.parametrize(
    ("change", "words"),
    [({"calls_left": 0}, "today's calls"), ({"api_key": "new"}, "Login Failed")],
)
async def test_a_spent_quota_or_a_wrong_key_is_not_tried_every_time(server, ils, change, words):
    vars(server).update(change)
    for _ in range(30):
        with pytest.raises(NotSent, match=words):
            await ils.patron(Call(), "21001")
    assert len(server.requests) < 4


@pytest.mark.parametrize("step", ["/bibs", "/holdings", "/items"])
@pytest.mark.parametrize("fault", [DropBefore(), DropAfter(), Reply(503)], ids=repr)
@pytest.mark.parametrize("restarted", [False, True])
async def test_a_half_made_record_is_finished_and_never_made_twice(
    library, server, make, step, fault, restarted
):
    ils, server.fault = make(), once(fault, posts_to(step))
    with pytest.raises(Unknown):
        await ils.create_record(Call(), "21001", "IR1", "Borrowed")
    ils = make() if restarted else ils
    made = await ils.record_was_made(Call(), "IR1")
    assert (made is False) == (step == "/bibs" and fault != DropAfter())
    made = made or await ils.create_record(Call(), "21001", "IR1", "Borrowed")
    ((mms_id, bib),) = server.inventory.bibs.items()
    assert list(bib.holdings.values()) == [{"IR1"}]
    assert (made.fields["MA"], made.fields["MJ"]) == (mms_id, library.items["IR1"].id)


async def test_an_item_that_a_slow_write_makes_during_recovery_is_kept(library, server, ils):
    server.fault = once(DropBefore(), posts_to("/items"))
    with pytest.raises(Unknown):
        await ils.create_record(Call(), "21001", "IR1", "Borrowed")
    server.fault = once(gate := Gate(), posts_to("/items"))
    recovering = asyncio.create_task(ils.record_was_made(Call(), "IR1"))
    await gate.reached()
    late = library.create_item("IR1", "Borrowed", *server.inventory.bibs)
    gate.open()
    assert (await recovering).fields["MJ"] == late.id
    assert not any(request.method == "DELETE" for request in server.requests)


async def test_a_refused_record_leaves_nothing_behind(server, ils):
    server.fault = once(Reply(400, b""), posts_to("/items"))
    with pytest.raises(Refused, match="HTTP 400"):
        await ils.create_record(Call(), "21001", "IR1", "Borrowed")
    server.inventory.locations = ["ill"]
    with pytest.raises(Refused, match="location main is not valid"):
        await ils.create_record(Call(), "21001", "IR1", "Borrowed")
    with pytest.raises(Refused, match="already has"):
        await ils.create_record(Call(), "21001", "31001", "Borrowed")
    assert not server.inventory.bibs


async def test_only_an_idle_record_of_ours_is_removed(library, server, ils):
    fields = (await ils.create_record(Call(), "21001", "IR1", "Borrowed")).fields
    ours = ("IR1", fields["MA"], fields["MJ"])
    for other in (("31001", "991", library.items["31001"].id), ("IR1", "991", fields["MJ"])):
        with pytest.raises(Refused, match="not one that the gateway made"):
            await ils.remove_record(Call(), *other)
    library.place_hold("21001", "IR1")
    with pytest.raises(Refused, match="has a hold"):
        await ils.remove_record(Call(), *ours)
    library.checkout("21001", "IR1")
    with pytest.raises(Refused, match="on loan"):
        await ils.remove_record(Call(), *ours)
    library.checkin("IR1")
    for _ in range(2):
        await ils.remove_record(Call(), *ours)
    assert (list(library.items), server.inventory.bibs) == (["31001", "31002"], {})
    (deletion,) = [request for request in server.requests if request.method == "DELETE"]
    assert deletion.query == {"holdings": "delete", "bib": "delete"}


async def test_only_a_wrong_pickup_code_of_our_own_is_left_to_staff(library, make):
    library.pickup_locations = ["main"]
    ils = make(default_pickup="mian")
    with pytest.raises(Unsupported, match='PUL names "mian"'):
        await ils.place_hold(Call(), HOLD)
    with pytest.raises(Refused, match="401891") as refusal:
        await ils.place_hold(Call(), evolve(HOLD, pickup="theirs"))
    assert not isinstance(refusal.value, Unsupported)
