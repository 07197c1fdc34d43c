"""A central that sends a call again may date it anew."""

import pytest

from tests.support.days import causes, ship
from tests.support.site import ITEM, PROXY

pytestmark = pytest.mark.one_store


async def test_an_itemhold_with_only_a_later_time_is_a_repeat(site):
    await site.d2ir("itemhold")
    await site.d2ir("itemhold")
    assert site.holds() == [(PROXY, ITEM)]
    assert (await site.send("itemhold", patronName="Other, Ann")).status == 400
    await site.act("transferrequest", newItemId="31002")
    assert (await site.d2ir("itemhold"))["state"] == "TRANSFER"
    await site.act("owningsitecancel")
    assert (await site.send("itemhold")).status == 400  # nothing would come of it


async def test_so_are_a_transfer_and_a_claim(site):
    await site.d2ir("patronhold", "t2")
    await ship(site)
    for _ in range(2):
        await site.d2ir("transferrequest", "t2", newItemId="i78")
        claimed = await site.d2ir("claimsreturned", claimsReturnedDate=-1)
    assert causes(claimed) == ["by_hand"]
