"""An INN-Reach job whose answer was lost is looked into, and resent only on proof."""

import pytest

from gateway.sandbox import DropAfter, DropBefore, once
from tests.support.site import ITEM, PATRON, PROXY

pytestmark = pytest.mark.one_store
either_way = pytest.mark.parametrize("fault", [DropBefore(), DropAfter()])


@pytest.fixture
def quick(unstarted):
    unstarted.pul["timeout"] = 1
    return unstarted


def lose(site, command, fault):
    site.ils.fault = once(fault, lambda request: request.command == command)


@either_way
async def test_each_write_takes_effect_once(quick, fault):
    site = await quick.start()
    lose(site, "15", fault)
    await site.d2ir("itemhold")
    lose(site, "11", fault)
    due = (await site.act("itemshipped"))["details"]["dueDateTime"]
    lose(site, "29", fault)
    await site.d2ir("borrowerrenew", dueDateTime=due + 5 * 86400)
    lose(site, "09", fault)
    txn = await site.act("finalcheckin")
    actions = [entry.action for entry in site.library.ledger]
    assert actions == ["hold", "checkout", "renew", "checkin"]
    assert (txn["attention"], site.told()) == (None, ["itemshipped", "finalcheckin"])


@either_way
async def test_a_listed_hold_proves_nothing_when_another_request_shares_it(quick, fault):
    site = await quick.start()
    await site.d2ir("itemhold", "a")
    lose(site, "15", fault)
    assert "outcome is unknown" in (await site.d2ir("itemhold", "b"))["attention"]
    await site.act("resolve", "b", happened=fault == DropAfter())
    assert site.holds() == [(PROXY, ITEM)] * 2


@either_way
async def test_a_cancel_waits_for_staff_to_settle_a_hold_in_doubt(quick, fault):
    quick.pul["lists_hold_barcodes"] = False
    site = await quick.start()
    lose(site, "15", fault)
    await site.d2ir("patronhold")
    txn = await site.d2ir("cancelrequest")
    assert (txn["placeholder"], len(site.ils.received("15"))) == ("ILL0001", 1)
    txn = await site.act("resolve", happened=fault == DropAfter())
    assert (txn["placeholder"], txn["attention"], site.holds()) == (None, None, [])


@either_way
async def test_a_move_whose_cancel_is_lost_still_ends_in_one_hold(quick, fault):
    site = await quick.start()
    await site.d2ir("localhold")
    lose(site, "15", fault)
    await site.d2ir("localhold", itemId="31002")
    assert site.holds() == [(PATRON, "31002")]
