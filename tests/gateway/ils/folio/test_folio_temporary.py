"""Temporary records in FOLIO are made once, finished or taken back, and removed only if ours."""

import pytest

from gateway.ils.interface import Call, NotSent, Refused, Unknown
from gateway.sandbox import DropAfter, DropBefore, Reply, once
from tests.support.backends import counting
from tests.support.folio import is_call
from tests.support.site import ITEM, PATRON

NEW = "IR2A"
every_part = pytest.mark.parametrize("part", ["/instances", "/holdings", "/items"])


def stock(folio):
    made = [item for item in folio.library.items.values() if item.temporary]
    return len(folio.inventory.instances), len(folio.inventory.holdings), len(made)


async def make(ils):
    made = (await ils.create_record(Call(), PATRON, NEW, "Tidal atlas", "Marsh, A.")).fields
    return NEW, made["MA"], made["MJ"]


@every_part
@pytest.mark.parametrize("fault", [DropBefore(), DropAfter()], ids=repr)
@pytest.mark.parametrize("looks_first", [False, True])
async def test_a_half_made_record_is_finished(folio, ils, part, fault, looks_first):
    folio.fault = once(fault, is_call("POST", part))
    with pytest.raises(Unknown):
        await make(ils)
    if looks_first:
        begun = any(stock(folio))
        assert bool(await ils.record_was_made(Call(), NEW)) is begun
        assert stock(folio) == (begun,) * 3
    await make(ils)
    assert (stock(folio), folio.library.items[NEW].title) == ((1, 1, 1), "Tidal atlas")


@every_part
@pytest.mark.parametrize(("status", "outcome"), [(422, Refused), (403, NotSent)])
async def test_a_plain_failure_leaves_nothing_behind(folio, ils, part, status, outcome):
    folio.fault = once(Reply(status, b"Not so"), is_call("POST", part))
    with pytest.raises(outcome):
        await make(ils)
    assert stock(folio) == (0, 0, 0)


async def test_what_cannot_be_taken_back_is_no_plain_failure(folio, ils):
    folio.denied |= {"inventory.items.item.post", "inventory.instances.item.delete"}
    with pytest.raises(Unknown, match="has no item"):
        await make(ils)


@pytest.mark.parametrize("part", ["/instances/", "/holdings/", "/items/"])
async def test_a_half_removed_record_is_finished(folio, ils, part):
    record = await make(ils)
    folio.fault = once(DropBefore(), lambda r: r.method == "DELETE" and part in r.path)
    with pytest.raises(Unknown):
        await ils.remove_record(Call(), *record)
    for _ in range(2):
        call, announced = counting()
        await ils.remove_record(call, *record)
        assert (stock(folio), len(announced)) == ((0, 0, 0), 1)


@pytest.mark.parametrize(("use", "words"), [("checkout", "loan"), ("place_hold", "hold")])
async def test_a_record_in_use_stays(folio, ils, use, words):
    record = await make(ils)
    getattr(folio.library, use)("21002", NEW)
    with pytest.raises(Refused, match=f"still has a {words}"):
        await ils.remove_record(Call(), *record)
    assert stock(folio) == (1, 1, 1)


async def test_the_library_s_own_records_are_never_touched(folio, ils):
    own = (await ils.item(Call(), ITEM)).fields
    for ids in ((own["MA"], own["MJ"]), ("", "")):
        with pytest.raises(Refused, match="did not make"):
            await ils.remove_record(Call(), ITEM, *ids)
    with pytest.raises(Refused, match="already has an item"):
        await ils.create_record(Call(), PATRON, ITEM, "Tidal atlas")
    assert {request.method for request in folio.requests[1:]} == {"GET"}
