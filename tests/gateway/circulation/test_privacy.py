import asyncio

import pytest
from sqlalchemy import select

from storage.database import Database
from storage.schema import history, transactions
from tests.support.site import API_KEY, LENDERS_BARCODE, STAFF_TOKEN
from tests.support.waiting import until

CARD, NAME, PIN = "29876543210", "Samplename", "pin-7391"


async def busy_day(site):
    """Every way in which a patron's identity reaches the gateway. All of it ends."""
    site.library.add_patron(CARD, f"{NAME}, Pat", pin=PIN)
    who = {"patronId": CARD, "patronName": f"{NAME}, Pat", "patronPhone": f"555 {CARD}"}
    await site.central.send(
        "verifypatron",
        None,
        {"visiblePatronId": CARD, "patronAgencyCode": "elmw1", "patronName": NAME, "passcode": PIN},
    )
    await site.d2ir("localhold", "a", **who)
    await site.d2ir("cancelrequest", "a", reason=f"{NAME} has moved")
    await site.d2ir("patronhold", "b", **who)
    await site.d2ir("itemshipped", "b")
    kiosk = await site.kiosk()
    await kiosk.checkin(LENDERS_BARCODE)
    await kiosk.checkout(CARD, LENDERS_BARCODE, f"AD{PIN}|")
    await kiosk.checkin(LENDERS_BARCODE)
    await site.d2ir("finalcheckin", "b")
    for name in ("holdItem", "cancelHoldItem", "patronInformation"):
        assert (await site.scsb(name, patronIdentifier=CARD))["success"]
    await site.http("GET", f"/vxws/record/1/items/31002/hold?patron={CARD}&patron_homedb=1@ELMDB")


def stored(url):
    database = Database(url)
    with database.reading() as connection:
        text = str([connection.execute(select(table)).all() for table in (transactions, history)])
    database.close()
    return text


@pytest.mark.one_store
async def test_the_log_has_ids_but_no_patron_and_no_secret(unstarted):
    unstarted.settings["log"] = {"level": "debug"}
    site = await unstarted.start(process=True)
    await busy_day(site)
    reader, writer = await asyncio.open_connection("127.0.0.1", site.ports["http"])
    writer.write(f"GET / HTTP/1.1\r\napi_key: {API_KEY}\x01\r\n\r\n".encode())
    assert b" 400 " in await reader.readline()
    writer.close()
    await site.ils.stop()
    await site.scsb("holdItem", patronIdentifier=CARD)
    await (await site.kiosk()).checkout(CARD, "31002", f"AD{PIN}|")
    await site.stop()

    secrets = (PIN, API_KEY, STAFF_TOKEN, "ils-password", "kiosk-password", "our-secret")
    log, store = site.served.log_path.read_text(), stored(site.store_url)
    assert [word for word in (CARD, NAME, *secrets) if word in log] == []
    assert [word for word in secrets if word in store] == []
    (event,) = site.served.events("localhold")
    request = next(e for e in site.served.events("http request") if e["tracking_id"] == "a")
    assert (event["tracking_id"], event["request_id"]) == ("a", request["request_id"])


async def test_the_patron_is_erased_from_what_has_ended_once_it_is_old_enough(unstarted):
    unstarted.settings["storage"]["erase_patrons_after_days"] = 90
    site = await unstarted.start()
    await busy_day(site)
    await site.d2ir("localhold", "open", patronName="Stillwaiting")
    await site.stop()
    assert CARD in stored(site.store_url) and NAME in stored(site.store_url)

    site.settings["storage"]["erase_patrons_after_days"] = 0
    await site.start()
    await until(lambda: CARD not in stored(site.store_url))
    assert NAME not in stored(site.store_url)
    assert (await site.transaction("open"))["details"]["patronName"] == "Stillwaiting"
    txn = await site.transaction("b")
    assert (txn["details"]["patronId"], txn["details"]["title"]) == (None, "Tide Tables")
    assert "intransit" in [line["event"] for line in txn["history"]]

    await site.d2ir("cancelrequest", "b")  # a late call names the patron again
    await until(lambda: CARD not in stored(site.store_url))
