"""The back end against literal replies, which owe nothing to the sandbox."""

from datetime import UTC, datetime

import pytest

from gateway.ils.interface import Call, Hold, NoSuchHold, NotSent, Refused, Unknown
from gateway.sandbox import Reply, once
from tests.support.folio import is_call
from tests.support.site import ITEM, PATRON

ITEM_ID, USER_ID = "7212ba6a-8dcf-45a1-be9a-ffaa847c4423", "2205005b-ca51-4a04-87fd-938eefa8f6de"
HOLD = Hold(patron=PATRON, item=ITEM)


def errors(message, code=None):
    error = {"message": message, "parameters": [{"key": "userId", "value": None}]}
    return {"errors": [error | ({"code": code} if code else {})]}


def answer(folio, **by_ending):
    """Answer each call whose path's last word, or the one before an id, is given."""

    def hook(request):
        words = request.path.replace("-", "_").split("/")[-2:]
        return next((Reply(200, by_ending[word]) for word in words if word in by_ending), None)

    folio.fault = hook


@pytest.mark.parametrize(
    ("name", "status"),
    [
        *[("Available", 3), ("Paged", 3), ("Awaiting pickup", 8), ("In transit", 10)],
        *[("Awaiting delivery", 10), ("On order", 2), ("In process", 6), ("Restricted", 1)],
        *[("Missing", 13), ("Long missing", 13), ("Claimed returned", 11), ("Aged to lost", 12)],
        *[("Declared lost", 12), ("Lost and paid", 12), ("Withdrawn", 1), ("Checked out", 4)],
    ],
)
async def test_statuses(folio, ils, name, status):
    item = {"id": ITEM_ID, "barcode": ITEM, "status": {"name": name}, "effectiveLocation": None}
    answer(folio, items={"items": [item], "totalRecords": 1})
    assert (await ils.item(Call(), ITEM)).status == status


@pytest.mark.parametrize("ending", ["Z", "+00:00", "+0000"])
async def test_a_lent_item(folio, ils, ending):
    item = {
        "id": ITEM_ID,
        "barcode": ITEM,
        "holdingsRecordId": "e3ff6133-b9a2-4d4c-a1c9-dc1867d4df19",
        "title": "Tidal atlas",
        "status": {"name": "Checked out", "date": None},
        "effectiveLocation": {"name": "Offsite"},
        "effectiveCallNumberComponents": {"callNumber": "GC356", "prefix": None},
    }
    loan = {"id": "a-1", "itemId": ITEM_ID, "dueDate": f"2027-03-02T04:59:59.000{ending}"}
    answer(
        folio,
        items={"items": [item, {"id": "b-2", "barcode": f"{ITEM}0"}], "totalRecords": 999999999},
        loans={"loans": [loan], "totalRecords": 1},
        holdings={"instanceId": "c-3"},
    )
    found = await ils.item(Call(), ITEM)
    assert (found.status, found.due) == (4, datetime(2027, 3, 2, 4, 59, 59, tzinfo=UTC))
    assert [found.fields[code] for code in ("AJ", "AP", "CS", "MA")] == [
        *("Tidal atlas", "Offsite", "GC356", "c-3")
    ]


@pytest.mark.parametrize(
    ("user", "manual", "automated", "status", "valid"),
    [
        ({"personal": None}, {}, {}, "    ", True),
        ({"active": False}, {}, {}, "YYYY", False),
        ({"expirationDate": "2020-01-01T00:00:00.000+00:00"}, {}, {}, "YYYY", False),
        ({}, {"borrowing": True, "patronMessage": None}, {}, "Y   ", True),
        ({}, {"requests": True, "expirationDate": "2020-01-01T00:00:00Z"}, {}, "    ", True),
        ({}, {"renewals": True}, {"blockRequests": True, "message": "Fines"}, " YYY", True),
    ],
)
async def test_patrons(folio, ils, user, manual, automated, status, valid):
    answer(
        folio,
        users={"users": [{"id": USER_ID, "barcode": PATRON, "active": True} | user]},
        manualblocks={"manualblocks": [manual]},
        automated_patron_blocks={"automatedPatronBlocks": [automated]},
    )
    patron = await ils.patron(Call(), PATRON)
    assert (patron.status[:4], patron.valid) == (status, valid)
    assert bool(patron.message) is bool(status.strip())


@pytest.mark.parametrize(
    ("status", "body", "outcome"),
    [
        (422, errors("Patron blocked from requesting", "USER_IS_BLOCKED_MANUALLY"), Refused),
        (422, errors("This requester has a title request", "ITEM_ALREADY_REQUESTED"), Refused),
        (422, errors("Not allowed", "REQUEST_NOT_ALLOWED_FOR_PATRON_ITEM_COMBINATION"), Refused),
        (422, errors(f"User Patience Quill ({PATRON}) is not active"), Refused),
        (400, b"Json content error", Refused),
        (404, b"Not found", Refused),
        (403, b"Access for user 'gateway' requires permission: circulation.x", NotSent),
        (429, b"", NotSent),
        (400, b"No such Tenant cul", NotSent),
        (404, b"No suitable module found for path /circulation/requests", NotSent),
        (404, b"No running module instance found for mod-circulation-24.0.0", NotSent),
        (400, errors("Application is not enabled for tenant: cul", "tenant_not_enabled"), NotSent),
        (404, errors("Route is not found", "route_not_found_error"), NotSent),
        (404, b"<html><title>Not Found</title></html>", NotSent),
        (
            422,
            errors("Cannot have two requests with the same position in the queue"),
            Unknown,
        ),
        (422, errors("id value already exists in table request: 5b0c"), Unknown),
        (409, b"Cannot update record because it has been changed", Unknown),
        (408, errors("Request Timeout", "read_timeout_error"), Unknown),
        (500, b"No suitable module found for path /request-storage/requests", Unknown),
        (502, b"<html>Bad gateway</html>", Unknown),
        (302, b"", Unknown),
        (200, b"", Unknown),
        (201, b"<html>Welcome</html>", Unknown),
    ],
)
async def test_what_a_write_s_answer_means(folio, ils, status, body, outcome):
    folio.fault = once(Reply(status, body), is_call("POST", "/requests"))
    with pytest.raises(outcome) as caught:
        await ils.place_hold(Call(), HOLD)
    assert not any(word in str(caught.value) for word in (PATRON, "Quill", "Patience", "<"))
    assert not folio.library.holds


async def test_a_write_without_a_token_goes_again(folio, ils):
    missing = Reply(400, b"Token missing, access requires permission: circulation.x")
    folio.fault = once(missing, is_call("POST", "/requests"))
    await ils.place_hold(Call(), HOLD)
    assert (folio.sign_ins, len(folio.library.holds)) == (2, 1)


@pytest.mark.parametrize(
    "reply",
    [
        *(Reply(status, b"No") for status in (400, 403, 404, 408, 422, 500)),
        *(Reply(200, {"requests": listed}) for listed in (None, "", [{"id": ""}], [{"id": "../"}])),
        Reply(200, {"totalRecords": 0}),
    ],
)
async def test_a_failed_look_is_never_proof_of_absence(folio, ils, reply):
    folio.fault = lambda request: reply if request.path.endswith("/requests") else None
    with pytest.raises(NotSent):
        await ils.has_hold(Call(), HOLD)


async def test_an_error_never_repeats_the_token(folio, ils):
    def quote(request):
        if token := request.headers.get("X-Okapi-Token"):
            return Reply(500, f"Cannot parse x{token}".encode())
        return None

    folio.fault = quote
    with pytest.raises(NotSent, match=r"Cannot parse x\*\*\*$"):
        await ils.item(Call(), ITEM)


async def test_a_renewal_of_no_loan_is_refused_although_it_is_a_500(ils):
    with pytest.raises(Refused, match="no single open loan"):
        await ils.renew(Call(), PATRON, ITEM, None)


async def test_a_checkout_may_answer_200(folio, ils):
    answer(folio, check_out_by_barcode={"id": "a-1", "dueDate": "2027-03-02T04:59:59.000Z"})
    assert (await ils.check_out(Call(), PATRON, ITEM)).due.year == 2027


async def test_a_request_that_closes_just_before_its_cancellation(folio, ils):
    folio.library.place_hold(PATRON, ITEM)
    closed = Reply(422, errors("Cannot edit a closed request", "REQUEST_ALREADY_CLOSED"))
    folio.fault = once(closed, lambda request: request.method == "PUT")
    with pytest.raises(NoSuchHold):
        await ils.cancel_hold(Call(), HOLD)
