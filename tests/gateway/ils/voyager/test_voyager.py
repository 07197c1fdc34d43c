"""The Voyager back end against literal replies in the published shapes."""

from datetime import UTC, datetime
from xml.etree.ElementTree import fromstring

import pytest
from attrs import evolve

from gateway.ils.interface import Call, Hold, NoSuchHold, NotSent, Refused, Unknown, Unsupported
from gateway.ils.voyager.backend import VoyagerIls
from gateway.ils.voyager.settings import VoyagerSettings
from gateway.sandbox import Library, Reply, SandboxSip2, SandboxVoyager
from tests.support.backends import ImportedIds, sip2_settings

DBKEY = "1@QA20012DB20020613131313"
HOLD = Hold(patron="21", item="31")


def response(rest="", code="0", text="ok"):
    return (
        '<?xml version="1.0" encoding="UTF-8" ?>\n<response>'
        f"<reply-text>{text}</reply-text><reply-code>{code}</reply-code>\n{rest}</response>"
    ).encode()


FORM = response(f"""<hold allowed="Y">
<pickup-locations usage="Mandatory">
<pickup-location code="13" default="N">Acquisitions</pickup-location>
<pickup-location code="12" default="Y">Circulation Desk</pickup-location>
</pickup-locations>
<dbkey code="{DBKEY}" usage="Mandatory">University Library</dbkey>
<instructions usage="read-only"><![CDATA[<b>Please select an item.<br>]]></instructions>
<last-interest-date usage="Mandatory">2010-01-07</last-interest-date>
<comment max_len="100" usage="Optional" />
</hold>""")
CREATED = response('<create-hold><note type="">Your request was successful.</note></create-hold>')
ALREADY = '<note type="error">\n You have already placed a request for this item. </note>'
NOT_FOUND = Reply(404, b"<html><body><h1>HTTP Status 404</h1><hr></body></html>")


def listing(*entries):
    institutions = "".join(
        f'<institution id="{where}"><hold href="http://127.0.0.1:7014/vxws/x"><requestItem>'
        f"<itemId>{item}</itemId><holdRecallId>{number}</holdRecallId><holdType>H</holdType>"
        f"<dbKey>{dbkey}</dbKey></requestItem></hold></institution>"
        for where, dbkey, item, number in entries
    )
    return response(f"<holds>{institutions}</holds>")


def authenticated(barcode):
    return f"""<voyagerServiceData xmlns="http://www.endinfosys.com/Voyager/serviceParameters"
     xmlns:pat="http://www.endinfosys.com/Voyager/patronAuthentication"><serviceData>
    <pat:patronIdentifier patronId="777" patronHomeUbId="1@HOME"/>
    <pat:barcode>{barcode}</pat:barcode>
    <pat:patronGroups><pat:groupIds><pat:id>4</pat:id></pat:groupIds></pat:patronGroups>
    </serviceData></voyagerServiceData>""".encode()


@pytest.fixture
async def server():
    async with SandboxVoyager(Library()) as server:
        yield server


def script(server, *replies):
    """The sandbox is only a socket here: it plays these replies and nothing of its own."""
    queue = [each if isinstance(each, Reply) else Reply(200, each) for each in replies]
    server.fault = lambda request: queue.pop(0)


@pytest.fixture
def ids():
    return ImportedIds({"31": ("303", "155")}, {"21": "185"})


@pytest.fixture
async def ils(server, ids):
    settings = VoyagerSettings(
        name="CUL", kind="voyager", url=server.url, dbkey=DBKEY, timezone=UTC
    )
    ils = VoyagerIls(settings, ids)
    yield ils
    await ils.close()


@pytest.fixture
async def with_sip2(ils):
    library = Library()
    library.add_patron("22", "Sample Pat")
    library.add_item("32", id="404", bib_id="166")
    async with SandboxSip2(library, dialect="voyager") as sip2:
        both = VoyagerIls(evolve(ils.settings, **sip2_settings(sip2)), ImportedIds({}, {}))
        yield both, sip2
        await both.close()


def sent(request):
    return {child.tag: child.text for child in fromstring(request.body)}


async def test_imported_ids_need_only_the_get_and_the_put(server, ils):
    script(server, FORM, CREATED)
    answer = await ils.place_hold(Call(), HOLD)
    get, put = server.requests
    assert (get.method, put.method) == ("GET", "PUT")
    assert get.path == put.path == "/vxws/record/155/items/303/hold"
    assert get.query == put.query == {"patron": "185", "patron_homedb": DBKEY}
    assert put.headers["Content-Type"].startswith("text/xml")
    assert fromstring(put.body).tag == "hold-request-parameters"
    assert sent(put) == {
        "pickup-location": "12",
        "last-interest-date": "20100107",
        "comment": None,
        "dbkey": DBKEY,
    }
    assert answer.message == "Your request was successful."
    assert answer.expires == datetime(2010, 1, 7, 23, 59, 59, tzinfo=UTC)


async def test_a_blank_line_before_the_declaration_is_tolerated(server, ils):
    script(server, b"\r\n" + FORM, b"\n" + CREATED)
    assert (await ils.place_hold(Call(), HOLD)).message == "Your request was successful."


async def test_the_callers_values_win_and_the_comment_stays_text(server, ils):
    script(server, FORM, CREATED)
    note = "</comment>&\x00\ud800é" + "x" * 200
    expires = datetime(2009, 10, 19, tzinfo=UTC)
    await ils.place_hold(Call(), evolve(HOLD, pickup="13", expires=expires, note=note))
    body = sent(server.requests[1])
    assert (body["pickup-location"], body["last-interest-date"]) == ("13", "20091019")
    assert body["comment"] == "</comment>&  é".ljust(100, "x")


async def test_a_pickup_that_the_form_lacks_is_refused_with_the_choices(server, ils):
    script(server, FORM)
    with pytest.raises(Refused, match=r"rcpcirc.*13 \(Acquisitions\)"):
        await ils.place_hold(Call(), evolve(HOLD, pickup="rcpcirc"))


@pytest.mark.parametrize(
    ("replies", "words"),
    [
        ([response(f'<hold allowed="N">{ALREADY}</hold>')], "^You have already"),
        ([response("<hold/>")], "does not allow"),
        ([response()], "does not know the patron"),
        ([response(code="02", text="Invalid patron id")], "does not know the patron"),
        ([response(code="27", text="")], "does not exist"),
        ([NOT_FOUND], "no such record"),
        ([FORM, response(f"<create-hold>{ALREADY}</create-hold>", "25")], "^You have already"),
        ([FORM, response(code="25", text="Failed to create request")], "Failed to create"),
        ([FORM, response(f"<create-hold>{ALREADY}</create-hold>")], "^You have already"),
        ([FORM, response()], "without creating"),
        ([FORM, NOT_FOUND], "no such record"),
    ],
)
async def test_refusals_are_readable_and_no_outage(server, ils, replies, words):
    script(server, *replies)
    with pytest.raises(Refused, match=words):
        await ils.place_hold(Call(), HOLD)
    assert len(server.requests) == len(replies)
    assert ils.health().up


@pytest.mark.parametrize(
    "reply",
    [
        b"",
        b"<html>Maintenance</html>",
        response(code="?"),
        b'<!DOCTYPE r [<!ENTITY a "0">]><response><reply-code>&a;</reply-code></response>',
        b'<?xml version="1.0" encoding="nonesuch"?><response/>',
        response("<create-hold>" * 500 + "</create-hold>" * 500),
        Reply(500, CREATED),
    ],
    ids=["empty", "page", "no-code", "entity", "encoding", "deep", "500"],
)
async def test_nonsense_is_not_sent_before_the_put_and_unknown_after(server, ils, reply):
    script(server, reply, FORM, reply)
    with pytest.raises(NotSent, match=r"^ILS Connection Failed"):
        await ils.place_hold(Call(), HOLD)
    with pytest.raises(Unknown):
        await ils.place_hold(Call(), HOLD)


async def test_cancel_matches_the_whole_item_id_in_our_database(server, ils):
    others = [("OTHER", "FARDB", "303", "1"), ("LOCAL", DBKEY[2:], "3030", "2")]
    script(server, listing(*others, ("LOCAL", DBKEY[2:], "303", "3")), response(), listing(*others))
    await ils.cancel_hold(Call(), HOLD)
    delete = server.requests[1]
    assert delete.method == "DELETE"
    assert delete.path == f"/vxws/patron/185/circulationActions/requests/holds/{DBKEY[2:]}%7C3"
    with pytest.raises(NoSuchHold):
        await ils.cancel_hold(Call(), HOLD)


async def test_a_cancel_needs_the_text_ok(server, ils):
    script(server, listing(("LOCAL", DBKEY[2:], "303", "3")), response(text="Item is in transit"))
    with pytest.raises(Refused, match="in transit"):
        await ils.cancel_hold(Call(), HOLD)


@pytest.mark.parametrize(
    ("reply", "proof"),
    [(response(code="8"), False), (listing(), False), (response(), None), (NOT_FOUND, None)],
)
async def test_only_a_real_list_proves_that_there_is_no_hold(server, ils, reply, proof):
    script(server, reply)
    assert await ils.has_hold(Call(), HOLD) is proof


async def test_without_sip2_the_refusal_says_what_is_missing(server, ils, ids):
    with pytest.raises(Refused, match="import items"):
        await ils.place_hold(Call(), evolve(HOLD, item="39"))
    with pytest.raises(Refused, match="import patrons"):
        await ils.place_hold(Call(), evolve(HOLD, patron="29"))
    with pytest.raises(Unsupported, match=r"ils\.CUL\.address"):
        await ils.check_in(Call(), "31")
    ids.items["31"] = ("303", "")
    with pytest.raises(Refused, match="bib_id"):
        await ils.place_hold(Call(), HOLD)
    assert server.requests == []


async def test_a_callers_bib_id_cannot_change_the_path(server, ils, ids):
    ids.items["31"] = ("303", "")
    for bib_id in (".", "..", "../patron", "a\\..", "\ud800"):
        with pytest.raises(Refused):
            await ils.place_hold(Call(), evolve(HOLD, bib_id=bib_id))
    script(server, FORM, CREATED)
    await ils.place_hold(Call(), evolve(HOLD, bib_id="1/2?a#%2e"))
    assert server.requests[0].path == "/vxws/record/1%2F2%3Fa%23%252e/items/303/hold"


async def test_ids_come_from_sip2_and_the_patron_service(server, with_sip2):
    failure = b'<s:voyagerServiceData xmlns:s="s"><s:messages/></s:voyagerServiceData>'
    script(server, failure, authenticated("22"), FORM, CREATED)
    await with_sip2[0].place_hold(Call(), Hold(patron="22", item="32"))
    first, second, _, put = server.requests
    assert [fromstring(r.body)[1].get("lastName") for r in (first, second)] == ["Pat", "Sample"]
    assert put.path == "/vxws/record/166/items/404/hold"
    assert put.query == {"patron": "777", "patron_homedb": "1@HOME", "patron_group": "4"}


async def test_an_id_given_for_another_barcode_is_never_used(server, with_sip2):
    ils, sip2 = with_sip2
    server.fault = lambda request: Reply(200, authenticated("220"))
    with pytest.raises(Refused, match="id for the patron"):
        await ils.place_hold(Call(), Hold(patron="22", item="32"))
    other = Reply(body=b"18103000120170616    054935AB320|AJA title|MA9959053|MJ7474509|\r")
    sip2.fault = lambda request: other if request.command == "17" else None
    with pytest.raises((Refused, NotSent)):
        await ils.place_hold(Call(), Hold(patron="22", item="32"))
    assert {request.method for request in server.requests} == {"POST"}


async def test_probe_notices_a_wrong_dbkey_and_tolerates_no_dbinfo(server, ils):
    with pytest.raises(Refused, match="Voyager's database is CULDB"):
        await ils.probe()
    script(server, NOT_FOUND)
    assert "place_hold" in await ils.probe()
