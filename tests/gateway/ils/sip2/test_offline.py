"""No answer of an off-line ILS is evidence."""

import pytest

from gateway.ils.interface import Call, Hold, NotSent, Refused
from gateway.ils.sip2.backend import Sip2Ils
from gateway.ils.sip2.settings import Sip2Settings
from gateway.sandbox import Library, SandboxSip2
from tests.gateway.ils.sip2.test_sip2_backend import HELD, HOLD, backend, holds, patron_with
from tests.sip2.peers import HANG_UP, STATUS, D
from tests.support.backends import sip2_settings

pytestmark = pytest.mark.one_store

OFFLINE = b"98N" + STATUS[3:] + b"\r"
OPERATIONS = {
    "item": lambda ils: ils.item(Call(), "31"),
    "patron": lambda ils: ils.patron(Call(), "21"),
    "has_hold": lambda ils: ils.has_hold(Call(), HOLD),
    "has_loan": lambda ils: ils.has_loan(Call(), "21", "31"),
    "place_hold": lambda ils: ils.place_hold(Call(), Hold(patron="21", item="31")),
    "check_out": lambda ils: ils.check_out(Call(), "21", "31"),
    "probe": lambda ils: ils.probe(),
}


@pytest.mark.parametrize("dialect", ["standard", "voyager"])
@pytest.mark.parametrize("words", ["", "System is off-line"])
async def test_every_operation_waits_out_a_backup(dialect, words):
    async with SandboxSip2(Library(invent=True), dialect=dialect) as server:
        settings = sip2_settings(server) | {"dialect": dialect, "lists_hold_barcodes": True}
        ils = Sip2Ils(Sip2Settings(name="PUL", **settings))
        await ils.probe()
        for operation in OPERATIONS.values():
            server.offline = words
            with pytest.raises(NotSent, match=r"^ILS Connection Failed: .*off-line"):
                await operation(ils)
            server.offline = None
            await operation(ils)
            assert ils.health().up
        await ils.close()


async def test_nothing_is_sent_while_the_98_says_off_line_and_a_yes_costs_one_message():
    async with backend(then=HELD) as (ils, server):
        server.fixed[b"99"] = OFFLINE
        with pytest.raises(NotSent):
            await ils.place_hold(Call(), HOLD)
        assert not server.got(b"15")
        assert ils.health().up is False and "off-line" in ils.health().detail
        server.fixed[b"99"] = STATUS + b"\r"
        await ils.place_hold(Call(), HOLD)
        server.frames.clear()
        await ils.place_hold(Call(), HOLD)
    assert len(server.frames) == 1


@pytest.mark.parametrize("status", [OFFLINE, HANG_UP])
@pytest.mark.parametrize(
    ("operation", "reply"),
    [
        ("has_hold", holds(0, 0)),
        ("has_loan", holds(0, 0)),
        ("item", b"18010101" + D + b"AB31|AJMoss|\r"),
        ("patron", patron_with([0] * 6, b"CQN|")),
        ("place_hold", b"160N" + D + b"AO|AA21|\r"),
    ],
)
async def test_a_no_needs_a_fresh_status(operation, reply, status):
    async with backend(reply, lists_hold_barcodes=True) as (ils, server):
        await ils.probe()
        server.fixed[b"99"] = status
        with pytest.raises(NotSent):
            await OPERATIONS[operation](ils)


@pytest.mark.parametrize(
    ("words", "error"),
    [
        (b"System is off-line", NotSent),
        (b"OFFLINE", NotSent),
        (b"The server is temporarily unavailable. Try later.", NotSent),
        (b"Item is not available", Refused),
        (b"Item is in offline storage", Refused),
        (b"No holds on Going Offline", Refused),
    ],
)
async def test_a_refusal_s_own_words_count_although_the_ils_is_back(words, error):
    async with backend(b"160N" + D + b"AO|AA21|AF" + words + b"|\r") as (ils, _):
        with pytest.raises(error):
            await ils.place_hold(Call(), HOLD)


@pytest.mark.parametrize(
    ("entry", "item", "verdict"),
    [
        (b"3 9077 0044X", "390770044x", True),
        (b"390770044x", "3 9077 0044X", True),
        (b"3 9077 0045X", "390770044x", False),
        (b"3 9077 0044X 20260101", "390770044x", None),
    ],
)
async def test_listed_barcodes_are_compared_without_blanks_or_case(entry, item, verdict):
    async with backend(patron_with([0, 0, 1, 0, 0, 0], b"AU" + entry)) as (ils, _):
        assert await ils.has_loan(Call(), "21", item) is verdict
