"""The staff console over plain HTTP, as a browser without JavaScript would use it."""

from datetime import UTC, datetime
from itertools import pairwise
from urllib.parse import urlencode

import aiohttp
import pytest
from yarl import URL

from gateway.circulation.machines import MACHINES, STATES
from gateway.circulation.vocabulary import Cause, StepKind
from gateway.sandbox import DropAfter, Gate, Reply, once
from gateway.staff import acting
from gateway_http import console
from gateway_http.console import export, words
from gateway_http.console.shelving import shelf_order
from storage import queries
from storage.errors import StoreError
from storage.records import Key
from tests.support.site import ITEM, LENDERS_BARCODE, PATRON, PROXY, STAFF, STAFF_TOKEN
from tests.support.waiting import until

pytestmark = pytest.mark.one_store
MARKUP = """<script>alert(1)</script><img src=x onerror="y"> &amp; {{ 7*7 }} '"""


async def test_every_page_and_form_needs_a_session(site, visitor):
    await site.d2ir("itemhold")
    public = ("/staff", "/staff/sign-in", "/staff/{page}")
    routes = [r for r in console.ROUTES if r.path not in public and "/static/" not in r.path]
    assert len(routes) > 10
    for route in routes:
        form = {"barcode": ITEM} if route.method == "POST" else None
        page = await visitor.open(route.path, form, headers=STAFF)
        assert page.url.path == "/staff/sign-in", route.path
    assert site.loans() == []


async def test_signing_in_and_out(site, visitor):
    for name, secret in [("desk", "wrong"), ("nobody", STAFF_TOKEN), ("nobody", "")]:
        page = await visitor.sign_in(name, secret)
        assert page.status == 401
        assert "do not match" in page.text
        assert STAFF_TOKEN not in page.source
    assert (await visitor.sign_in(at="/staff")).url.path == "/staff/"
    assert (await visitor.open("/staff/api/transactions")).status == 401
    await visitor.open("/staff/")
    await visitor.press("Sign out")
    assert (await visitor.open("/staff/")).url.path == "/staff/sign-in"


async def test_signing_out_voids_a_copy_of_the_cookie_and_no_other_session(site, staff):
    def copy():
        return {"Cookie": "; ".join(f"{c.key}={c.value}" for c in staff.session.cookie_jar)}

    async def opens(cookie):
        reply = await site.http("GET", "/staff/", headers=cookie, allow_redirects=False)
        return reply.status == 200

    await site.d2ir("itemhold")
    other = copy()
    _, form = (await staff.sign_in()).control("Next step")
    stolen = copy()
    assert await opens(stolen)
    await staff.press("Sign out")
    await site.stop()
    await site.start()
    assert (await opens(stolen), await opens(other)) == (False, True)
    await site.http("POST", "/staff/scan", data=form | {"barcode": ITEM}, headers=stolen)
    assert site.loans() == []


async def test_signing_in_leads_to_the_wanted_page_and_never_elsewhere(site, visitor):
    page = await visitor.sign_in(at="/staff/transactions?q=a%2Fb%25")
    assert (page.url.path, page.url.query["q"]) == ("/staff/transactions", "a/b%")
    for target in (f"{site.url}/healthz", f"{site.url[5:]}/healthz", "/staff/../x", "/staff/?\r\n"):
        await visitor.open(f"/staff/sign-in?{urlencode({'next': target})}")
        address, form = visitor.page.control("Sign in")
        form |= {"name": "desk", "secret": STAFF_TOKEN}
        page = await visitor.open(address, form, allow_redirects=False)
        assert page.headers["Location"] == "/staff/"


@pytest.mark.parametrize("secure", [False, True])
async def test_cookie_flags(unstarted, secure):
    unstarted.settings["http"]["secure_cookies"] = secure
    site = await unstarted.start()
    first = await site.http("GET", "/staff/sign-in")
    form = {"csrf": first.text.split('name="csrf" value="')[1][:48], "name": "desk"}
    second = await site.http(
        "POST",
        "/staff/sign-in",
        data=form | {"secret": STAFF_TOKEN},
        headers={"Cookie": first.headers["Set-Cookie"].partition(";")[0]},
        allow_redirects=False,
    )
    assert second.status == 303
    for reply in (first, second):
        flags = set(reply.headers["Set-Cookie"].split("; ")[1:])
        assert flags - {"Secure"} == {"HttpOnly", "SameSite=Lax", "Path=/staff/"}
        assert ("Secure" in flags) == secure


async def test_failed_sign_ins_share_the_api_s_limit(unstarted, visitor):
    unstarted.settings["http"]["failed_logins_per_minute"] = 2
    site = await unstarted.start()
    for _ in range(2):
        await visitor.sign_in(secret="wrong")
    assert (await visitor.press("Sign in", secret=STAFF_TOKEN)).status == 429
    assert (await site.http("GET", "/staff/api/transactions", headers=STAFF)).status == 429


async def test_a_session_outlives_a_restart_but_not_its_secret(site, staff):
    await site.stop()
    await site.start()
    assert (await staff.open("/staff/")).url.path == "/staff/"
    site.settings["staff"]["tokens"]["desk"] = "another-token-0123456789"
    await site.stop()
    await site.start()
    assert "that step was not taken" in (await staff.press("Next step", barcode=ITEM)).text


async def test_every_post_needs_its_own_token(site, visitor):
    await site.d2ir("itemhold")
    _, early = (await visitor.open("/staff/sign-in")).control("Sign in")
    _, own = (await visitor.sign_in()).control("Next step")
    query = "?source=lakes&trackingId=t1&name=itemshipped&central=lakes"
    fields = {"barcode": ITEM, "name": "desk", "secret": STAFF_TOKEN}
    for path in (route.path for route in console.ROUTES if route.method == "POST"):
        right, other = (early, own) if path.endswith("sign-in") else (own, early)
        for token, origin in [("", "none"), (other["csrf"], "none"), (right["csrf"], "same-site")]:
            form, headers = fields | {"csrf": token}, {"Sec-Fetch-Site": origin}
            assert (await visitor.open(path + query, form, headers=headers)).status == 403
    assert site.loans() == []


@pytest.mark.parametrize("tracking_id", ["a/b/../c", "100%2F 5%", "<b>&x=é#?+"])
async def test_markup_stays_text_under_a_strict_policy(site, staff, tracking_id):
    site.library.items[ITEM].title = MARKUP
    said = {"patronName": MARKUP, "pickupLocation": f"x:{MARKUP}:y"}
    assert (await site.send("itemhold", tracking_id, **said)).status == 200
    pages = [await staff.open("/staff/pull-list"), await staff.press("<script>")]
    pages += [await staff.press("Cancel the request"), await staff.scan(ITEM)]
    pages += [await staff.press("Shipping slip"), await staff.press("Transactions")]
    assert all(tracking_id in page.text for page in pages[1:])
    pages += [await staff.open(f"/staff/?{urlencode({'barcode': MARKUP})}")]
    pages += [await staff.press("Find its request"), await staff.transaction(MARKUP)]
    assert [page.status for page in pages] == [200] * 8 + [404]
    for page in pages:
        assert MARKUP in page.text
        assert page.headers["Cache-Control"] == "no-store"
        policy = page.headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy
        assert "unsafe" not in policy
        for tag, attrs in page.tags:
            assert not [name for name in (tag, *attrs) if name == "style" or name[:2] == "on"]
            assert tag not in ("script", "img") or attrs["src"].startswith("/staff/static/")


async def test_bad_input_gets_a_page_that_names_it(site, staff):
    for path, status, text in [
        ("transactions?state=LOST", 400, "state must be one of"),
        ("transactions?cursor=x", 400, "cursor must be an integer"),
        ("transactions?q=%00", 400, "NUL"),
        ("slip?source=lakes", 400, "trackingId is required"),
        ("elsewhere", 404, "no page"),
    ]:
        page = await staff.open(f"/staff/{path}")
        assert (page.status, text in page.text) == (status, True)
    assert "NUL" in (await staff.scan("3\0")).text
    assert "at most 255 bytes" in (await staff.scan("é" * 200)).text
    assert "not in UTF-8" in (await staff.open("/staff/scan", b"barcode=%ff")).text


async def test_a_borrowed_book_from_arrival_to_return(site, staff):
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped")
    assert "Put on the hold shelf at Elm Desk" in (await staff.scan(LENDERS_BARCODE)).text
    lent = await staff.press("Check out to patron")
    assert "Hand the book to the patron" in lent.text
    await staff.open(lent.url.raw_path_qs)
    assert site.loans() == [(PATRON, "ILL0001")]

    await staff.transaction()
    await staff.press("Renew")
    assert "Due date must be a date" in (await staff.press("Renew", dueDateTime="soon")).text
    await staff.press("Renew", dueDateTime="2040-01-31")
    await site.settled()
    end_of_day = datetime(2040, 1, 31, 23, 59, 59, tzinfo=UTC)
    assert site.central.calls[-1].body == {"dueDateTime": end_of_day.timestamp()}

    await staff.scan(LENDERS_BARCODE)
    assert "Return to Riverside" in (await staff.press("Yes, send it home")).text
    assert f"Item {LENDERS_BARCODE}" in (await staff.press("Return slip")).text
    await site.settled()
    assert site.told() == ["itemreceived", "borrowerrenew", "intransit"]


async def test_an_unannounced_book_is_matched_to_its_request(site, staff):
    await site.d2ir("patronhold")
    assert "No open INN-Reach request" in (await staff.scan("777")).text
    await staff.press("Find its request")
    await staff.press("Receive unannounced")
    assert "Put on the hold shelf" in (await staff.press("Receive unannounced")).text
    txn = await site.settled()
    assert (txn["state"], txn["records"]["item"]["barcode"]) == ("RECEIVE_UNANNOUNCED", "777")


@pytest.mark.parametrize("announced", [LENDERS_BARCODE, None])
async def test_a_book_that_was_announced_as_another_copy_keeps_its_own_barcode(
    site, staff, announced
):
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped", itemBarcode=announced)
    await staff.scan("777")
    await staff.press("Find its request")
    asked = await staff.press("Receive")
    assert (f"announced barcode {LENDERS_BARCODE}" in asked.text) == bool(announced)
    assert "autofocus" not in asked.source  # or another scan would make it 777777
    await staff.press("Receive")
    await site.settled()
    assert "Put on the hold shelf" in (await staff.scan("777")).text


async def test_the_desk_does_not_deny_a_hold_from_scsb(site, staff):
    await site.scsb("holdItem")
    assert "No open INN-Reach request" in (await staff.scan(ITEM)).text
    assert "Hold placed" in (await staff.press("Search all transactions")).text


async def test_a_loan_that_is_due_at_the_end_of_time(unstarted, visitor):
    unstarted.pul["timezone"] = "America/New_York"
    site = await unstarted.start()
    await site.d2ir("itemhold")
    lent = f"121NNY20260101    120000AOPUL|AA{PROXY}|AB{ITEM}|AJTides|AH99991231    235959|\r"
    site.ils.fault = once(Reply(body=lent.encode(), act=True), lambda asked: asked.command == "11")
    await visitor.sign_in()
    assert "Ship to Riverside" in (await visitor.scan(ITEM)).text
    assert "Dec 9999" in (await visitor.press("Open the transaction")).text


async def test_the_desk_asks_which_request_is_meant(site, staff):
    await site.d2ir("itemhold")
    await site.d2ir("patronhold", "t2")
    await site.d2ir("itemshipped", "t2", itemBarcode=ITEM)
    assert "Which request" in (await staff.scan(ITEM)).text
    assert site.loans() == []
    assert "Ship to Riverside, stop 14" in (await staff.press("This one")).text
    assert site.loans() == [(PROXY, ITEM)]


async def test_an_outage_shows_at_the_desk_and_in_the_overview(site, staff):
    await site.d2ir("itemhold")
    await site.d2ir("patronhold", "t2")
    await site.d2ir("itemshipped", "t2")
    await site.act("itemreceived", "t2")
    await site.ils.stop()
    assert "scan it again later" in (await staff.scan(LENDERS_BARCODE)).text
    assert "The step is stored" in (await staff.scan(ITEM)).text
    assert "Under way: Checkout" in (await staff.transaction()).text
    text = (await staff.press("Overview")).text
    for expected in ("Not answering", "1 waiting", "1 of 2 placeholders free"):
        assert expected in text


async def test_the_overview_counts_today_s_requests(unstarted, visitor):
    # A zone in which it is about noon, so that the day cannot end during the test.
    unstarted.pul["timezone"] = f"Etc/GMT{datetime.now(UTC).hour - 12:+}"
    site = await unstarted.start()
    await site.d2ir("itemhold")
    await site.scsb("holdItem", "31002")
    await visitor.sign_in()
    assert "2 Requests today" in (await visitor.press("Overview")).text


@pytest.mark.parametrize(
    ("barcode", "printed"), [("3907", "3907"), (ITEM, "ILL0001"), ("книга", "ILL0001")]
)
async def test_a_hold_slip_carries_a_barcode_that_kiosks_accept(site, staff, barcode, printed):
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped", itemBarcode=barcode)
    await staff.scan(barcode)
    slip = await staff.press("Hold slip")
    assert [a["aria-label"] for tag, a in slip.tags if tag == "svg"] == [f"Barcode {printed}"]


async def test_a_grave_action_is_confirmed_and_a_stale_one_does_nothing(site, staff):
    await site.d2ir("itemhold")
    stale = await staff.transaction()
    await staff.press("Cancel the request")
    assert site.holds() == [(PROXY, ITEM)]
    await staff.press("Cancel the request", reason="Not on the shelf")
    staff.page = stale
    assert "Nothing was done" in (await staff.press("Ship itemshipped")).text
    txn = await site.settled()
    assert txn["cancellation"]["additionalInformation"] == "Not on the shelf"
    assert (site.holds(), site.loans()) == ([], [])


@pytest.mark.parametrize(("answer", "sent"), [("It happened", 1), ("It did not happen", 2)])
async def test_staff_settle_an_unknown_outcome(unstarted, visitor, answer, sent):
    unstarted.pul |= {"lists_hold_barcodes": False, "timeout": 2}
    site = await unstarted.start()
    site.ils.fault = once(DropAfter(), lambda request: request.command == "15")
    await site.d2ir("patronhold")
    await visitor.sign_in()
    asked = await visitor.press("Needs attention 1")
    await visitor.press(answer)
    visitor.page = asked
    assert "Nothing was done" in (await visitor.press(answer)).text
    await site.settled()
    assert len(site.ils.received("15")) == sent


async def test_an_answer_that_is_rejected_does_not_offer_its_opposite(site, staff):
    await site.d2ir("patronhold", patronId="nobody")
    await staff.open("/staff/attention")
    page = await staff.press("I did it by hand", happened="perhaps")
    assert (page.status, "happened must be" in page.text) == (400, True)
    assert "Give up" not in page.text


async def test_an_old_page_s_retry_does_not_resend_a_step_that_may_have_happened(
    unstarted, visitor
):
    unstarted.pul |= {"lists_hold_barcodes": False, "timeout": 2}
    site = await unstarted.start()
    await visitor.sign_in()
    site.ils.accounts["gateway"] = "changed-without-notice"
    await site.send("patronhold")

    async def is_delayed():
        return "Try again now" in (await visitor.transaction()).text

    await until(is_delayed)
    assert "waits for a system" in (await visitor.press("Try again now")).text
    site.ils.fault = once(DropAfter(), lambda request: request.command == "15")
    site.ils.accounts["gateway"] = site.pul["password"]
    await site.when(lambda txn: txn["attention"])
    page = await visitor.press("Try again now")
    await site.settled()
    assert site.holds() == [(PATRON, "ILL0001")]
    assert "Nothing was done" in page.text and "It happened" in page.text


async def test_a_step_that_is_still_queued_is_not_called_done(unstarted, visitor):
    unstarted.pul["timeout"] = 2
    site = await unstarted.start()
    await site.d2ir("patronhold")
    await site.d2ir("itemshipped")
    await site.act("itemreceived")
    gate = Gate()
    site.ils.fault = lambda request: gate.wait() if request.command == "11" else None
    await visitor.sign_in()
    await visitor.transaction()
    page = await visitor.press("Check out to patron")
    assert (site.loans(), "The step is stored" in page.text) == ([], True)
    gate.open()


async def test_a_library_that_only_lends_is_not_short_of_placeholders(unstarted, visitor):
    del unstarted.lakes["placeholder_items"]
    site = await unstarted.start()
    await visitor.sign_in()
    assert "Does not borrow" in (await visitor.press("Overview")).text
    assert "gateway_placeholders_free{" not in (await site.http("GET", "/metrics")).text


@pytest.mark.parametrize(
    ("presses", "state", "loans"),
    [
        (["Retry"], "ITEM_SHIPPED", 1),
        (["I did it by hand"], "ITEM_SHIPPED", 0),
        (["Give up", "Give up"], "ITEM_HOLD", 0),
    ],
)
async def test_the_answers_to_a_refusal(site, staff, presses, state, loans):
    await site.d2ir("itemhold")
    site.library.items[ITEM].loanable = False
    assert "Set the book aside" in (await staff.scan(ITEM)).text
    await staff.press("Needs attention")
    assert "did not go through" in (await staff.press("Retry")).text
    site.library.items[ITEM].loanable = True
    for label in presses:
        page = await staff.press(label)
    assert "Nothing needs attention" in page.text
    assert ((await site.settled())["state"], len(site.loans())) == (state, loans)


async def test_the_timeline_shows_every_line_and_no_secret(unstarted, visitor):
    unstarted.pul["terminal_password"] = "terminal-password"
    site = await unstarted.start()
    await site.d2ir("itemhold")
    await site.send("itemreceived")  # refused, which leaves a trace
    await site.act("itemshipped")
    await visitor.sign_in()
    page = await visitor.transaction()
    txn = await acting.get(site.daemon.gateway.services, Key("lakes", "t1"))
    lines = (await site.daemon.gateway.services.store.read(queries.histories, [txn.id]))[txn.id]
    assert any(line.trace and line.exchanges for line in lines)
    for line in lines:
        for text in (words.event(line.event), *(side for pair in line.exchanges for side in pair)):
            assert " ".join(text.split()) in page.text
    assert "terminal-password" not in page.source


async def test_the_pull_list_holds_what_is_still_on_the_shelves(site, staff):
    site.library.add_item("31004", "Nine", call_number="QA9 .B2")
    await site.d2ir("itemhold", "unpulled", itemId="31004")
    await site.d2ir("itemhold", "shipped", itemId="31003")
    await site.d2ir("itemhold")
    await site.d2ir("localhold", "local", itemId="31002", callNumber="QA76.5")
    await site.d2ir("patronhold", "borrowed")
    await staff.scan("31003")

    async def listed():
        page = await staff.open("/staff/pull-list")
        return [
            URL(a["href"]).query["trackingId"] for _, a in page.tags if a.get("class") == "title"
        ]

    assert await listed() == ["unpulled", "t1", "local"]
    await staff.scan("31002")
    asked = len(site.ils.received("17"))
    assert await listed() == ["unpulled", "t1"]
    assert len(site.ils.received("17")) == asked


async def test_a_slip_does_not_wait_for_a_slow_ils_to_name_the_book(site, staff):
    site.library.items[ITEM].title = ""  # so that the hold's own answer does not name it
    await site.d2ir("itemhold")
    site.library.items[ITEM].title = "Sample title"
    site.ils.fault = once(gate := Gate(), lambda request: request.command == "17")

    async def is_named():
        return "Sample title" in (await staff.transaction(page="slip")).text

    assert not await is_named()
    gate.open()
    await until(is_named)


@pytest.mark.parametrize(
    "shelf",
    [
        "Q335|QA9|QA 9.58 .A1|qa9.6|QA76|QA76 .A123|QA76 .A2|QA76.6|QA76.73 .P98|QA76.9|QB1|",
        "PR6 .A1 1999|PR6 .A1 2001 v.2|PR6 .A1 2001 v.10|PR6 .A1 B2|REF QA9|REF QA76",
        "005.133 KER|005.2|20|100.09|823.912 W88|823.912 W9|FIC ADAMS 2001|FIC SMITH",
    ],
)
def test_shelf_order(shelf):
    for before, after in pairwise(shelf.split("|")):
        assert shelf_order(before) < shelf_order(after)


async def test_search_pages_and_the_export_hold_the_whole_filter(site, staff, monkeypatch):
    monkeypatch.setattr(export, "_PAGE", 7)
    await site.scsb("holdItem")
    for number in range(52):
        await site.send("patronhold", f"5100{number:02}")
    first = await staff.open("/staff/transactions?type=PATRON")
    assert ("510002" in first.text, "510001" in first.text) == (True, False)
    second = await staff.press("Older")
    assert ("510002" in second.text, "510001" in second.text) == (False, True)
    assert "for SCSB" not in second.text
    ids = [row["Tracking id"] for row in await staff.exported()]
    assert ids == [f"5100{number:02}" for number in reversed(range(52))]

    await staff.open(f"/staff/transactions?q={ITEM}")
    assert "Hold for SCSB" in (await staff.press("Sample title")).text
    found = (await staff.open("/staff/transactions?q=51005")).text
    assert "510051" in found
    assert "510049" not in found


async def test_no_cell_becomes_a_formula_or_a_wrong_number(site, staff):
    cells = {
        "=1+1": "'=1+1",
        " \t+1": "'+1",
        "-1": "'-1",
        "@SUM(A1)": "'@SUM(A1)",
        "＝1": "'＝1",
        "a;=1\r\n=2": "a;'=1 =2",
        "005.10": "'005.10",
        "31544000182700": "'31544000182700",
        'Öl, "1984"': 'Öl, "1984"',
        "1984": "1984",
    }
    for number, title in enumerate(cells):
        await site.send("patronhold", f"={number}", title=title)
    await staff.open("/staff/transactions")
    rows = (await staff.exported())[::-1]
    assert [row["Title"] for row in rows] == list(cells.values())
    assert rows[0]["Tracking id"] == "'=0"


async def test_an_export_that_breaks_off_does_not_look_whole(site, staff, monkeypatch):
    def first_page_only(connection, wanted, search=queries.search):
        if wanted.before:
            raise StoreError("the disk failed")
        return search(connection, wanted)

    await site.d2ir("patronhold")
    await site.d2ir("itemhold", "t2")
    monkeypatch.setattr(export, "_PAGE", 1)
    monkeypatch.setattr(queries, "search", first_page_only)
    with pytest.raises(aiohttp.ClientError):
        await staff.open("/staff/transactions.csv")


def test_everything_has_plain_words():
    assert set(words.STATES) == set(STATES)
    assert set(words.TYPES) == set(MACHINES)
    assert set(words.ACTIONS) == set(acting.ACTIONS)
    assert (set(words.CAUSES), set(words.STEPS)) == (set(Cause), set(StepKind))
