from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from dateutil.tz import tzlocal
from pysip2.codec import decode_message

import sip2
from sip2.message import BY_COMMAND
from tests.sip2.peers import SAMPLES, D

CODEC = sip2.Codec()
UTF8 = sip2.Codec("utf-8")
READABLE = [sample for sample in SAMPLES if "error" not in sample["expect"]]
STANDARD = [cls for command, cls in BY_COMMAND.items() if command[0] != "8"]
VOYAGER_18 = (
    b"18103000120170616    054935CF0|AH|CJ|ABPULTST54330|AJA title|BGPRINCETON|CK|"
    b"AFItem Info retrieved successfully.|MA9959053|MJ7474509|\r"
)


def each(samples):
    return pytest.mark.parametrize("sample", samples, ids=lambda s: f"{s['id']}-{s['kind']}")


def read(sample):
    return sip2.Codec(sample["encoding"], sample["delimiter"]).decode(sample["frame"])


@each(READABLE)
def test_reads_every_sample(sample):
    message, expect = read(sample), sample["expect"]
    assert message.command == sample["command"]
    assert message.fixed == expect["fixed"]
    assert {code: list(message.get_all(code)) for code, _ in message.fields} == expect["fields"]
    assert (message.sequence, message.checksum) == (expect["sequence"], expect["checksum"])
    assert message.short_fixed == expect.get("short_fixed", False)
    assert message.extra == expect.get("extra", "")


@each([sample for sample in SAMPLES if sample not in READABLE])
def test_names_what_it_cannot_read(sample):
    with pytest.raises(sip2.DecodeError) as caught:
        read(sample)
    assert caught.value.kind == sample["expect"]["error"]


@each([sample for sample in SAMPLES if sample["kind"] == "well-formed"])
def test_writes_a_good_frame_back_byte_for_byte(sample):
    message = read(sample)
    codec = sip2.Codec(sample["encoding"])
    frame = codec.encode(message, message.sequence, checksum=message.checksum == "ok")
    assert frame == sample["frame"]


@each([sample for sample in READABLE if sample["command"] != "82"])
def test_pysip2_accepts_every_sample_once_relayed(sample):
    theirs = decode_message(CODEC.encode(read(sample).standard(), 4))
    assert theirs.sequence_number == (None if sample["command"] in ("96", "97") else 4)


@pytest.mark.parametrize("cls", STANDARD)
def test_pysip2_accepts_every_message_built_from_defaults(cls):
    message = cls(hold_mode="+") if cls is sip2.Hold else cls()
    assert decode_message(CODEC.encode(message, 1)).checksum


@each([s for s in READABLE if isinstance(read(s), sip2.Request) and s["command"] != "97"])
def test_a_refusal_says_no_in_a_form_that_pysip2_accepts(sample):
    request = read(sample)
    theirs = decode_message(CODEC.encode(sip2.refusal(request, "Closed | sorry"), 1)).message
    verdicts = ("ok", "valid_patron", "end_session", "payment_accepted", "item_properties_ok")
    said = [getattr(theirs, name) for name in (*verdicts, "online_status") if hasattr(theirs, name)]
    assert said in (["0"], ["N"]) or theirs.circulation_status == "01"
    assert getattr(theirs, "desensitize", "N") == "N"
    if request.command != "93":
        assert theirs.screen_message == ("Closed   sorry",)
    for code, name in (("AA", "patron_identifier"), ("AB", "item_identifier")):
        if hasattr(theirs, name):
            assert getattr(theirs, name) == request.get(code)


def test_fields_are_typed():
    reply = CODEC.decode(b"121 UY" + D + b"AOM|AA21|AB31|AJMoss|AH|AFOne|PCx|AFTwo|\r")
    assert (reply.ok, reply.renewal_ok, reply.magnetic_media) == (True, None, None)
    assert reply.transaction_date == datetime(2026, 3, 12, 10, 15)
    assert (reply.due_date, reply.fee_amount) == ("", None)
    assert (reply.screen_messages, reply.get("PC")) == (("One", "Two"), "x")
    with pytest.raises(AttributeError, match="replace"):
        reply.ok = False


def test_builds_by_keyword():
    hold = sip2.Hold(
        hold_mode="+",
        transaction_date=datetime(2026, 3, 12, 10, 15),
        expiration_date="20260612    235900",
        item_id="3100777",
        patron_id="2100045",
        institution_id="MAIN",
        hold_type=3,
        pickup_location="EAST",
    )
    assert CODEC.encode(hold, 0) == next(s["frame"] for s in SAMPLES if s["id"] == "s24")
    with pytest.raises(TypeError, match="barcode"):
        sip2.Hold(hold_mode="+", barcode="1")
    with pytest.raises(sip2.EncodeError, match="timeout_period"):
        sip2.AcsStatus(timeout_period=1000)


def test_asks_for_a_list_by_its_code():
    assert sip2.PatronInformation.summary_for("AU") == "  Y       "
    with pytest.raises(ValueError, match="CD, not 'AB'"):
        sip2.PatronInformation.summary_for("AB")


def test_never_guesses_a_hold_mode():
    with pytest.raises(sip2.EncodeError, match="hold_mode"):
        CODEC.encode(CODEC.decode(b"15?" + D + b"AOM|AA1|AB2|"))


def test_an_offline_loan_keeps_its_blank_due_date():
    frame = b"11YY" + D + b" " * 18 + b"AOM|AA21|AB31|AC|\r"
    assert CODEC.encode(CODEC.decode(frame)) == frame


def test_copies_keep_unknown_fields_repeats_and_order():
    reply = CODEC.decode(b"101YNN" + D + b"ZZa|AOM|ABILL1|AQ|ZZb|AJStub|AFHi|\r")
    changed = (
        reply.replace(alert=True, alert_type="03", title="Moss")
        .map_values({"AB", "ZZ"}, str.swapcase)
        .with_field("AF", "One", "Two")
        .without("AQ")
    )
    assert CODEC.encode(changed) == (
        b"101YNY" + D + b"ZZA|AOM|ABill1|ZZB|AJMoss|AFOne|AFTwo|CV03|AQ|\r"
    )
    assert reply.item_id == "ILL1"


def test_voyagers_longer_18():
    reply = CODEC.decode(VOYAGER_18)
    assert (reply.ok, reply.circulation_status, reply.bib_id) == (True, "03", "9959053")
    assert CODEC.encode(reply).startswith(b"18103000120170616    054935CF0|")
    theirs = decode_message(CODEC.encode(reply.standard())).message
    assert (theirs.circulation_status, theirs.item_identifier) == ("03", "PULTST54330")


def test_voyagers_99():
    assert CODEC.encode(sip2.ScStatus().voyager()) == b"9900802.00Y|\r"
    assert CODEC.encode(CODEC.decode(b"9900802.00Y|").standard()) == b"9900802.00\r"


def test_a_currency_is_not_taken_for_a_field():
    assert CODEC.decode(b"37" + D + b"  00AOABV1|AOM|AA2|").currency_type == "AOA"
    short = CODEC.decode(b"37" + D + b"0400BV2.40|AOM|AA2|")
    assert (short.currency_type, short.fee_amount) == (None, "2.40")


def test_a_barcode_that_ends_like_a_checksum_stays_whole():
    assert CODEC.decode(b"17" + D + b"AOM|AB31AZ12").item_id == "31AZ12"


@pytest.mark.parametrize(
    ("barcode", "cause"),
    [
        ("secret|AA2", "delimiter"),
        ("secret\r09", "control"),
        ("secret\0", "control"),
        ("secret書", "cp850 lacks"),
        ("secret\ud800", "cp850 lacks"),
        ("secret" * 43, "255 bytes"),
    ],
)
def test_refuses_an_identifier_that_does_not_fit(barcode, cause):
    with pytest.raises(sip2.EncodeError, match=rf"item id \(AB\).*{cause}") as caught:
        CODEC.encode(sip2.ItemInformation(item_id=barcode))
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("encoding", "text", "written"),
    [
        ("cp850", "a|b\r\nc", "a b  c"),
        ("cp850", "Cafe\u0301 “Łódź” 書", 'Café "Lódz" ?'),
        ("ascii", "a\uff5cAA1", "a AA1"),
        ("utf-8", "é" * 200, "é" * 127),
        ("utf-8", "a\ud800", "a?"),
    ],
)
def test_bends_display_text_to_fit(encoding, text, written):
    codec = sip2.Codec(encoding)
    assert codec.decode(codec.encode(sip2.HoldResponse(title=text))).title == written


@pytest.mark.parametrize(
    ("frame", "shown"),
    [
        (b"9300CNk|COs3cret|CPMAIN|AY0AZF4DA\r", "9300CNk|CO***|CPMAIN|AY0AZF4DA"),
        (b"9300COs3|cret|CNk|", "9300CO***|CNk|"),
        (b"9300CNk^COs3cret^", "9300CNk^CO***"),
        (b"23001" + D + b"AD4821|AC|AJADA|", f"23001{D.decode()}AD***|AC|AJADA|"),
        (b"77xx12AD4821|ACs3cret", "77xx12AD***|AC***"),
    ],
)
def test_masks_passwords(frame, shown):
    assert CODEC.mask(frame) == shown


def test_reprs_hide_passwords():
    things = [
        sip2.Login(user="k", password="s3cret"),
        CODEC.decode(b"9300CNk^COs3cret^"),
        sip2.Checkout(terminal_password="s3cret", patron_password="s3cret"),
        sip2.Peer(host="h", port=1, password="s3cret"),
        sip2.Account("k", "s3cret"),
        sip2.Exchange(sip2.LoginResponse(), b"9300COs3cret|", b""),
    ]
    assert "s3cret" not in repr(things)


@pytest.mark.parametrize(
    "settings",
    [{"encoding": "utf-16"}, {"encoding": "nope"}, {"delimiter": "A"}, {"terminator": ""}],
)
def test_refuses_settings_that_cannot_work(settings):
    with pytest.raises(ValueError, match=next(iter(settings.values())) or "terminator"):
        sip2.Codec(**settings)


def test_dates_and_zones():
    new_york = ZoneInfo("America/New_York")
    moment = datetime(2026, 3, 12, 14, 15, tzinfo=UTC)
    assert sip2.format_date(moment, new_york) == D.decode()
    for text in ("20260312   Q101500", "20260312   Z141500", "202603120000101500", D.decode()):
        assert sip2.parse_date(text, new_york) == moment
    assert sip2.parse_date("0" * 18) is sip2.parse_date(" " * 18) is None
    assert sip2.Hold(hold_mode="+", expiration_date=moment).get("BW") == "20260312   Z141500"
    for zone in (new_york, tzlocal()):
        assert abs(sip2.parse_date(sip2.now(zone), zone) - datetime.now(UTC)) < timedelta(hours=1.1)


@pytest.mark.parametrize(
    ("text", "pattern", "due"),
    [
        ("20260402    235900", None, datetime(2026, 4, 2, 23, 59)),
        ("2026-04-02 23:59:59", None, datetime(2026, 4, 2, 23, 59, 59)),
        ("2026-04-02", None, datetime(2026, 4, 2, 23, 59, 59)),
        ("02/04/2026", "%d/%m/%Y", datetime(2026, 4, 2, 23, 59, 59)),
        ("02/04/2026", None, None),
        ("soon", "%d/%m/%Y", None),
    ],
)
def test_due_dates(text, pattern, due):
    assert sip2.parse_due_date(text, None, pattern) == due


def test_the_splitter_gives_the_frames_before_one_that_is_too_long():
    splitter = sip2.FrameSplitter(max_size=8)
    splitter.feed(b"941\r" + b"x" * 9)
    assert splitter.next_frame() == b"941\r"
    with pytest.raises(sip2.FrameTooLongError):
        splitter.next_frame()


@pytest.mark.parametrize("kind", [sip2.Checkout, sip2.Renew])
def test_no_due_date_is_made_up_for_an_offline_loan(kind):
    built = kind(no_block=True, item_id="31")
    dated = kind(no_block=True, nb_due_date=date(2027, 1, 15))
    assert dated.fixed["nb_due_date"] == "20270115    235959"
    for message in built, built.with_field("AB", "ILL1"), dated.replace(nb_due_date=None):
        assert CODEC.encode(message)[22:40] == b" " * 18


@pytest.mark.parametrize("fixed", [b"0300XX01|", b"03|00|01|", b"03|", b"0300|XX01"])
def test_a_fixed_part_cut_in_two_keeps_the_first_field(fixed):
    reply = CODEC.decode(b"18" + fixed + b"20270115    090000AB3900|AJTides|")
    assert (list(reply.fields), reply.circulation_status) == (
        [("AB", "3900"), ("AJ", "Tides")],
        None,
    )
    assert "4821" not in CODEC.mask(b"63001|" + D + b"  AD4821|AA21|")
