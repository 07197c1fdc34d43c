"""Our Hold Per Item resource."""

from xml.etree.ElementTree import fromstring

import pytest

from gateway.ils.interface import Call, Hold, Refused
from gateway.ils.voyager.backend import VoyagerIls
from gateway.ils.voyager.settings import VoyagerSettings
from tests.support.backends import ImportedIds
from tests.support.site import ITEM, PATRON

pytestmark = pytest.mark.one_store

BODY = """<?xml version="1.0" encoding="UTF-8"?>
<hold-request-parameters>
<pickup-location>13</pickup-location>
<last-interest-date>20301019</last-interest-date>
<comment>testing &lt;hold&gt; request</comment>
<dbkey>1@ELMDB</dbkey>
</hold-request-parameters>"""


async def call(site, method="GET", item=ITEM, patron=PATRON, home="1@ELMDB", body=BODY, status=200):
    path = f"/vxws/record/155/items/{item}/hold?patron={patron}&patron_homedb={home}"
    reply = await site.http(method, path, data=body if method == "PUT" else None)
    assert (reply.status, reply.headers["Content-Type"][:8]) == (status, "text/xml")
    return fromstring(reply.text.encode())


def verdict(root):
    return root.findtext("reply-code"), root.findtext("*/note")


async def test_the_form(site):
    hold = (await call(site)).find("hold")
    assert hold.get("allowed") == "Y"
    assert [(p.get("code"), p.get("default"), p.text) for p in hold.find("pickup-locations")] == [
        ("12", "Y", "Circulation Desk"),
        ("13", "N", "Acquisitions"),
    ]
    assert hold.find("dbkey").attrib == {"code": "1@ELMDB", "usage": "Mandatory"}
    assert hold.find("comment").get("max_len") == "100"
    assert len(hold.findtext("last-interest-date").split("-")) == 3
    assert site.ils.received("17") and site.ils.received("63") and not site.ils.received("15")


async def test_put_places_and_records_one_hold(site):
    assert verdict(await call(site, "PUT")) == ("0", "Your request was successful.")
    already = "You have already placed a request for this item."
    assert verdict(await call(site, "PUT")) == ("25", already)
    form = await call(site)
    assert (form.find("hold").get("allowed"), verdict(form)) == ("N", ("0", already))
    (hold,) = site.library.holds_of(PATRON, ITEM)
    assert (hold.pickup, str(hold.expires)) == ("13", "2030-10-19")
    assert [(t["source"], t["state"]) for t in await site.transactions()] == [
        ("vxws", "HOLD_PLACED")
    ]


@pytest.mark.parametrize("method", ["GET", "PUT"])
async def test_unknown_items_and_patrons(site, method):
    assert verdict(await call(site, method, item="39999")) == ("27", None)
    assert verdict(await call(site, method, patron="29999")) == ("2", None)
    assert verdict(await call(site, method, home="1@OTHER")) == ("2", None)


@pytest.mark.parametrize(
    ("good", "bad", "cause", "status"),
    [
        (">13<", ">99<", "pickup-location", 200),
        ("20301019", "2030-10-19", "yyyymmdd", 200),
        ("testing", "x" * 101, "100 characters", 200),
        ("1@ELMDB", "1@OTHER", "dbkey", 200),
        ("</dbkey>", "", "well-formed", 400),
        ("?>\n", '?><!DOCTYPE a [<!ENTITY b "c">]>', "DTD", 400),
        ("testing", "<a>" * 40 + "</a>" * 40, "nested", 400),
    ],
)
async def test_a_bad_body_names_its_fault(site, good, bad, cause, status):
    code, note = verdict(await call(site, "PUT", body=BODY.replace(good, bad), status=status))
    assert (code, cause in note, site.holds()) == ("25", True, [])


async def test_refusals_and_outages_are_readable(site):
    site.library.items[ITEM].holdable = False
    assert verdict(await call(site, "PUT")) == ("25", "Item cannot be requested.")
    site.library.patrons[PATRON].blocked = True
    assert (await call(site)).find("hold").get("allowed") == "N"
    await site.ils.stop()
    code, note = verdict(await call(site, "PUT"))
    assert (code, note[:21]) == ("25", "ILS Connection Failed")


async def test_only_listed_addresses_are_answered(unstarted):
    unstarted.settings["vxws"]["allow_from"] = ["127.0.0.2"]
    site = await unstarted.start()
    assert "allow_from" in verdict(await call(site, "PUT", status=403))[1]
    assert site.ils.connections == 0


async def test_our_vxws_back_end_places_a_hold_through_it(site):
    settings = VoyagerSettings(name="CUL", kind="voyager", url=f"{site.url}/vxws", dbkey="1@ELMDB")
    back_end = VoyagerIls(settings, ImportedIds({ITEM: (ITEM, "155")}, {PATRON: PATRON}))
    hold = Hold(patron=PATRON, item=ITEM, pickup="13", note="<b> & more")
    try:
        answer = await back_end.place_hold(Call(), hold)
        with pytest.raises(Refused, match="already placed"):
            await back_end.place_hold(Call(), hold)
    finally:
        await back_end.close()
    assert (answer.message, site.holds()) == ("Your request was successful.", [(PATRON, ITEM)])
