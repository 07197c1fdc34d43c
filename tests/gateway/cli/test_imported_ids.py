"""Imported ids at work: in requests, in `check`, and when a request names one that is unknown."""

import pytest
from structlog.testing import capture_logs

from tests.support.cli import run
from tests.support.site import ITEM, PATRON, STAFF

FORM = (
    "<hold-request-parameters><pickup-location>12</pickup-location><dbkey>1@ELMDB</dbkey>"
    "<last-interest-date>20360101</last-interest-date></hold-request-parameters>"
)


@pytest.fixture
async def site(unstarted):
    unstarted.pul["ids_are_barcodes"] = False
    return await unstarted.start()


async def load(site, kind, rows, *options):
    (path := site.folder / "ids.csv").write_text(rows)
    return await run(site, "import", kind, path, "--ils", "PUL", *options)


async def vxws(site, bib, item, patron):
    path = f"/vxws/record/{bib}/items/{item}/hold?patron={patron}&patron_homedb=1@ELMDB"
    return (await site.http("PUT", path, data=FORM)).text


async def test_a_bound_volume_takes_a_hold_through_either_bib_and_refusals_are_shown(site):
    rows = f"Copy;Label;#\n.i110593765;{ITEM};b1\n.i110593765;{ITEM};b2\n"
    assert "--id-column" in (await load(site, "items", rows)).stderr
    columns = ("--id-column", "copy", "--barcode-column", "Label", "--bib-column", "#")
    assert "1 added" in (await load(site, "items", rows, *columns)).stdout
    await load(site, "patrons", f"borrowernumber;cardnumber\n7;{PATRON}\n8;21002")
    assert "was successful" in await vxws(site, "b1", "i11059376", 7)
    assert "was successful" in await vxws(site, "b2", ".i110593765", 8)
    assert site.holds() == [(PATRON, ITEM), ("21002", ITEM)]

    with capture_logs() as logs:
        assert "Item does not exist" in await vxws(site, "b3", "i11059376", 7)
        assert (await site.send("patronhold", "t2", patronId="29876543")).status == 400
        for _ in range(2):
            assert (await site.send("itemhold", itemId="i404")).status == 400
    logged = [each for each in logs if each["event"] == "refused for an unknown id"]
    assert (logged[-1]["item_id"], logged[-1]["tracking_id"]) == ("i404", "t1")
    assert len(logged) == 4 and "29876543" not in str(logs)
    shown = (await site.http("GET", "/staff/api/unknown-ids", headers=STAFF)).json["refused"]
    assert [(each["source"], each["trackingId"], each["id"]) for each in shown] == [
        ("lakes", "t1", "i404"),
        ("lakes", "t2", "29876543"),
        ("vxws", "", "i11059376"),
    ]
    assert "import items" in shown[0]["reason"] and "not b3" in shown[2]["reason"]


@pytest.mark.one_store
async def test_check_tries_stored_barcodes(site):
    await load(site, "items", f"id,barcode\ni1,{ITEM}\ni2,31002\ni3,withdrawn")
    await load(site, "patrons", "id,barcode\np1,29876543\np2,29876544")
    done = await run(site, "check")
    assert "does not know 1 of 3 stored item barcodes that were tried: id i3" in done.stdout
    assert "knows none of 2 stored patron" in done.stdout and "2987654" not in done.stdout
    assert done.exit_code == 1

    await load(site, "patrons", f"id,barcode\np1,{PATRON}\np2,21002")
    done = await run(site, "check")
    assert done.exit_code == 0 and "knows all of 2 stored patron barcodes" in done.stdout


@pytest.mark.one_store
async def test_a_reader_keeps_the_id_that_we_issued_when_her_card_is_replaced(site):
    async def verified(card):
        asked = {"visiblePatronId": card, "patronAgencyCode": "elmw1", "patronName": "Sample"}
        return (await site.central.send("verifypatron", None, asked)).json["patronInfo"]["patronId"]

    issued = await verified(PATRON)
    for card in (PATRON, "21002"):
        await load(site, "patrons", f"id,barcode\np1,{card}")
    assert await verified("21002") == issued
    await site.d2ir("patronhold", patronId=issued)
    assert site.holds() == [("21002", "ILL0001")]
