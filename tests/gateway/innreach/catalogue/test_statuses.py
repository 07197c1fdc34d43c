"""An item's status at the central follows what the gateway sees of it."""

import time

import pytest

from tests.support.marc import bib, item, load, settled, shelved
from tests.support.site import ITEM, PATRON, PROXY
from tests.support.waiting import until

EXPORT = [bib("1", "1001", "1002")]


def shown(site, status, id="1001", **more):
    wanted = {"itemCircStatus": status, **more}
    return until(
        lambda: wanted.items() <= (now := site.central.catalogue.items[id]).items() and now
    )


@pytest.fixture
async def site(library):
    await load(await library.start(), EXPORT)
    await settled(library)
    return library


async def test_a_kiosk_s_ordinary_loan_outweighs_only_an_older_export(site):
    kiosk, before = await site.kiosk(), time.time() - 60
    assert (await kiosk.checkout(PATRON, ITEM)).startswith("121")
    due = (await shown(site, "On Loan"))["dueDateTime"]
    assert due == int(site.library.loans[ITEM].due.timestamp())
    assert await settled(site) == ["POST /items/1"]

    await load(site, [bib("1", item("1001", "$t2"), "1002")], at=before)
    await shown(site, "On Loan", copyNumber=2)
    await load(site, EXPORT, at=time.time() + 60)
    await shown(site, "Available")

    await kiosk.renew(PATRON, ITEM)
    await shown(site, "On Loan")
    await kiosk.checkin(ITEM)
    assert "dueDateTime" not in await shown(site, "Available")
    await kiosk.hold("+", "21002", ITEM)
    await kiosk.checkin(ITEM)
    await shown(site, "Not Available")


async def test_a_lent_item_stays_on_loan_and_contributed_until_it_is_home(site):
    await site.d2ir("itemhold", itemId="1001")
    await shown(site, "Available", holdCount=1)
    await site.scan(ITEM)
    await shown(site, "On Loan", holdCount=0)
    assert site.loans() == [(PROXY, ITEM)]

    flags = "--full", "--allow-mass-withdrawal"
    await load(site, EXPORT, at=time.time() + 60)
    await load(site, [bib("1", "1002")], *flags)
    await settled(site)
    await shown(site, "On Loan")

    await site.d2ir("itemreceived")
    await site.d2ir("intransit")
    await site.scan(ITEM)
    await until(lambda: shelved(site) == {"1": ["1002"]})


@pytest.mark.one_store
async def test_scsb_s_loan_is_told_and_a_failed_request_sends_its_item_again(site):
    assert (await site.scsb("checkoutItem"))["success"]
    await shown(site, "On Loan")

    site.library.items["31002"].holdable = False
    site.central.catalogue.items["1002"]["itemCircStatus"] = "Requested"
    await site.d2ir("itemhold", itemId="1002")
    assert site.told() == ["owningsitecancel"]
    await shown(site, "Available", "1002")
