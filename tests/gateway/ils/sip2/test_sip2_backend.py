"""The SIP2 back end against literal replies, in the shapes that vendors have published."""

import re
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from pysip2.codec import decode_message

from gateway.config.model import Address, Secret
from gateway.ils.interface import (
    Call,
    Hold,
    NoSuchHold,
    NotOnLoan,
    NotSent,
    Refused,
    Status,
    Unknown,
    Unsupported,
)
from gateway.ils.sip2.backend import Sip2Ils
from gateway.ils.sip2.pool import make_pool
from gateway.ils.sip2.settings import Sip2Settings
from gateway.sandbox import Library, SandboxSip2
from tests.sip2.peers import HANG_UP, STATUS, D, ScriptedServer, closed_port, until
from tests.support.backends import sip2_settings

ZONE = ZoneInfo("America/New_York")
HOLD = Hold(
    patron="21", item="31", pickup="EAST", bib_id="99", expires=datetime(2026, 6, 13, 3, tzinfo=UTC)
)
HELD = (
    b"161Y20170112    035003BW20170205    221545|AO|AA45678913|AB32101043878741|"
    b"AFRequest placed.|MA459389|MC86213675|\r"
)
GUEST = (
    b"64              00020170616    055134000000120014000800000011AO|AA45678912|AEGuest Test|"
    b"CA0000|CB0001|BLY|BHUSD|BV0.00|CQY|BEguest@example.org|AFPatron validated successfully.|"
    b"PTGST|\r"
)
NOBODY = b"64YYYY          000" + D + b"0" * 24 + b"AO|AA21|AE|AFPatron barcode not found|\r"
LENT = b"1NNY" + D + b"AOM|AA21|AB31|AJMoss|AH2026-04-02 23:59:59|\r"


def settings_for(port, **settings):
    settings = {"user": "gate", "password": Secret("s3cret"), "timezone": ZONE} | settings
    return Sip2Settings(
        name="PUL", address=Address("127.0.0.1", port), institution="M", location="MAIN", **settings
    )


@asynccontextmanager
async def backend(*script, then=None, **settings):
    async with ScriptedServer(*script, then=then) as server:
        ils = Sip2Ils(settings_for(server.port, **settings))
        yield ils, server
        await ils.close()


def sent(server):
    """The requests after the handshake, with the present as <D>."""
    frames = [frame.decode() for _, frame in server.frames if frame[:1] != b"9"]
    return [re.sub(r"(?<!BW)\d{8}    \d{6}", "<D>", frame[:-1]) for frame in frames]


def patron_with(counts, *entries):
    fixed = b"".join(b"    " if count is None else b"%04d" % count for count in counts)
    return (
        b"64" + b" " * 14 + b"000" + D + fixed + b"AO|AA21|AEAsh|BLY|" + b"|".join(entries) + b"\r"
    )


async def test_the_standard_dialect_sends_just_the_15():
    call = Call()
    async with backend(HELD, terminal_password=Secret("term")) as (ils, server):
        answer = await ils.place_hold(call, HOLD)
    assert sent(server) == ["15+<D>BW20260612    230000|BSEAST|BY3|AOM|AA21|AB31|ACterm|"]
    assert (answer.message, answer.flags) == ("Request placed.", {"available": True})
    assert answer.expires == datetime(2017, 2, 5, 22, 15, 45, tzinfo=ZONE)
    assert answer.at == datetime(2017, 1, 12, 3, 50, 3, tzinfo=ZONE)
    assert answer.fields["MA"] == "459389"
    [(request, reply)] = call.exchanges
    assert request.endswith("AB31|AC***|") and reply == HELD[:-1].decode()


async def test_pysip2_accepts_every_standard_request():
    checked_in = b"101YUN" + D + b"AOM|AB31|AQ|\r"
    script = HELD, HELD, b"12" + LENT, b"30" + LENT, checked_in, GUEST, GUEST
    async with backend(*script, checksums=True) as (ils, server):
        await ils.place_hold(Call(), HOLD)
        await ils.cancel_hold(Call(), HOLD)
        loan = await ils.check_out(Call(), "21", "31")
        await ils.renew(Call(), "21", "31", HOLD.expires)
        await ils.check_in(Call(), "31")
        await ils.patron(Call(), "21", "1234")
        await ils.patron(Call(), "21")
    requests = [decode_message(frame).message for _, frame in server.frames]
    assert requests[3].hold_mode == "-"
    assert (requests[5].no_block, requests[5].nb_due_date) == ("N", "20260612    230000")
    assert requests[6].current_location == "MAIN"
    assert [request.patron_password for request in requests[7:]] == ["1234", None]
    assert loan.due == datetime(2026, 4, 2, 23, 59, 59, tzinfo=ZONE)
    assert loan.flags == {"renewal": False, "magnetic_media": False, "desensitize": True}


async def test_voyager_gets_a_63_before_each_write_for_a_patron():
    created = b"821MJ8967832|MA9959123|AFCreate Bib successful.|\r"
    replies = HELD, b"88" + HELD[2:], b"12" + LENT, b"30" + LENT, created
    script = [step for reply in replies for step in (GUEST, reply)]
    async with backend(*script, dialect="voyager") as (ils, server):
        await ils.place_hold(Call(), HOLD)
        await ils.recall(Call(), HOLD)
        await ils.check_out(Call(), "21", "31")
        await ils.renew(Call(), "21", "31", None)
        record = await ils.create_record(Call(), "21", "31", "Salt|Stone")
    assert server.got(b"99") == [b"9900802.00Y|\r"]
    assert sent(server)[0::2] == ["63000<D>          AOM|AA21|AC|AD|"] * 5
    assert sent(server)[1::2] == [
        "15+<D>BW20260612    230000|BSEAST|AOM|AA21|AB31|MA99|",
        "87+<D>BW20260612    230000|BSEAST|AOM|AA21|AB31|MA99|AJ|AC|",
        "11NN<D><D>AOM|AA21|AB31|AC|",
        "29NN<D><D>AOM|AA21|AB31|",
        "81N<D>|AOM|AA21|AB31|AC|AJSalt Stone|",
    ]
    assert len(server.writers) == 1
    assert (record.fields["MA"], record.fields["MJ"]) == ("9959123", "8967832")


@pytest.mark.parametrize(
    ("reply", "error", "text"),
    [
        (NOBODY, Refused, "^Patron Validation Failed: Patron barcode not found$"),
        (GUEST.replace(b"CQY|", b""), Refused, "^Patron Validation Failed"),
        (HANG_UP, NotSent, "^ILS Connection Failed"),
    ],
)
async def test_a_failed_patron_gate_writes_nothing(reply, error, text):
    async def never():
        pytest.fail("the write was announced")

    async with backend(reply, dialect="voyager") as (ils, server):
        with pytest.raises(error, match=text):
            await ils.place_hold(Call(before_write=never), HOLD)
    assert not server.got(b"15")


async def test_a_call_counts_every_message_that_its_reads_cause():
    library = Library()
    library.add_item("31")
    async with SandboxSip2(library) as server:
        ils = Sip2Ils(Sip2Settings(name="ELM", **sip2_settings(server)))
        await ils.probe()
        before, call = len(server.requests), Call()
        for barcode in ("31", "unknown"):
            await ils.item(call, barcode)
        await ils.close()
    assert [request.command for request in server.requests[before:]] == ["17", "17", "99"]
    assert call.messages == 3


async def test_before_write_comes_last_and_can_stop_the_write():
    async def stop():
        assert server.got(b"63")
        raise LookupError("lease lost")

    async def hang_up():
        server.writers[0].close()
        await server.writers[0].wait_closed()

    async with backend(then=GUEST, dialect="voyager") as (ils, server):
        with pytest.raises(LookupError, match="lease lost"):
            await ils.place_hold(Call(before_write=stop), HOLD)
        with pytest.raises(Refused, match=r"item id \(AB\) contains the SIP2 delimiter"):
            await ils.place_hold(Call(before_write=stop), Hold(patron="21", item="3|1"))
        with pytest.raises(NotSent):
            await ils.place_hold(Call(before_write=hang_up), HOLD)
    assert not server.got(b"15")


@pytest.mark.parametrize("reply", [HANG_UP, b"Oops\r", b"16?N" + D + b"AO|AA21|\r", b"16AOM|\r"])
async def test_a_write_without_a_usable_reply_is_unknown(reply):
    call = Call()
    async with backend(reply) as (ils, server):
        with pytest.raises(Unknown):
            await ils.place_hold(call, HOLD)
    assert len(server.got(b"15")) == len(call.exchanges) == 1


async def test_outages_are_not_sent_and_show_in_the_health():
    ils = Sip2Ils(settings_for(closed_port()))
    assert ils.health().up is None
    with pytest.raises(NotSent, match=r"^ILS Connection Failed: .*refused"):
        await ils.place_hold(Call(), HOLD)
    assert ils.health().up is False and "refused" in ils.health().detail
    await ils.close()
    async with backend(HANG_UP) as (ils, server):
        with pytest.raises(NotSent, match=r"^ILS Connection Failed"):
            await ils.item(Call(), "31")
        server.fixed[b"93"] = b"940\r"
        with pytest.raises(NotSent, match=r"^Login Failed"):
            await ils.probe()


async def test_a_refusal_keeps_the_reason_without_voyagers_stray_bytes():
    async with backend(b"160N" + D + b"AO|AA21|AFToo many requ\xa7\x1f\x01|\r") as (ils, _):
        with pytest.raises(Refused, match=r"^Too many requ$") as caught:
            await ils.place_hold(Call(), HOLD)
    assert caught.value.answer.flags == {"available": False}


@pytest.mark.parametrize(
    ("holds", "offered"),
    [("auto", []), ("cancel-only", ["cancel_hold"]), ("yes", ["place_hold", "cancel_hold"])],
)
async def test_a_15_goes_only_to_an_ils_that_takes_it(holds, offered):
    async with backend(then=HELD, holds=holds) as (ils, server):
        server.fixed[b"99"] = STATUS[:-4] + b"NYY|\r"
        operations = await ils.probe()
        for name in "place_hold", "cancel_hold", "recall":
            assert (name in operations) == (name in offered)
            if name in offered:
                await getattr(ils, name)(Call(), HOLD)
            else:
                with pytest.raises(Unsupported, match="PUL cannot"):
                    await getattr(ils, name)(Call(), HOLD)
    assert len(sent(server)) == len(offered)


@pytest.mark.parametrize(
    ("reason", "error"),
    [
        (b"AFItem not checked out|", NotOnLoan),
        (b"AFItem not checked out|AFItem is withdrawn|", Refused),
        (b"AFInvalid Item|", Refused),
    ],
)
async def test_a_checkin_refused_only_for_not_being_on_loan(reason, error):
    async with backend(b"100NUY" + D + b"AOM|AB31|" + reason + b"\r") as (ils, _):
        with pytest.raises(Refused) as caught:
            await ils.check_in(Call(), "31")
    assert type(caught.value) is error


@pytest.mark.parametrize(("status", "error"), [(b"08", NotOnLoan), (b"04", Refused)])
async def test_a_checkin_refused_without_a_reason_is_looked_into(status, error):
    script = b"100NUY" + D + b"AOM|AB31|\r", b"18" + status + b"0001" + D + b"AB31|AJMoss|\r"
    async with backend(*script) as (ils, _):
        with pytest.raises(Refused) as caught:
            await ils.check_in(Call(), "31")
    assert type(caught.value) is error


async def test_items():
    script = (
        b"18103000120170616    054935CF0|AH|CJ|ABPULTST54330|AJA title|CK|MA9959053|MJ7474509|\r",
        b"18040001" + D + b"AB31|AJMoss|AH02/04/2026|\r",
        b"18030120260312    101500AB31|AJMoss|\r",
        b"18010101" + D + b"AB31|AJMoss|\r",
        b"18010101" + D + b"AB39|AJ|\r",
        b"180000001" + D + b"AB39|AJ|AFItem barcode not found.|\r",
    )
    async with backend(*script, due_date_format="%d/%m/%Y") as (ils, _):
        voyager, lent, short, other, *unknown = [await ils.item(Call(), "31") for _ in script]
    assert (voyager.status, voyager.fields["MA"], voyager.due) == (
        Status.AVAILABLE,
        "9959053",
        None,
    )
    assert lent.due == datetime(2026, 4, 2, 23, 59, 59, tzinfo=ZONE)
    assert (short.status, other.status, unknown) == (None, Status.OTHER, [None, None])


async def test_patrons():
    wrong_pin = patron_with([0] * 6, b"CQN|PA20270101    235900|AD1234|")
    async with backend(GUEST, GUEST, GUEST, wrong_pin, NOBODY, dialect="voyager") as (ils, _):
        guest, empty, checked, wrong, nobody = [
            await ils.patron(Call(), "21", pin) for pin in (None, "", "1234", "1234", None)
        ]
    assert (guest.name, guest.category, guest.counts["charged"]) == ("Guest Test", "GST", 14)
    assert [each.pin_ok for each in (guest, empty, checked, wrong)] == [None, None, True, False]
    assert wrong.expires.year == 2027 and "AD" not in wrong.fields
    assert nobody is None


def holds(available, unavailable, *entries):
    return patron_with([available, 0, 0, 0, 0, unavailable], *entries)


@pytest.mark.parametrize(
    ("script", "verdict"),
    [
        pytest.param([holds(0, 0)], False, id="none"),
        pytest.param([holds(1, 1, b"AS7"), holds(1, 1, b"CD31")], True, id="unavailable"),
        pytest.param([holds(1, 1, b"AS7"), holds(1, 1, b"CD8")], False, id="others"),
        pytest.param([holds(2, 0, b"AS7"), holds(2, 0, b"AS31")], True, id="second page"),
        pytest.param([holds(2, 0, b"AS7"), holds(2, 0, b"AS8")], False, id="two pages"),
        pytest.param([holds(2, 0, b"AS7")] * 2, None, id="paging ignored"),
        pytest.param(
            [holds(3, 1, b"AS7", b"AS8")] * 2 + [holds(3, 1, b"CD9")], False, id="whole at once"
        ),
        pytest.param([holds(2, 0, b"AS7"), holds(2, 0)], None, id="counted, not listed"),
        pytest.param([holds(3, 0, b"AS7"), holds(2, 0, b"AS8")], None, id="changed meanwhile"),
        pytest.param([holds(2, 1, b"AS7"), holds(2, 1), holds(2, 1, b"CD8")], False, id="Sierra"),
        pytest.param([holds(0, 1), holds(0, 1, b"CD")], None, id="no copy yet"),
        pytest.param([holds(1, 0, b"ASTide Tables 2")], None, id="titles"),
        pytest.param([holds(None, None)] * 2, None, id="no counts"),
        pytest.param([NOBODY], None, id="unknown patron"),
    ],
)
async def test_not_listed_needs_complete_lists(script, verdict):
    async with backend(*script, lists_hold_barcodes=True) as (ils, server):
        assert await ils.has_hold(Call(), HOLD) is verdict
    assert len(sent(server)) == len(script)


@asynccontextmanager
async def behind_other_holds(count):
    """A sandbox ILS whose patron has so many holds before the one on item 31."""
    library = Library(invent=True)
    for barcode in (*(f"x{number}" for number in range(count)), "31"):
        library.place_hold("21", barcode)
    async with SandboxSip2(library) as server:
        ils = Sip2Ils(Sip2Settings(name="PUL", lists_hold_barcodes=True, **sip2_settings(server)))
        yield ils, server
        await ils.close()


async def test_a_hold_that_slips_between_two_pages_is_not_proved_absent():
    def shift(request):
        if int(request.get("BP", "1")) > 1:
            server.fault = None
            oldest = next(iter(server.library.holds_of("21"))).item
            server.library.cancel_hold("21", oldest)
            server.library.place_hold("21", f"y{oldest}")  # so the count stays the same

    async with behind_other_holds(100) as (ils, server):
        server.fault = shift
        assert await ils.has_hold(Call(), HOLD) is True
        server.fault = shift
        assert await ils.has_hold(Call(), Hold(patron="21", item="32")) is None
        assert await ils.has_hold(Call(), Hold(patron="21", item="32")) is False


async def test_a_list_may_be_longer_than_its_four_digit_count():
    async with behind_other_holds(10_200) as (ils, _):
        assert await ils.has_hold(Call(), HOLD) is True
        assert await ils.has_hold(Call(), Hold(patron="21", item="32")) is None


async def test_loans_are_paged_and_hold_lists_are_trusted_only_by_setting():
    counts = [0, 1, 2, 0, 0, 0]
    script = [patron_with(counts, entry) for entry in (b"AU7", b"AU8", b"AT31")]
    async with backend(*script) as (ils, server):
        assert await ils.has_hold(Call(), HOLD) is None
        assert await ils.has_loan(Call(), "21", "31") is True
    assert sent(server) == [
        "63000<D>  Y       AOM|AA21|BP1|BQ100|",
        "63000<D>  Y       AOM|AA21|BP2|BQ101|",
        "63000<D> Y        AOM|AA21|BP1|BQ100|",
    ]


@pytest.mark.parametrize(
    ("lists", "error"),
    [(holds(0, 0), NoSuchHold), (holds(1, 0, b"AS31"), Refused), (HANG_UP, Refused)],
)
async def test_a_refused_cancel_is_no_such_hold_only_on_proof(lists, error):
    refused = b"160N" + D + b"AO|AA21|\r"
    async with backend(refused, lists, lists_hold_barcodes=True, connections=1) as (ils, _):
        with pytest.raises(Refused) as caught:
            await ils.cancel_hold(Call(), HOLD)
    assert type(caught.value) is error


async def test_a_pool_with_another_login():
    async with ScriptedServer() as server:
        async with make_pool(settings_for(server.port), location="EAST", size=1) as pool:
            await pool.ping()
        await until(lambda: not server.open)
    assert (server.got(b"93"), pool.size) == ([b"9300CNgate|COs3cret|CPEAST|\r"], 1)
