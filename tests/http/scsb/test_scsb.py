"""SCSB's calls over SIP2. The ILS's replies are literal where the exact answer matters."""

import asyncio
from datetime import UTC, datetime

import pytest
from dateutil.relativedelta import relativedelta

from gateway.sandbox import DropAfter, DropBefore, Gate, Reply, Rubbish, once
from tests.support.site import API_KEY, ITEM, PATRON
from tests.support.waiting import until

pytestmark = pytest.mark.one_store

REQUEST = {
    "author": "",
    "bibId": "459389",
    "callNumber": "",
    "expirationDate": "20170205 221545",
    "itemBarcodes": ["32101043878741"],
    "itemOwningInstitution": "PUL",
    "patronIdentifier": "45678913",
    "pickupLocation": "rcpcirc",
    "title": "",
    "trackingId": "",
}
REPLY = (
    b"161Y20170112    035003BW20170205    221545|AO|AA45678913|AB32101043878741|"
    b"AFRequest placed.|MA459389|MC86213675|\r"
)
RESPONSE = {
    "itemBarcode": "32101043878741",
    "itemOwningInstitution": "",
    "screenMessage": "Request placed.",
    "success": True,
    "available": True,
    "transactionDate": "12-Jan-2017 03:50:03",
    "institutionID": "",
    "patronIdentifier": "45678913",
    "titleIdentifier": None,
    "expirationDate": "05-Feb-2017 22:15:45",
    "pickupLocation": None,
    "queuePosition": None,
    "bibId": "459389",
    "trackingId": None,
    "updatedDate": None,
    "createdDate": None,
    "isbn": None,
    "lccn": "86213675",
}
WRITES = ["holdItem", "cancelHoldItem", "checkoutItem", "checkinItem"]
READS = ["itemInformation", "patronInformation", "createBib"]


def answer_with(site, command, frame):
    site.ils.fault = lambda request: Reply(body=frame) if request.command == command else None


def sent(site):
    return [f.text for f in site.ils.log if f.inbound and f.text[:2] not in ("93", "99")]


def post(site, name, key=API_KEY, **options):
    return site.http("POST", f"/requestItem/{name}", headers={"api_key": key}, **options)


@pytest.fixture
async def voyager(unstarted):
    await unstarted.use_ils(dialect="voyager")
    unstarted.pul |= {"dialect": "voyager", "checksums": False, "timezone": "America/New_York"}
    return await unstarted.start()


@pytest.mark.parametrize("expiry", ["20170205 221545", "20170205    221545"])
async def test_the_published_request_gives_the_published_response(voyager, expiry):
    voyager.library.add_patron("45678913")
    answer_with(voyager, "15", REPLY)
    for _ in range(2):  # the second is answered from the store
        reply = await post(voyager, "holdItem", json=REQUEST | {"expirationDate": expiry})
        assert list(reply.json.items()) == list(RESPONSE.items())
    question, hold = sent(voyager)
    assert question.startswith("63") and question.endswith("|AA45678913|AC|AD|")
    assert hold[21:] == "BW20170205    221545|BSrcpcirc|AOPUL|AA45678913|AB32101043878741|MA459389|"


async def test_the_standard_dialect_sends_one_15_with_the_ils_s_defaults(site):
    assert (await site.scsb("holdItem"))["success"]
    (hold,) = site.ils.requests[2:]
    assert (hold.get("BY"), hold.get("BS")) == ("3", "rcpcirc")
    expected = datetime.now(UTC).replace(tzinfo=None) + relativedelta(months=6)
    assert abs(hold.expiration_date - expected).days <= 1
    (txn,) = await site.transactions(q=ITEM)
    assert (txn["source"], txn["type"], txn["state"]) == ("scsb", "HOLD", "HOLD_PLACED")


async def test_the_inner_tier_s_names_and_routing(site):
    body = {"itemBarcodes": [ITEM], "itemOwningInstitution": "CUL", "patronBarcode": PATRON}
    reply = await post(
        site, "holdItem", json=body | {"pickupLocation": "elmcd"}, params={"callInstitution": "PUL"}
    )
    assert reply.json["success"]
    assert [hold.pickup for hold in site.library.holds_of(PATRON, ITEM)] == ["ELM"]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"itemBarcodes": []}, "Please check the Item Barcode provided"),
        ({"itemOwningInstitution": "XYZ"}, "Unknown institution: XYZ"),
        ({"patronIdentifier": ""}, "patronIdentifier is required"),
        ({"expirationDate": "20171305 221545"}, "expirationDate must be a date"),
        ({"patronIdentifier": "21001|AB31002"}, "AA"),
        ({"itemBarcodes": ["31001\r9300"]}, "AB"),
        ({"itemBarcodes": ["39999"]}, "Item barcode not found."),
    ],
)
async def test_what_cannot_be_held_names_its_cause(site, fields, cause):
    answer = await site.scsb("holdItem", **fields)
    assert (answer["success"], answer.keys()) == (False, RESPONSE.keys())
    assert cause in answer["screenMessage"]
    assert site.holds() == []


async def test_keys_and_malformed_calls(unstarted):
    unstarted.settings["ils"]["CUL"] = unstarted.pul
    unstarted.settings["scsb"]["limited_keys"] = [{"key": "cul-key", "institutions": ["CUL"]}]
    site = await unstarted.start()
    for key in ("", "wrong"):
        reply = await post(site, "holdItem", key, json=REQUEST)
        assert (reply.status, reply.text) == (401, "Authentication Failed\n")
    assert (await post(site, "holdItem", "cul-key", json=REQUEST)).status == 403
    own = {"params": {"callInstitution": "CUL"}, "json": REQUEST}
    assert (await post(site, "holdItem", "cul-key", **own)).status == 200
    assert (await post(site, "holdItem", data="{}")).status == 415
    reply = await post(site, "holdItem", json=REQUEST | {"itemBarcodes": ["1"] * 101})
    assert (reply.status, "at most 100" in reply.text) == (400, True)


@pytest.mark.parametrize("name", WRITES + READS)
async def test_an_outage_is_never_a_success(site, name):
    await site.ils.stop()
    answer = await site.scsb(name, titleIdentifier="A title")
    assert answer["success"] is False
    assert answer["screenMessage"].startswith("ILS Connection Failed")


async def test_a_request_told_failed_is_not_sent_when_the_ils_is_back(site):
    site.ils.accounts["gateway"] = "changed"
    message = (await site.scsb("holdItem"))["screenMessage"]
    assert message.startswith("Login Failed") and "ils-password" not in message
    site.ils.accounts["gateway"] = "ils-password"
    assert (await site.scsb("holdItem", "31002"))["success"]
    (txn,) = await site.transactions(q=ITEM)
    assert (txn["state"], txn["pending"], site.holds()) == ("FAILED", 0, [(PATRON, "31002")])


async def test_several_barcodes_are_each_acted_on(site):
    answer = await site.scsb("holdItem", itemBarcodes=[ITEM, "39999", "31002"])
    assert (answer["success"], answer["itemBarcode"]) == (False, "39999")
    assert [each["success"] for each in answer["results"]] == [True, False, True]
    assert site.holds() == [(PATRON, ITEM), (PATRON, "31002")]
    answer = await site.scsb("cancelHoldItem", itemBarcodes=[ITEM, "31002"])
    assert (answer["success"], answer["itemBarcode"], site.holds()) == (True, ITEM, [])


async def test_a_barcode_that_is_listed_twice_is_acted_on_once(site):
    answer = await site.scsb("checkoutItem", itemBarcodes=[ITEM, "31002", ITEM])
    assert [each["itemBarcode"] for each in answer["results"]] == [ITEM, "31002", ITEM]
    assert [entry.action for entry in site.library.ledger] == ["checkout", "checkout"]


async def test_concurrent_repeats_share_one_15(site):
    gate = Gate()
    site.ils.fault = once(gate, lambda request: request.command == "15")
    calls = [asyncio.create_task(site.scsb("holdItem")) for _ in range(8)]
    await gate.reached()
    assert (await site.scsb("holdItem", patronIdentifier="21002"))["success"]
    gate.open()
    first, *others = await asyncio.gather(*calls)
    assert first["success"] and all(other == first for other in others)
    assert sorted(site.holds()) == [(PATRON, ITEM), ("21002", ITEM)]


@pytest.mark.parametrize("between", ["cancelHoldItem", "checkoutItem", "checkinItem"])
async def test_circulation_in_between_makes_a_repeat_a_new_request(site, between):
    for name in ("holdItem", between, "holdItem"):
        answer = await site.scsb(name)
    assert answer["success"]
    assert [entry.action for entry in site.library.ledger].count("hold") == 2


async def test_a_repeat_is_not_told_of_a_hold_that_the_ils_has_shown_to_be_gone(site):
    await site.scsb("holdItem")
    site.library.cancel_hold(PATRON, ITEM)
    assert not (await site.scsb("cancelHoldItem"))["success"]
    assert (await site.scsb("holdItem"))["success"]
    assert site.holds() == [(PATRON, ITEM)]


async def test_past_the_window_or_after_a_refusal_a_repeat_goes_to_the_ils(unstarted):
    unstarted.settings["scsb"]["repeat_window"] = 0
    site = await unstarted.start()
    site.library.items[ITEM].holdable = False
    assert not (await site.scsb("holdItem"))["success"]
    site.library.items[ITEM].holdable = True
    assert [(await site.scsb("holdItem"))["success"] for _ in range(2)] == [True, True]
    assert len(site.holds()) == 2


async def lose_a_reply(site, fault, lists=True, window=600):
    """The short timeout only hurries the look. Nothing may depend on beating it."""
    patient = site.pul["timeout"]
    site.pul |= {"timeout": 0.5, "lists_hold_barcodes": lists}
    site.settings["scsb"]["repeat_window"] = window
    await site.start()

    async def is_connected():
        return (await site.scsb("itemInformation"))["success"]

    await until(is_connected)
    site.ils.fault = once(fault, lambda request: request.command == "15")
    answer = await site.scsb("holdItem")
    assert (answer["success"], answer["screenMessage"][:15]) == (False, "Outcome unknown")
    (txn,) = await site.transactions()
    txn = await site.settled(txn["trackingId"], "scsb")
    await site.stop()
    site.pul["timeout"] = patient
    await site.start()
    return txn


@pytest.mark.parametrize(
    ("fault", "state"),
    [(DropAfter(), "HOLD_PLACED"), (Rubbish(), "HOLD_PLACED"), (DropBefore(), "FAILED")],
)
async def test_a_lost_reply_is_settled_by_looking(unstarted, fault, state):
    assert (await lose_a_reply(unstarted, fault))["state"] == state
    assert len(unstarted.ils.received("15")) == 1
    answer = await unstarted.scsb("holdItem")
    assert answer["success"] and answer["expirationDate"] and answer["patronIdentifier"] == PATRON
    assert unstarted.holds() == [(PATRON, ITEM)]


async def test_without_proof_a_repeat_waits_for_staff_even_past_the_window(unstarted):
    site = unstarted
    txn = await lose_a_reply(site, DropBefore(), lists=False, window=0)
    assert "say whether it happened" in txn["attention"]
    assert (await site.scsb("holdItem"))["screenMessage"].startswith("Outcome unknown")
    assert len(site.ils.received("15")) == 1
    txn = await site.act("resolve", txn["trackingId"], "scsb", happened=False)
    assert (txn["state"], site.holds()) == ("FAILED", [])
    assert (await site.scsb("holdItem"))["success"]


async def test_a_cancel_settles_a_hold_in_doubt(unstarted):
    txn = await lose_a_reply(unstarted, DropAfter(), lists=False)
    assert (await unstarted.scsb("cancelHoldItem"))["success"]
    txn = await unstarted.settled(txn["trackingId"], "scsb")
    assert (txn["state"], txn["attention"]) == ("CANCELLED", None)


async def test_a_hold_is_followed_through_checkout_and_checkin(site):
    await site.scsb("holdItem")
    out = await site.scsb("checkoutItem")
    assert (out["success"], out["desensitize"], out["itemOwningInstitution"]) == (True, True, "PUL")
    assert out["dueDate"] == f"{site.library.loans[ITEM].due:%d-%b-%Y %H:%M:%S}"
    assert out["esipDataIn"].startswith("11") and out["esipDataIn"].endswith("\r")
    assert (await site.scsb("checkinItem"))["success"]
    assert [(txn["type"], txn["state"]) for txn in await site.transactions()] == [
        ("CHECKIN", "DONE"),
        ("CHECKOUT", "DONE"),
        ("HOLD", "RETURNED"),
    ]


async def test_checkin_s_keys_and_enumerations(site):
    frame = "101YNY20260312    101500AOMAIN|AB31001|AQMAIN|AJTide|CL3|CK003|CTEAST|CV04|CY21|"
    answer_with(site, "09", frame.encode() + b"\r")
    assert (await site.scsb("checkinItem")).items() >= {
        "success": True,
        "screenMessage": "",
        "esipDataOut": frame,
        "alert": True,
        "resensitize": True,
        "magneticMedia": False,
        "institutionID": "MAIN",
        "patronIdentifier": None,
        "dueDate": "",
        "mediaType": "BOUND_JOURNAL",
        "sortBin": "3",
        "destinationLocation": "EAST",
        "alertType": "SENT_TO_OTHER_BRANCH",
        "holdPatronId": "21",
    }.items()


@pytest.mark.parametrize("fixed", ["1030001", "030001"])
async def test_item_information_in_both_forms_of_18(voyager, fixed):
    fields = "CF0|AH|CJ|AB31001|AJA title|BGPRINCETON|CK|AQrcpqk|AFRetrieved.|MA9959053|MJ7474509|"
    answer_with(voyager, "17", f"18{fixed}20170616    054935{fields}\r".encode())
    assert (await voyager.scsb("itemInformation")).items() >= {
        "success": True,
        "circulationStatus": "AVAILABLE",
        "securityMarker": "OTHER",
        "feeType": "OTHER_UNKNONW",
        "transactionDate": "16-Jun-2017 05:49:35",
        "dueDate": "",
        "holdQueueLength": "0",
        "bibID": "9959053",
        "owner": "PRINCETON",
        "currentLocation": None,
        "currencyType": "",
    }.items()


async def test_patron_information_and_validation(voyager):
    bulk = {"requestingInstitution": "PUL", "patronBarcode": PATRON}
    assert (await post(voyager, "patronValidationBulkRequest", json=bulk)).json is True
    bulk["patronBarcode"] = "29999"
    assert (await post(voyager, "patronValidationBulkRequest", json=bulk)).json is False
    nobody = await voyager.scsb("patronInformation", patronIdentifier="29999")
    assert nobody["screenMessage"] == "truetruetruetrue - Patron barcode not found"
    answer_with(
        voyager,
        "63",
        b"64              00020170616    055134000000120014000800000011AO|AA45678912|"
        b"AEGuest Test|CA0000|CB0001|BLY|BV0.00|CQY|AFPatron validated successfully.|PTGST|\r",
    )
    assert (await voyager.scsb("patronInformation")).items() >= {
        "screenMessage": "falsefalsefalsefalse - Patron validated successfully.",
        "patronName": "Guest Test",
        "overdueItemsCount": 12,
        "chargedItemsCount": 14,
        "chargedItemsLimit": 1,
        "holdItemsLimit": -1,
        "unavailableHoldsCount": 11,
        "patronGroup": "GST",
        "itemType": "",
        "email": None,
    }.items()


async def test_a_patron_s_items_are_the_first_list_that_names_any(site):
    fixed = b"64              00020170616    055134000100000002000000000000"
    answer_with(site, "63", fixed + b"AO|AA21001|AEAsh|BLY|AS|AU31001|AU31002|\r")
    answer = await site.scsb("patronInformation")
    assert (answer["itemType"], answer["items"]) == ("CHARGED", ["31001", "31002"])


@pytest.mark.parametrize("verdict", [b"BLY|", b"CQY|", b"BLY|CQN|"])
async def test_voyager_s_patron_is_valid_only_if_a_hold_would_pass_the_gate(voyager, verdict):
    fixed = b"64              00020170616    055134" + b"0" * 24
    answer_with(voyager, "63", fixed + b"AO|AA21001|AEAsh|" + verdict + b"\r")
    bulk = {"requestingInstitution": "PUL", "patronBarcode": PATRON}
    assert (await post(voyager, "patronValidationBulkRequest", json=bulk)).json is False
    assert (await voyager.scsb("holdItem"))["screenMessage"].startswith("Patron Validation Failed")


async def test_a_recall_s_answer(voyager):
    frame = "881N20170112    035003BW20170205    221545|BR2|BSrcpcirc|AO|AA21001|AB31001|MA45|"
    answer_with(voyager, "87", frame.encode() + b"\r")
    answer = await voyager.scsb("recall")
    assert answer.pop("esipDataIn").startswith("87+")
    assert answer == {
        "itemBarcode": ITEM,
        "itemOwningInstitution": "",
        "screenMessage": "",
        "success": True,
        "esipDataOut": frame,
        "available": False,
        "transactionDate": "12-Jan-2017 03:50:03",
        "institutionID": "",
        "patronIdentifier": PATRON,
        "titleIdentifier": None,
        "expirationDate": "05-Feb-2017 22:15:45",
        "pickupLocation": "rcpcirc",
        **dict.fromkeys(("queuePosition", "bibId", "isbn", "lccn", "jobId")),
    }


async def test_voyager_creates_a_record_once_and_recalls(voyager):
    missing = await voyager.scsb("itemInformation", "NEW1")
    assert (missing["success"], missing["circulationStatus"]) == (False, "ITEM_BARCODE_NOT_FOUND")
    both = [voyager.scsb("createBib", "NEW1", titleIdentifier="Salt | Stone") for _ in range(2)]
    made, again = sorted(await asyncio.gather(*both), key=lambda answer: answer["itemBarcode"])
    bib_id = voyager.library.items["NEW1"].bib_id
    assert (made["success"], made["bibId"], made["itemId"]) == (True, bib_id, "")
    assert (again["screenMessage"], again["bibId"]) == ("Item Barcode already Exist", bib_id)
    voyager.library.checkout("21002", ITEM)
    assert [(await voyager.scsb(name))["success"] for name in ("recall", "recallItem")] == [
        True
    ] * 2
    assert len(voyager.ils.received("81", "87")) == 2


@pytest.mark.parametrize("name", ["recall", "createBib", "refileItemInILS"])
async def test_what_a_standard_ils_cannot_do_is_a_refusal(site, name):
    answer = await site.scsb(name, "NEW1", titleIdentifier="A title")
    assert answer["success"] is False and answer["screenMessage"].startswith("PUL ")
    assert site.ils.received("81", "87") == []


async def test_voyager_s_patron_gate(voyager):
    answer = await voyager.scsb("holdItem", patronIdentifier="29999")
    assert answer["screenMessage"] == "Patron Validation Failed: Patron barcode not found"
    assert voyager.ils.received("15") == []
