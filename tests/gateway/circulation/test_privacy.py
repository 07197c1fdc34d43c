import asyncio
from contextlib import closing

import pytest
from sqlalchemy import select

from gateway.sandbox import DropAfter, once
from storage.database import Database
from storage.schema import history, transactions
from tests.support.site import API_KEY, ITEM, LENDERS_BARCODE, PATRON, STAFF_TOKEN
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

    # With erasure off again, only the commit that takes a late call can keep its patron out.
    await site.stop()
    del site.settings["storage"]["erase_patrons_after_days"]
    await site.start()
    late = site.body("cancelrequest", "b", reason=f"{NAME} has moved")
    for _ in ("late", "repeated"):
        assert (await site.central.send("cancelrequest", "b", late)).status == 200
    assert (await site.send("itemshipped", "b")).status == 400
    assert (await site.settled("b"))["state"] == "CANCEL_REQUEST"
    assert [word for word in (CARD, NAME) if word in stored(site.store_url)] == []

    await site.d2ir("localhold", "a", patronId="21002", itemId="31002")  # a new request
    assert (await site.transaction("a"))["details"]["patronId"] == "21002"
    assert ("21002", "31002") in site.holds()


@pytest.mark.one_store
async def test_the_history_has_nothing_of_a_reader_s_other_affairs(unstarted):
    site, other = unstarted, "29999000011"
    site.library.add_patron(other, "Nextinline, Kim")
    site.library.add_item("3777000777", "Divorce law")
    site.library.place_hold(PATRON, "3777000777")
    site.ils.fault = once(DropAfter(), lambda request: request.command == "15")
    await site.start()
    await site.d2ir("localhold", "lost reply", itemId="31002", patronPhone="555-0100")
    await site.d2ir("itemhold")
    await site.act("itemshipped")
    site.library.place_hold(other, ITEM)
    assert f"CY{other}" in str(await (await site.kiosk()).checkin(ITEM))
    await site.when(lambda txn: txn["state"] == "FINAL_CHECKIN")

    with closing(Database(site.store_url)) as database, database.reading() as connection:
        kept = str(connection.scalars(select(history.c.detail)).all())
    assert '"64' in kept and "|CD31002|" in kept and "|CY***|" in kept
    secrets = ("3777000777", other, "Nextinline", "Sample, Pat", "555-0100")
    assert [word for word in secrets if word in kept] == []
