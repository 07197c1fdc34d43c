"""The sandbox's SIP2 face, spoken to in literal bytes."""

import asyncio
import re
from contextlib import asynccontextmanager
from datetime import date

import pytest

from gateway.sandbox import (
    DropAfter,
    DropBefore,
    Gate,
    Late,
    Library,
    Reply,
    Rubbish,
    SandboxSip2,
    once,
)

D = "20260312    101500"
HOLD = f"15+{D}BW20260912    101500|BSELM|AOM|AA21|AB31|"
PATRON = f"63000{D}          AO|AA21|AC|AD|"


@pytest.fixture
def library():
    library = Library()
    library.add_patron("21", "Sample, Pat", pin="1234", expires=date(2099, 1, 31))
    library.add_item("31", "Café", id="303", bib_id="155")
    return library


@asynccontextmanager
async def line(ils, login=True):
    """Yields `say`, which gives the reply with its dates as <D>, or None after a hang-up."""
    reader, writer = await asyncio.open_connection("127.0.0.1", ils.port)

    async def say(frame):
        writer.write(frame.encode() + b"\r")
        try:
            reply = await reader.readuntil(b"\r")
        except (asyncio.IncompleteReadError, ConnectionError):
            return None
        return re.sub(r"\d{8}    \d{6}", "<D>", reply[:-1].decode("latin-1"))

    try:
        if login:
            assert await say("9300CNgateway|COils-password|") == "941"
        yield say
    finally:
        writer.close()


@pytest.mark.parametrize(
    ("frame", "start"),
    [
        (f"01N{D}AOM|ALlost|AA21|AC|", "24YYYY  "),
        (f"09N{D}{D}AP|AOM|AB31|AC|", "100NNY<D>"),
        (f"11NN{D}{D}AOM|AA21|AB31|AC|", "121NNY<D>"),
        (HOLD, "161Y<D>BW<D>|BR1|BSELM|AOM|AA21|AB31|AJCaf\x82|AFRequest placed.|"),
        (f"15-{D}AOM|AA21|AB31|", "160N<D>"),
        (f"17{D}AOM|AB31|", "18030001<D>CF0|AB31|"),
        (f"17{D}AOM|AB39|", "18010001<D>AB39|AJ|AFItem barcode not found.|"),
        (f"19{D}AOM|AB31|CHx|", "201<D>"),
        (f"23000{D}AOM|AA21|AC|AD1234|", f"24{' ' * 14}000<D>AOM|AA21|AESample, Pat|BLY|CQY|"),
        (f"23000{D}AOM|AA21|AC|AD9|", f"24{' ' * 14}000<D>AOM|AA21|AESample, Pat|BLY|CQN|"),
        (f"25{D}AOM|AA21|", "26  "),
        (f"29NN{D}{D}AOM|AA21|AB31|", "300"),
        (f"35{D}AOM|AA21|", "36Y<D>"),
        (f"37{D}0100USDBV1.00|AOM|AA21|", "38Y<D>"),
        (f"63000{D}          AOM|AA29|", "64YYYY"),
        (f"65{D}AOM|AA21|", "66100000000<D>"),
        ("9900802.00", "98YYYYYN999999<D>2.00AOPUL|"),
        ("9900802.00AY7AZ0000", "96AZFEF6"),
        ("97AZFEF5", "941"),
        (f"81N{D}|AO|AA21|AB32|AC|AJNew|", "96"),
        ("hello", "96"),
    ],
)
async def test_answers(library, frame, start):
    async with SandboxSip2(library) as ils, line(ils) as say:
        assert (await say(frame)).startswith(start)


async def test_login_comes_first_and_the_trailer_is_mirrored(library):
    async with SandboxSip2(library, accounts={"kiosk1": "s3cret"}) as ils:
        async with line(ils, login=False) as say:
            assert await say("9300CNkiosk1|COwrong|") == "940"
            assert await say(HOLD) is None
        async with line(ils, login=False) as say:
            assert await say("9300CNkiosk1|COs3cret|CPMAIN|AY0AZF4DA") == "941AY0AZFDFD"
    assert not library.holds
    assert ils.connections == 2
    assert not any("s3cret" in frame.text for frame in ils.log)


async def test_lists_follow_the_hold_from_queue_to_shelf_to_loan(library):
    async def lists():
        replies = [await say(f"63000{D}{' ' * n + 'Y':10}AO|AA21|") for n in (5, 0, 2)]
        return re.findall(r"\|(..)31\|", "".join(replies))

    async with SandboxSip2(library) as ils, line(ils) as say:
        assert (await say(PATRON)).endswith("|PCADULT|PA20990131|")
        await say(HOLD)
        assert await lists() == ["CD"]
        assert "|CTELM|CV02|CY21|" in await say(f"09N{D}{D}APMAIN|AOM|AB31|AC|")
        assert await lists() == ["AS"]
        await say(f"11NN{D}{D}AOM|AA21|AB31|AC|")
        assert await lists() == ["AU"]


async def test_voyager_keeps_patron_state_and_has_its_own_messages(library):
    async with SandboxSip2(library, dialect="voyager") as ils, line(ils) as say:
        assert (await say(HOLD)).startswith("160")
        assert "|CQY|" in await say(PATRON)
        assert await say(HOLD) == "161Y<D>BW<D>|AOM|AA21|AB31|MA155|AFRequest placed.|"
        assert re.fullmatch(r"181030001<D>.*\|MA155\|MJ303\|", await say(f"17{D}AO|AB31|"))
        assert (await say(f"17{D}AO|AB39|")).startswith("18000")
        assert (await say(f"81N{D}|AO|AA21|AB32|AC|AJNew|")).startswith("821MJ")
        library.checkout("21", "32")
        assert (await say(f"87+{D}AO|AA21|AB32|")).startswith("881N")
        async with line(ils) as other:
            assert (await other(HOLD)).startswith("160")


async def test_a_request_that_bx_denies_is_refused(library):
    async with SandboxSip2(library, supported="Y" * 13 + "NYY") as ils, line(ils) as say:
        assert "BXYYYYYYYYYYYYYNYY|" in await say("9900802.00")
        assert (await say(HOLD)).startswith("160")


@pytest.mark.parametrize(
    ("fault", "holds", "start"),
    [
        (DropBefore(), 0, "None"),
        (DropAfter(), 1, "None"),
        (Late(0.01), 1, "161"),
        (Rubbish(b"junk\r"), 1, "junk"),
        (Reply(body=b"96\r"), 0, "96"),
    ],
)
async def test_faults(library, fault, holds, start):
    async with SandboxSip2(library) as ils, line(ils) as say:
        ils.fault = once(fault)
        assert str(await say(HOLD)).startswith(start)
    assert len(library.holds) == holds


async def test_a_gate_holds_a_request_before_it_acts(library):
    async with SandboxSip2(library, delay=0.001) as ils, line(ils) as say:
        ils.fault = once(gate := Gate())
        reply = asyncio.create_task(say(HOLD))
        await gate.reached()
        assert not library.holds
        gate.open()
        assert (await reply).startswith("161")


async def test_stop_cuts_connections_and_a_restart_keeps_port_and_state(library):
    async with SandboxSip2(library) as ils:
        port = ils.port
        async with line(ils) as say:
            await say(HOLD)
            await ils.stop()
            assert await say(HOLD) is None
        await ils.start()
        async with line(ils) as say:
            assert "|BR2|" in await say(HOLD)
        assert ils.port == port
