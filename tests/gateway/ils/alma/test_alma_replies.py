"""The Alma back end against literal replies in the published shapes."""

from datetime import UTC, datetime
from xml.etree.ElementTree import fromstring

import pytest
from attrs import evolve

from gateway.ils.interface import Call, Hold, NoSuchHold, NotSent, Refused, Status, Unknown
from gateway.sandbox import Reply

BASE = "/almaws/v1"
PATH = "/bibs/997/holdings/227/items/237"
CARD, BOOK = "22101000000055", "32101+17"
HOLD = Hold(patron=CARD, item=BOOK, pickup="annex")
REDIRECT = Reply(302, headers={"Location": f"https://api.example.org{BASE}{PATH}"})
USER = {"primary_id": "Pat/S", "full_name": "Pat Sample", "status": {"value": "ACTIVE"}}
EMPTY = {"total_record_count": 0}
KEY_ERROR = b"""<?xml version="1.0" encoding="UTF-8" standalone="yes"?>
<web_service_result xmlns="http://com/exlibris/urm/general/xmlbeans">
  <errorsExist>true</errorsExist><errorList><error><errorCode>%s</errorCode>
  <errorMessage>Not with alma-key.</errorMessage></error></errorList></web_service_result>"""


def item(**data):
    return {
        "bib_data": {"mms_id": "997", "title": "Salt marshes /"},
        "holding_data": {"holding_id": "227", "call_number": "QH541 .S2"},
        "item_data": {"pid": "237", "barcode": BOOK, "base_status": {"value": "1"}, **data},
    }


def error(code, message="No.", status=400):
    errors = [{"errorCode": code, "errorMessage": message, "trackingId": "E01-1"}]
    return Reply(status, {"errorsExist": True, "errorList": {"error": errors}, "result": None})


def requests(*entries, total=None):
    listed = [{"request_id": "5", "user_primary_id": "pat/s"} | entry for entry in entries]
    return {"user_request": listed, "total_record_count": total or len(listed)}


def script(server, *replies):
    queue = [each if isinstance(each, Reply) else Reply(200, each) for each in replies]
    server.fault = lambda request: queue.pop(0)


async def test_a_hold_on_the_wire(server, ils):
    script(server, REDIRECT, item(), USER, EMPTY, {"request_id": "5"})
    late_evening = datetime(2027, 7, 1, 2, tzinfo=UTC)
    uuid = "3f0c2a9e-1b7d-4c55-9e21-0c1d2e3f4a5b"
    await ils.place_hold(Call(), evolve(HOLD, expires=late_evening, note='"A"', request_id=uuid))
    assert [(r.method, r.path.removeprefix(BASE), r.query) for r in server.requests] == [
        ("GET", "/items", {"item_barcode": BOOK}),
        ("GET", PATH, {"expand": "due_date"}),
        ("GET", f"/users/{CARD}", {"user_id_type": "BARCODE", "expand": "loans,requests"}),
        ("GET", f"{PATH}/requests", {"request_type": "HOLD"}),
        ("POST", "/users/Pat%2FS/requests", {"item_pid": "237"}),
    ]
    assert {(r.headers["Authorization"], r.headers["Accept"]) for r in server.requests} == {
        ("apikey alma-key", "application/json")
    }
    assert server.requests[-1].headers["Content-Type"] == "application/json"
    assert server.requests[-1].json() == {
        "request_type": "HOLD",
        "pickup_location_type": "LIBRARY",
        "pickup_location_library": "annex",
        "last_interest_date": "2027-06-30Z",
        "comment": '[gw:32101%2B17] [id:0c1d2e3f4a5b] "A"',
    }


@pytest.mark.parametrize(
    ("reply", "outcome", "words"),
    [
        (error("401129", "No items can fulfill."), Refused, r"^No items can fulfill. \(401129\)$"),
        (error("401890", f"{CARD} or PAT/S: no"), Refused, r"^\*\*\* or \*\*\*: no"),
        (error("401129", status=200), Refused, "401129"),
        (error("NOT_FOUND", status=404), Refused, "NOT_FOUND"),
        (
            Reply(400, {"web_service_result": {"errorList": {"error": {"errorCode": "401891"}}}}),
            Refused,
            "401891",
        ),
        (Reply(400, KEY_ERROR % b"UNAUTHORIZED"), NotSent, "^Login Failed.*UNAUTHORIZED"),
        (Reply(400, KEY_ERROR % b"REQUEST_TOO_LARGE"), Refused, "REQUEST_TOO_LARGE"),
        (error("INVALID_REQUEST"), NotSent, "^Login Failed"),
        (error("FORBIDDEN", status=403), NotSent, "^Login Failed"),
        (Reply(400, b"Invalid API Key"), NotSent, "^Login Failed"),
        (Reply(401, b"<!DOCTYPE html><html><h1>401</h1></html>"), NotSent, "^Login Failed"),
        (error("PER_SECOND_THRESHOLD", status=429), NotSent, "^ILS Busy.*too fast"),
        (Reply(429, KEY_ERROR % b"DAILY_THRESHOLD"), NotSent, "^ILS Busy.*today's calls"),
        (error("401652"), Unknown, "401652"),
        (error("60101"), Unknown, "60101"),
        (error("GENERAL_ERROR"), Unknown, "GENERAL_ERROR"),
        (error("ROUTING_ERROR", status=503), Unknown, "HTTP 503"),
        (error("401129", status=500), Unknown, "HTTP 500"),
        (Reply(408), Unknown, "HTTP 408"),
        (REDIRECT, Unknown, "HTTP 302"),
        (Reply(200, {}), Unknown, "no request_id"),
        (Reply(200, b"<html>Maintenance</html>"), Unknown, "not a JSON object"),
    ],
)
async def test_answers_are_sorted_by_body_and_then_by_status(server, ils, reply, outcome, words):
    script(server, REDIRECT, item(), USER, EMPTY, reply)
    with pytest.raises(outcome, match=words) as caught:
        await ils.place_hold(Call(), HOLD)
    assert "alma-key" not in str(caught.value) and len(server.requests) == 5


async def test_statuses(server, ils):
    script(server, REDIRECT, item(requested=True, library={"value": "m", "desc": "Main"}))
    assert (await ils.item(Call(), BOOK)).fields == {
        "AB": BOOK,
        "AJ": "Salt marshes /",
        "AP": "Main",
        "CF": "1",
        "CS": "QH541 .S2",
        "MA": "997",
        "MJ": "237",
    }
    away = {"base_status": {"value": "0"}}
    cases = [({"process_type": empty}, 3) for empty in (None, "", {}, {"value": None})]
    cases += [({"awaiting_reshelving": True}, 9), (away, 1), ({"process_type": "REQUESTED"}, 3)]
    cases += [
        (away | {"process_type": {"value": process}}, status)
        for status, processes in {
            1: "REQUESTED ILL NEW_ONE",
            2: "ACQ",
            6: "WORK_ORDER_DEPARTMENT TECHNICAL",
            8: "HOLDSHELF",
            10: "TRANSIT TRANSIT_TO_REMOTE_STORAGE",
            11: "CLAIM_RETURNED_LOAN",
            12: "LOST_LOAN LOST_LOAN_AND_PAID LOST_ILL",
            13: "MISSING",
        }.items()
        for process in processes.split()
    ]
    for data, status in cases:
        script(server, item(**data))
        assert (await ils.item(Call(), BOOK)).status == status, data

    loan = {"loan_id": "8", "due_date": "2027-03-01T22:00:00.123Z", "process_status": "RECALL"}
    script(server, item(process_type={"value": "LOAN"}), {"item_loan": [loan]})
    lent = await ils.item(Call(), BOOK)
    assert (lent.status, lent.due.isoformat()) == (Status.RECALLED, "2027-03-01T17:00:00-05:00")


async def test_a_redirect_gives_ids_and_nothing_else(server, make):
    script(server, Reply(302, headers={"Location": f"{PATH}?apikey=x"}), item())
    assert await make().item(Call(), BOOK)
    script(server, Reply(302, headers={"Location": "/bibs/../holdings/1/items/2"}))
    with pytest.raises(NotSent, match="does not lead to an item"):
        await make().item(Call(), BOOK)
    script(server, REDIRECT, item())
    assert await make().item(Call(), "*") is None
    script(server, error("401689"))
    assert await make().item(Call(), BOOK) is None
    script(server, error("NOT_FOUND", status=404))
    with pytest.raises(Refused):
        await make().item(Call(), BOOK)


async def test_patrons(server, ils):
    async def read(**fields):
        script(server, USER | fields)
        return await ils.patron(Call(), CARD)

    emails = [
        {"email_address": "a@example.org"},
        {"email_address": "b@example.org", "preferred": True},
    ]
    lifted = [{"block_status": "INACTIVE"}]
    fine = await read(contact_info={"email": emails}, user_block=lifted, expiry_date="2099-03-01Z")
    assert (fine.status.strip(), fine.fields["BE"]) == ("", "b@example.org")
    assert fine.expires.isoformat() == "2099-03-01T23:59:59-05:00"
    bare = await read(contact_info=None, user_block=None, user_group={}, loans="", expiry_date="")
    assert (bare.category, bare.counts, bare.expires, bare.valid) == ("", {}, None, True)

    blocks = [{"block_status": "ACTIVE", "block_description": {"value": "1", "desc": "Fines"}}]
    for fields, words in (
        ({"user_block": blocks}, "Fines"),
        ({"expiry_date": "2020-01-01Z"}, "expired"),
        ({"status": {"value": "INACTIVE"}}, "not active"),
        ({"user_identifier": [{"value": CARD, "status": "INACTIVE"}]}, "no longer active"),
    ):
        denied = await read(**fields)
        assert denied.status[:4] == "YYYY" and words in denied.message
    assert not denied.valid
    assert await read(status={"value": "DELETED"}) is None
    assert await read(user_identifier=[{"value": "another"}]) is None
    for code in ("401861", "401890"):
        script(server, error(code))
        assert await ils.patron(Call(), CARD) is None


@pytest.mark.parametrize(
    ("entry", "held"),
    [
        ({"item_id": "237"}, True),
        ({"barcode": BOOK}, True),
        ({"comment": "[gw:32101%2B17] note"}, True),
        ({"item_id": "238", "comment": "[gw:32101%2B17]"}, False),
        ({"comment": "[gw:32101]"}, False),
        ({"item_id": "237", "user_primary_id": "other"}, False),
        ({"item_id": None, "barcode": "", "comment": "see [gw:32101%2B17]"}, None),
    ],
)
async def test_what_an_entry_proves(server, ils, entry, held):
    script(server, REDIRECT, item(), USER, requests(entry))
    assert await ils.has_hold(Call(), HOLD) is held


async def test_a_reply_that_is_not_a_whole_list_proves_no_absence(server, make):
    for reply in ({"status": "ok"}, {"total_record_count": 1}):
        script(server, REDIRECT, item(), USER, reply)
        with pytest.raises(NotSent):
            await make().has_loan(Call(), CARD, BOOK)
    script(
        server,
        REDIRECT,
        item(),
        USER,
        requests(total=3),
        requests({"item_id": "1"}, total=2),
        requests(),
    )
    assert await make().has_hold(Call(), HOLD) is None


async def test_a_request_on_the_title_is_not_doubled_by_one_on_the_copy(server, ils):
    script(server, REDIRECT, item(), USER, EMPTY, error("401136"), requests({"mms_id": "997"}))
    with pytest.raises(Refused, match="which copy"):
        await ils.place_hold(Call(), HOLD)
    assert [request.method for request in server.requests].count("POST") == 1


async def test_a_loan_may_name_its_patron_by_any_identifier(server, ils):
    user = USER | {"user_identifier": [{"value": CARD}, {"value": "EMP9"}]}
    script(server, REDIRECT, item(), user, {"item_loan": [{"loan_id": "8", "user_id": "emp9"}]})
    assert await ils.has_loan(Call(), CARD, BOOK) is True


async def test_a_cancellation_prefers_our_own_request(server, ils):
    theirs, ours = {"item_id": "237"}, {"request_id": "6", "comment": "[gw:32101%2B17]"}
    script(server, REDIRECT, item(), USER, requests(theirs, ours), error("401694"))
    with pytest.raises(NoSuchHold):
        await ils.cancel_hold(Call(), HOLD)
    sent = server.requests[-1]
    assert (sent.method, sent.path) == ("DELETE", f"{BASE}/users/Pat%2FS/requests/6")
    assert sent.query == {"reason": "CancelledAtPatronRequest", "notify_user": "false"}


async def test_a_scan_does_not_pass_on_who_waits(server, ils):
    shelved = item(process_type={"value": "HOLDSHELF"}) | {"additional_info": "For Kim Other"}
    script(server, REDIRECT, item(), shelved)
    answer = await ils.check_in(call := Call(), BOOK)
    assert answer.flags["alert"] and "Kim" not in repr((answer, call))
    assert (server.requests[-1].body, server.requests[-1].query) == (
        b"",
        {"op": "scan", "library": "main", "circ_desk": "DEFAULT_CIRC_DESK"}
        | {"register_in_house_use": "false"},
    )


async def test_a_temporary_record_on_the_wire(server, make):
    made = ({"mms_id": "997"}, {"holding_id": "227"}, item())
    script(server, error("401689"), *made)
    ils = make(temporary_location="ill", temporary_policy="short")
    await ils.create_record(Call(), CARD, BOOK, "</subfield> & \x01é", "O'Neil")
    _, bib, holding, copy = server.requests
    assert bib.headers["Content-Type"] == holding.headers["Content-Type"] == "application/xml"
    bib, holding = fromstring(bib.body), fromstring(holding.body)
    assert (bib.tag, bib.findtext("suppress_from_publishing")) == ("bib", "true")
    assert [(f.get("tag"), f.findtext("subfield")) for f in bib.findall("record/datafield")] == [
        ("035", "(sip2-gateway)32101+17"),
        ("100", "O'Neil"),
        ("245", "</subfield> &  é"),
        ("500", "[gw:32101%2B17] Temporary record for a borrowed book."),
    ]
    places = holding.findall("record/datafield[@tag='852']/subfield")
    assert [(each.get("code"), each.text) for each in places] == [("b", "main"), ("c", "ill")]
    assert copy.json()["item_data"] == {
        "barcode": BOOK,
        "physical_material_type": {"value": "BOOK"},
        "policy": {"value": "short"},
    }
