"""The Sierra back end against literal replies in the published shapes, and its token and paging."""

import asyncio
from datetime import UTC, datetime

import pytest
from attrs import evolve

from gateway.ils.interface import (
    Call,
    Hold,
    NoSuchHold,
    NotSent,
    Refused,
    Status,
    Unknown,
    Unsupported,
)
from gateway.ils.sierra.backend import SierraIls
from gateway.ils.sierra.settings import SierraSettings
from gateway.sandbox import Library, Reply, SandboxSierra, once
from tests.support.backends import counting

BASE = "/iii/sierra-api/v6"
LINK = f"https://sierra.example.org{BASE}"
HOLD = Hold(patron="21", item="31", pickup="lb")
PATRON = {"id": 1001, "names": ["Sample, Pat"], "barcodes": ["21"], "blockInfo": {"code": "-"}}
FOUND = {"total": 1, "entries": [{"link": f"{LINK}/items/2002"}]}
NO_RECORD = Reply(404, {"code": 107, "specificCode": 0, "httpStatus": 404, "name": "Not found"})


def error(code, status, **words):
    return Reply(status, {"code": code, "specificCode": 2, "httpStatus": status, **words})


def entry(number, record, kind="i"):
    return {"id": f"{LINK}/patrons/holds/{number}", "record": LINK + record, "recordType": kind}


@pytest.fixture
async def server():
    library = Library()
    library.add_patron("21", id="1001")
    library.add_item("31", id="2002")
    async with SandboxSierra(library) as server:
        yield server


def script(server, *replies):
    """Play these replies to everything but token requests."""
    queue = [each if isinstance(each, Reply) else Reply(200, each) for each in replies]
    server.fault = lambda request: None if request.path.endswith("/token") else queue.pop(0)


@pytest.fixture
async def ils(server):
    settings = SierraSettings(
        name="NYPL",
        kind="sierra",
        url=server.url,
        client_key="sierra-key",
        client_secret="sierra-secret",
        default_pickup="lb",
        timezone=UTC,
    )
    ils = SierraIls(settings)
    yield ils
    await ils.close()


async def test_a_hold_on_the_wire(server, ils):
    script(server, PATRON, FOUND, Reply(204))
    await ils.place_hold(Call(), evolve(HOLD, expires=datetime(2027, 3, 4, tzinfo=UTC)))
    token, patron, query, hold = server.requests
    assert token.headers["Authorization"] == "Basic c2llcnJhLWtleTpzaWVycmEtc2VjcmV0"
    assert token.body == b"grant_type=client_credentials"
    assert (patron.query["varFieldTag"], patron.query["varFieldContent"]) == ("b", "21")
    assert " " not in patron.query["fields"]
    assert query.json() == {
        "target": {"record": {"type": "item"}, "field": {"tag": "b"}},
        "expr": {"op": "equals", "operands": ["31", ""]},
    }
    assert (hold.method, hold.path) == ("POST", f"{BASE}/patrons/1001/holds/requests")
    assert hold.json() == {
        "recordType": "i",
        "recordNumber": 2002,
        "pickupLocation": "lb",
        "neededBy": "2027-03-04",
    }


@pytest.mark.parametrize(
    ("reply", "outcome", "words"),
    [
        (
            error(132, 500, description="XCirc error : This record is not available"),
            Refused,
            "^This record is not available$",
        ),
        (error(132, 500, name="XCirc error"), Refused, "^XCirc error$"),
        (error(115, 400, name="Invalid JSON"), Refused, "Invalid JSON"),
        (error(116, 403, name="Forbidden"), NotSent, "^Login Failed"),
        (Reply(429), NotSent, "^ILS Busy"),
        (Reply(408), Unknown, "HTTP 408"),
        (error(109, 500, name="Internal server error"), Unknown, "HTTP 500"),
        (Reply(502, b"<html>Bad Gateway</html>"), Unknown, "HTTP 502"),
        (Reply(200, b"<html>Maintenance</html>"), Unknown, "not a JSON object"),
        (Reply(200, b'{"a":' * 100 + b"1" + b"}" * 100), Unknown, "nested deeper"),
    ],
)
async def test_answers_to_a_write(server, ils, reply, outcome, words):
    script(server, PATRON, FOUND, reply)
    with pytest.raises(outcome, match=words):
        await ils.place_hold(Call(), HOLD)
    assert ils.health().up is (outcome is Refused)


@pytest.mark.parametrize(
    ("replies", "outcome"),
    [
        ([NO_RECORD], Refused),
        ([error(133, 409, name="Duplicate patrons")], Refused),
        ([PATRON | {"barcodes": ["210"]}], Refused),
        ([PATRON, {"total": 0}], Refused),
        ([PATRON, {"entries": FOUND["entries"] * 2}], Refused),
        ([error(117, 503, name="API disabled")], NotSent),
        ([PATRON | {"id": ".."}], NotSent),
        ([PATRON, {"entries": [7]}], NotSent),
    ],
)
async def test_a_failed_lookup_stops_the_write(server, ils, replies, outcome):
    script(server, *replies)
    call, announced = counting()
    with pytest.raises(outcome):
        await ils.place_hold(call, HOLD)
    assert announced == []


@pytest.mark.parametrize(
    ("status", "expected"),
    [
        ({"code": "-", "display": "AVAILABLE"}, Status.AVAILABLE),
        ({"code": "-", "duedate": "2026-04-02T08:00:00Z"}, Status.CHARGED),
        ({"code": "t"}, Status.IN_TRANSIT),
        ({"code": "!"}, Status.ON_HOLD_SHELF),
        ({"code": "m"}, Status.MISSING),
        ({"code": "o", "display": "LIB USE ONLY"}, Status.OTHER),
    ],
)
async def test_item_status(server, ils, status, expected):
    record = {"id": "2002", "bibIds": ["77", "78"], "callNumber": "GC356", "status": status}
    script(server, FOUND, record, FOUND, {"id": "2002", "deleted": True})
    item = await ils.item(Call(), "31")
    assert (item.status, item.status_text) == (expected, status.get("display", ""))
    assert (item.bib_ids, item.fields["MA"], item.fields["CS"]) == (("77", "78"), "77", "GC356")
    assert item.due == (datetime(2026, 4, 2, 8, tzinfo=UTC) if "duedate" in status else None)
    assert await ils.item(Call(), "31") is None


async def test_cancel_matches_the_whole_id_and_the_record_type(server, ils):
    others = [entry(1, "/items/12002"), entry(2, "/items/20020"), entry(3, "/bibs/2002", "b")]
    pages = [{"total": 4, "entries": others}, {"total": 4, "entries": [entry(4, "/items/2002")]}]
    script(server, PATRON, FOUND, *pages, Reply(204), PATRON, FOUND, NO_RECORD)
    await ils.cancel_hold(Call(), HOLD)
    with pytest.raises(NoSuchHold):
        await ils.cancel_hold(Call(), HOLD)
    deletes = [request.path for request in server.requests if request.method == "DELETE"]
    assert deletes == [f"{BASE}/patrons/holds/4"]


def crowd(server, size):
    for number in range(size):
        server.library.add_item(f"x{number}")
        server.library.place_hold("21", f"x{number}")


@pytest.mark.parametrize("page_size", [1, 3, 8, 50])
async def test_paging_reaches_the_end(server, ils, page_size):
    server.page_size = page_size
    crowd(server, 24)
    assert await ils.has_hold(Call(), HOLD) is False
    server.library.place_hold("21", "31")
    assert await ils.has_hold(Call(), HOLD) is True


@pytest.mark.parametrize("leaving", [1, 5])
async def test_a_list_that_shifts_between_pages_never_hides_a_hold(server, ils, leaving):
    server.page_size = 8
    crowd(server, 8)
    server.library.place_hold("21", "31")

    def shift(request):
        if request.query.get("offset", "0") != "0":
            server.fault = None
            for number in range(leaving):  # the total stays the same
                server.library.cancel_hold("21", f"x{number}")
                server.library.place_hold("21", f"x{number}")

    server.fault = shift
    if leaving == 5:
        with pytest.raises(NotSent, match="list changed"):
            await ils.has_hold(Call(), HOLD)
    assert await ils.has_hold(Call(), HOLD) is True


async def test_one_token_serves_many_callers_until_it_expires(server, ils):
    await asyncio.gather(*(ils.item(Call(), "31") for _ in range(12)))
    assert server.tokens.issued == 1
    server.tokens.revoke()
    await asyncio.gather(*(ils.item(Call(), "31") for _ in range(12)))
    assert server.tokens.issued == 2
    script(server, FOUND, {"id": "2002"})
    server.tokens.lifetime = 0
    await ils.probe()
    await ils.item(Call(), "31")
    assert server.tokens.issued == 5


async def test_a_write_that_meets_a_401_goes_again_and_is_announced_once(server, ils):
    server.fault = lambda request: server.tokens.revoke() if revoking(request) else None

    def revoking(request):
        return request.path.endswith("/requests") and server.tokens.issued == 1

    call, announced = counting()
    await ils.place_hold(call, HOLD)
    assert (len(announced), len(server.library.holds), server.tokens.issued) == (1, 1, 2)


async def test_wrong_credentials_are_a_login_failure_that_keeps_the_secret(ils):
    wrong = SierraIls(evolve(ils.settings, client_secret="hunter2"))
    call = Call()
    with pytest.raises(NotSent, match=r"^Login Failed") as caught:
        await wrong.place_hold(call, HOLD)
    await wrong.close()
    assert "hunter2" not in f"{caught.value} {call.exchanges}"


async def test_a_token_endpoint_that_is_missing_is_not_an_unknown_item(server, ils):
    server.fault = once(NO_RECORD)
    with pytest.raises(NotSent, match="check url"):
        await ils.item(Call(), "31")


async def test_a_key_that_may_not_count_loans_is_no_outage(server, ils):
    script(server, PATRON, {"total": 3}, error(116, 403, name="Forbidden"))
    assert (await ils.patron(Call(), "21")).counts == {"hold": 3}
    assert ils.health().up


async def test_a_checkout_s_missing_record_is_explained(server, ils):
    script(server, NO_RECORD)
    with pytest.raises(Refused, match="does not know the patron or the item: Not found"):
        await ils.check_out(Call(), "21", "39")


async def test_a_checkout_stands_when_its_due_date_cannot_be_read(server, ils):
    script(server, Reply(204), Reply(503))
    assert (await ils.check_out(Call(), "21", "31")).due is None


async def test_a_barcode_cannot_redirect_the_delete(server, ils):
    for barcode in ("..", "../../patrons/1001/holds", "A/1 ?#"):
        server.library.add_item(barcode)
        server.library.checkout("21", barcode)
    for barcode in ("..", "../../patrons/1001/holds"):
        with pytest.raises(Refused):
            await ils.check_in(Call(), barcode)
    await ils.check_in(Call(), "A/1 ?#")
    deletes = [request.path for request in server.requests if request.method == "DELETE"]
    assert deletes == [f"{BASE}/items/checkouts/A%2F1%20%3F%23"]


async def test_a_request_that_is_under_way_is_no_refusal(server, ils):
    busy = error(132, 500, description="XCirc error : Your request has already been sent.")
    server.library.add_item("32")
    server.fault = lambda request: busy if request.path.endswith("/requests") else None
    with pytest.raises(Unknown, match="already been sent"):
        await ils.place_hold(Call(), Hold(patron="21", item="32"))


@pytest.mark.parametrize("status", [400, 403])
async def test_a_half_made_record_names_its_bib_and_is_not_tried_again(server, ils, status):
    script(
        server, {"total": 0}, {"link": f"{LINK}/bibs/77"}, error(108, status, name="Bad location")
    )
    with pytest.raises(Refused, match=r"Bib 77.*Bad location"):
        await ils.create_record(Call(), "21", "32", "A title", "An author")
    bib, item = server.requests[-2:]
    assert bib.json() == {"titles": ["A title"], "authors": ["An author"]}
    assert item.json() == {"bibIds": [77], "barcodes": ["32"], "itemType": 0, "location": "lb"}


async def test_an_automatic_block_is_a_block_and_a_deleted_patron_is_nobody(server, ils):
    none = {"total": 0}
    script(
        server, PATRON | {"autoBlockInfo": {"code": "b"}}, none, none, {"id": 1, "deleted": True}
    )
    assert (await ils.patron(Call(), "21")).status[:4] == "YYYY"
    assert {"autoBlockInfo", "deleted"} <= set(server.requests[1].query["fields"].split(","))
    assert await ils.patron(Call(), "21") is None
    script(server, PATRON | {"autoBlockInfo": {"code": "-"}}, none, none)
    assert not (await ils.patron(Call(), "21")).status.strip()


async def test_status_z_is_claimed_returned(server, ils):
    script(server, FOUND, {"id": "2002", "status": {"code": "z", "duedate": "2027-03-04"}})
    assert (await ils.item(Call(), "31")).status is Status.CLAIMED_RETURNED


@pytest.mark.parametrize(("record", "held"), [("/items/2002", True), ("/bibs/2002", False)])
async def test_without_a_record_type_the_link_decides(server, ils, record, held):
    listed = {"id": f"{LINK}/patrons/holds/7", "record": LINK + record}
    script(server, PATRON, FOUND, {"total": 1, "entries": [listed]})
    assert await ils.has_hold(Call(), HOLD) is held


async def test_a_wrong_secret_is_not_tried_for_every_request(server, ils):
    wrong = SierraIls(evolve(ils.settings, client_secret="wrong"))
    results = await asyncio.gather(
        *(wrong.item(Call(), "31") for _ in range(30)), return_exceptions=True
    )
    assert all(str(result).startswith("Login Failed") for result in results)
    assert len(server.requests) < 4 and wrong.health().up is False
    await wrong.close()


async def test_records_are_removed_only_if_asked_for_and_ours_and_idle(server, ils):
    async def make(ils, barcode):
        fields = (await ils.create_record(Call(), "21", barcode, "Borrowed")).fields
        return barcode, fields["MA"], fields["MJ"]

    library, tidy = server.library, SierraIls(evolve(ils.settings, remove_temporary_records=True))
    unmarked, ours = await make(ils, "IR1"), await make(tidy, "IR2")
    with pytest.raises(Unsupported):
        await ils.remove_record(Call(), *ours)
    for other in (unmarked, ("31", library.items["31"].bib_id, "2002"), ("IR2", "9", ours[2])):
        with pytest.raises(Refused, match="not one that the gateway made"):
            await tidy.remove_record(Call(), *other)
    library.place_hold("21", "IR2")
    with pytest.raises(Refused, match="has a hold"):
        await tidy.remove_record(Call(), *ours)
    library.checkout("21", "IR2")
    with pytest.raises(Refused, match="on loan"):
        await tidy.remove_record(Call(), *ours)
    library.checkin("IR2")

    server.fault = once(Reply(502), lambda r: r.method == "DELETE" and "/bibs/" in r.path)
    with pytest.raises(Unknown):
        await tidy.remove_record(Call(), *ours)
    for _ in range(2):
        await tidy.remove_record(Call(), *ours)
    assert (list(library.items), list(server.bibs)) == (["31", "IR1"], [unmarked[1]])

    shared = await make(tidy, "IR3")
    library.add_item("32", bib_id=shared[1])
    await tidy.remove_record(Call(), *shared)
    assert "IR3" not in library.items and shared[1] in server.bibs

    server.fault = once(error(115, 400, name="Bad location"), lambda r: r.path.endswith("/items"))
    with pytest.raises(Refused, match=r"^Bad location$"):
        await make(tidy, "IR4")
    assert len(server.bibs) == 2
    await tidy.close()
