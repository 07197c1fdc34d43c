"""The relay as kiosks see it."""

import asyncio
import json
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pysip2
import pytest

from gateway.sandbox import DropAfter, Gate, Reply, once
from gateway.selfcheck import uplink
from tests.sip2.peers import summed
from tests.support.kiosk import DATE
from tests.support.site import ITEM, PATRON
from tests.support.waiting import until

pytestmark = pytest.mark.one_store

SAMPLES = Path(__file__).parents[2] / "sip2" / "sip2-frames.jsonl"
REPLIES = {"01": "24", "99": "98"} | {
    f"{n:02}": f"{n + 1}" for n in (9, 11, 15, 17, 19, 23, 25, 29, 35, 37, 63, 65)
}
REQUESTS = [
    sample
    for sample in map(json.loads, SAMPLES.read_text().splitlines())
    if sample["command"] in REPLIES
]


def answer(site, command, frame):
    reply = Reply(body=frame.encode() + b"\r")
    site.ils.fault = lambda request: reply if request.command == command else None


def numbered(frame):
    return summed(frame.encode(), 1)[:-1].decode()


@pytest.fixture(autouse=True)
def patient_with_a_loaded_machine(monkeypatch):
    monkeypatch.setattr(uplink, "_STATUS_PATIENCE", 30)


@pytest.mark.parametrize("ils_up", [True, False])
async def test_every_sample_request_gets_a_reply_that_pysip2_accepts(site, ils_up):
    site.library.invent = True
    kiosk = await site.kiosk()
    if not ils_up:
        await site.ils.stop()
    assert len(REQUESTS) == 19
    for sample in REQUESTS:
        frame = await kiosk.raw(bytes.fromhex(sample["hex"]))
        reply = pysip2.decode_message(frame)
        assert frame[:2].decode() == REPLIES[sample["command"]], sample["id"]
        if sample["kind"] != "odd-trailer":
            assert reply.sequence_number == sample["expect"]["sequence"], sample["id"]
        if sample["command"] == "99":
            assert reply.message.online_status == ("Y" if ils_up else "N")
        elif not ils_up:
            assert "not available" in reply.message.screen_message[0]
    assert len(site.ils.received(*REPLIES.keys() - {"99"})) == (15 if ils_up else 0)


async def test_nothing_reaches_the_ils_before_login_nor_any_unknown_command(site):
    kiosk = await site.kiosk(login=False)
    assert pysip2.decode_message(await kiosk.raw(b"9900802.00\r")).message.online_status == "Y"
    assert await kiosk.ask("9300CNkiosk1|COwrong|") == "940"
    assert not (await kiosk.checkin(ITEM)).startswith("101")
    assert site.ils.connections == 0
    kiosk = await site.kiosk()
    assert (await kiosk.ask("77ABX1|")).startswith("96")
    assert (await kiosk.ask(f"81N{DATE}|AO|AA{PATRON}|ABNEW|AC|AJTitle|")).startswith("820")
    assert site.ils.connections == 0


async def test_fields_pass_both_ways_transcoded_and_without_the_ils_s_credentials(unstarted):
    unstarted.pul["terminal_password"] = "terminal-secret"
    site = await unstarted.start()
    answer(site, "17", f"18030001{DATE}AB{ITEM}|AJCafé Łódź|ZZone|ZZtwo|ACterminal-secret|")
    reply = await (await site.kiosk()).ask(f"17{DATE}AO|AB{ITEM}|XYnaïve|ACkiosk-password|")
    assert re.fullmatch(rf"18030001{DATE}AB{ITEM}\|AJCafé .ódz\|ZZone\|ZZtwo\|", reply)
    (sent,) = [f.data for f in site.ils.log if f.data.startswith(b"17")]
    assert sent.startswith(f"17{DATE}AOPUL|AB{ITEM}|XYnaïve|ACterminal-secret|AY".encode())


async def test_status_has_the_ils_s_messages_and_follows_its_outage(unstarted):
    await unstarted.use_ils(supported="YYYNNNNYYYYNNNYY")
    site = await unstarted.start()
    kiosk = await site.kiosk()
    assert "|BXYYYNYYYYYYYNNNYY|" in await kiosk.ask("9900802.00")

    async def says(flag):
        return (await kiosk.ask("9900802.00"))[2] == flag

    await site.ils.stop()
    await until(lambda: says("N"))
    await site.ils.start()
    await until(lambda: says("Y"))


async def test_a_frame_sent_again_is_not_run_twice_even_after_a_lost_reply(site):
    kiosk = await site.kiosk()
    site.ils.fault = once(DropAfter(), lambda request: request.command == "11")
    frame = numbered(f"11YN{DATE}{DATE}AOPUL|AA{PATRON}|AB{ITEM}|AC|")
    first = await kiosk.ask(frame)
    assert first.startswith("120") and "may not have worked" in first
    assert await kiosk.ask(frame) == first
    assert len(site.ils.received("11")) == 1


async def test_an_account_may_have_its_own_ils_login_and_location(unstarted):
    await unstarted.use_ils(accounts={"gateway": "ils-password", "sorter": "its-own"})
    unstarted.settings["selfcheck"]["accounts"]["sorter"] = {
        "password": "pw",
        "ils": "PUL",
        "delimiter": "^",
        "ils_user": "sorter",
        "ils_password": "its-own",
        "ils_location": "EAST",
    }
    site = await unstarted.start()
    kiosk = await site.kiosk(login=False)
    assert await kiosk.ask("9300CNsorter^COpw^") == "941"
    assert f"^AB{ITEM}^" in await kiosk.ask(f"09N{DATE}{DATE}AP^AOPUL^AB{ITEM}^AC^")
    login, _, checkin = site.ils.requests
    assert (login.get("CN"), login.get("CP"), checkin.get("AP")) == ("sorter", "EAST", "EAST")


async def test_a_telnet_style_login(unstarted):
    unstarted.settings["selfcheck"]["login_prompt"] = True
    kiosk = await (await unstarted.start()).kiosk(login=False)
    for prompt, answer in ((b"login: ", b"kiosk1\r\n"), (b"password: ", b"kiosk-password\r\n")):
        await kiosk.reader.readuntil(prompt)
        kiosk.writer.write(answer)
    assert b"Login OK" in await kiosk.reader.readuntil(b"\r\n")
    assert "AESample, Pat" in await kiosk.patron(PATRON)


@pytest.mark.parametrize("dialect", ["standard", "voyager"])
async def test_200_kiosks_over_4_connections_get_only_their_own_replies(unstarted, dialect):
    await unstarted.use_ils(dialect=dialect, delay=0.001)
    unstarted.pul |= {"dialect": dialect, "timeout": 30}
    unstarted.library.invent = True
    site = await unstarted.start()

    async def borrow(number):
        kiosk, patron, item = await site.kiosk(), f"P{number}", f"I{number}"
        assert f"|AA{patron}|" in await kiosk.patron(patron)
        lent = await kiosk.checkout(patron, item)
        assert lent.startswith("121") and f"|AA{patron}|AB{item}|" in lent
        found = await kiosk.ask(f"17{DATE}AOPUL|AB{item}|")
        assert found.startswith("1804") and f"AB{item}|" in found

    await asyncio.gather(*map(borrow, range(200)))
    assert sorted(site.loans()) == sorted((f"P{n}", f"I{n}") for n in range(200))
    assert site.ils.connections == 4


async def test_voyager_never_acts_for_the_previous_kiosk_s_patron(unstarted):
    await unstarted.use_ils(dialect="voyager")
    unstarted.pul |= {"dialect": "voyager", "connections": 1}
    site = await unstarted.start()
    await (await site.kiosk()).patron(PATRON)
    assert (await (await site.kiosk()).checkout("29999", ITEM)).startswith("120")
    assert site.ils.received("11") == []


async def test_voyager_is_asked_with_the_pin_that_this_kiosk_gave(unstarted):
    await unstarted.use_ils(dialect="voyager")
    unstarted.pul["dialect"] = "voyager"
    site = await unstarted.start()
    wrong, right = await site.kiosk(), await site.kiosk()
    for kiosk, pin in (wrong, "0000"), (right, "4821"):
        await kiosk.ask(f"63001{DATE}{' ' * 10}AOPUL|AA{PATRON}|AD{pin}|")
    assert "PIN was not accepted" in await wrong.checkout(PATRON, ITEM)
    site.ils.fault = once(DropAfter(), lambda request: request.command == "63")
    assert "not available" in await right.checkout(PATRON, ITEM)
    assert site.ils.received("11") == []
    assert (await right.checkout(PATRON, ITEM)).startswith("121")


async def test_background_jobs_leave_a_connection_for_a_kiosk(unstarted):
    unstarted.pul["timeout"] = 60  # the holds at the gate must not time out
    site, gate = await unstarted.start(), Gate()
    site.library.invent = True
    site.ils.fault = lambda request: gate.wait() if request.command == "15" else None
    for number in range(20):
        await site.send("localhold", f"t{number}", itemId=f"i{number}")
    await until(lambda: len(site.ils.received("15")) == 3)
    assert (await (await site.kiosk()).checkout(PATRON, ITEM)).startswith("121")
    gate.open()


async def test_an_ils_that_gives_no_98_leaves_the_kiosk_in_service(site):
    answer(site, "99", "96")
    assert (await (await site.kiosk()).ask("9900802.00")).startswith("98YYYY")


async def test_an_ils_that_said_off_line_is_asked_again(site):
    kiosk = await site.kiosk()
    answer(site, "99", f"98NNNNNN000999{DATE}2.00AOPUL|BXYY|")
    reply = await kiosk.ask("9900802.00")
    assert reply.startswith("98N") and "|BXYYNNYYYNNNNNNNNN|" in reply
    site.ils.fault = None
    assert (await kiosk.ask("9900802.00")).startswith("98Y")


async def test_what_we_compose_is_dated_by_the_ils_s_clock(unstarted):
    zone = "Pacific/Chatham"
    await unstarted.use_ils(dialect="voyager")
    unstarted.pul |= {"dialect": "voyager", "timezone": zone}
    site = await unstarted.start()
    kiosk = await site.kiosk(login=False)
    frames = [await kiosk.ask("9900802.00")]  # a kiosk sets its clock by this
    await kiosk.login()
    frames += [await kiosk.ask("9900802.00"), await kiosk.checkout("29999", ITEM)]
    frames += [frame.text for frame in site.ils.log if frame.text.startswith("63")]
    assert len(frames) == 4
    for frame in frames:
        stamp = datetime.strptime(re.search(r"\d{8}    \d{6}", frame)[0], "%Y%m%d    %H%M%S")
        assert abs(stamp.replace(tzinfo=ZoneInfo(zone)) - datetime.now(UTC)) < timedelta(hours=2)


async def test_a_blank_return_date_becomes_the_time_of_the_scan(site):
    await (await site.kiosk()).ask(f"09N{DATE}{' ' * 18}AP|AOPUL|AB{ITEM}|AC|")
    assert site.ils.received("09")[0].fixed["return_date"] == DATE


@pytest.mark.parametrize(
    ("holds", "bx", "relayed"),
    [
        ("auto", "Y", "+-"),
        ("auto", "N", ""),
        ("yes", "N", "+-"),
        ("cancel-only", "N", "-"),
        ("no", "Y", ""),
    ],
)
async def test_a_hold_reaches_only_an_ils_that_takes_it(unstarted, holds, bx, relayed):
    await unstarted.use_ils(supported="Y" * 13 + bx + "YY")
    unstarted.pul["holds"] = holds
    site = await unstarted.start()
    kiosk = await site.kiosk()
    assert (await kiosk.ask("9900802.00")).split("|BX")[1][13] == "NY"["+" in relayed]
    for mode in "+-":
        assert (await kiosk.hold(mode, PATRON, ITEM)).startswith("16")
    assert "".join(request.hold_mode for request in site.ils.received("15")) == relayed


async def test_a_refusal_of_ours_names_its_cause(site):
    kiosk = await site.kiosk()
    assert "hold_mode" in await kiosk.hold("?", PATRON, ITEM)
    assert "item id (AB) is longer than 255 bytes" in await kiosk.checkin("3" * 300)
    reply = await kiosk.ask(f"63001{DATE}{' ' * 10}AOPUL|AA{PATRON}|AD12|34|")
    assert "(AD) contains the SIP2 delimiter (vertical line)" in reply and "|CQN|" in reply
    answer(site, "35", "96")
    reply = await kiosk.ask(f"35{DATE}AOPUL|AA{PATRON}|")
    assert reply.startswith("36N") and "cannot be done here" in reply


async def test_a_reply_that_says_neither_yes_nor_no_is_not_passed_off_as_a_no(site):
    kiosk = await site.kiosk()
    answer(site, "09", f"101Y{DATE}AOPUL|AB{ITEM}|AQ|")
    reply = await kiosk.checkin(ITEM)
    assert reply.startswith("100NUY") and "may not have worked" in reply
    answer(site, "37", f"38 {DATE}AOPUL|AA{PATRON}|")
    assert "may not have worked" in await kiosk.ask(f"37{DATE}0100USDBV1.00|AOPUL|AA{PATRON}|")


async def test_only_a_numbered_frame_that_reached_the_ils_is_replayed(site):
    kiosk = await site.kiosk()
    checkin = f"09N{DATE}{DATE}AP|AOPUL|AB{ITEM}|AC|"
    for _ in range(2):
        site.library.checkout(PATRON, ITEM)
        assert (await kiosk.ask(checkin)).startswith("101")
        assert site.loans() == []
    site.library.checkout(PATRON, ITEM)
    await site.ils.stop()
    assert "not available" in await kiosk.ask(numbered(checkin))
    await site.ils.start()
    assert (await kiosk.ask(numbered(checkin))).startswith("101")
    assert site.loans() == []


@pytest.mark.parametrize("outage", ["down", "off-line"])
async def test_an_outage_is_no_verdict_on_a_card(unstarted, outage):
    accounts = unstarted.settings["selfcheck"]["accounts"]
    accounts["door"] = {"password": "pw", "ils": "PUL", "on_outage": "hang-up"}
    site = await unstarted.start()
    kiosk, door = await site.kiosk(), await (await site.kiosk(login=False)).login("door", "pw")
    assert "|BLY|" in await door.patron(PATRON)
    if outage == "down":
        await site.ils.stop()
    site.ils.offline = ""
    for frame in f"63001{DATE}{' ' * 10}", f"23001{DATE}", f"25{DATE}":
        reply = await kiosk.ask(f"{frame}AOPUL|AA{PATRON}|AC|AD4821|")
        assert reply[2:16].isspace() and "not available" in reply
        assert "|BL" not in reply and "|CQ" not in reply
    with pytest.raises(asyncio.IncompleteReadError):
        await door.patron(PATRON)


async def test_kiosks_do_not_get_a_wrong_ils_password_locked(unstarted, monkeypatch):
    monkeypatch.setattr("sip2.pool._FIRST_LOGIN_BACKOFF", 300)
    unstarted.pul["password"] = "wrong"
    site = await unstarted.start()
    kiosk = await site.kiosk()
    for _ in range(15):
        assert (await kiosk.ask("9900802.00")).startswith("98N")
        assert "not available" in await kiosk.patron(PATRON)
    assert len(site.ils.received("93")) == 2  # the first may be a fluke
