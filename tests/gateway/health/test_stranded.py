"""An ILS or a central leaves the configuration while its transactions are open."""

import copy

from tests.support.site import ITEM, LENDERS_BARCODE, PROXY
from tests.support.waiting import until


async def restart(site, **options):
    await site.stop()
    await site.start(**options)


async def complaints(site):
    events = await until(lambda: site.served.events("transactions are stranded"))
    return [event["error"].partition(" wait")[0] for event in events]


async def test_a_renamed_ils_is_reported_and_its_work_goes_on_when_it_is_back(site):
    await site.d2ir("itemhold", "lent")
    await site.d2ir("patronhold", "borrowed")
    await site.d2ir("itemshipped", "borrowed")
    await site.scsb("checkinItem", "31002")  # finished, so it is not counted
    settings = copy.deepcopy(site.settings)
    site.settings["ils"] = {"MAIN": site.pul}
    site.lakes["ils"] = "MAIN"
    del site.settings["vxws"], site.settings["selfcheck"]
    await restart(site, process=True)

    assert await complaints(site) == [
        "[ils.PUL] is not in the configuration, and 2 unfinished transaction(s)"
    ]
    for reply in (await site.post_action("itemshipped", "lent"), await site.scan(LENDERS_BARCODE)):
        assert reply.status == 400
        assert reply.json == {"error": "[ils.PUL] is no longer in the configuration"}
    assert (await site.send("cancelrequest", "borrowed")).status == 200

    site.settings = settings
    await restart(site)
    await site.settled("borrowed")
    assert site.holds() == [(PROXY, ITEM)]


async def test_a_removed_central_is_reported(site):
    await site.d2ir("itemhold")
    await site.scsb("holdItem", "31002")
    del site.settings["central"]
    await restart(site, process=True)
    assert await complaints(site) == [
        "[central.lakes] is not in the configuration, and 1 unfinished transaction(s)"
    ]
