"""What every back end promises, checked over real sockets against each kind of ILS."""

import asyncio
from contextlib import AsyncExitStack, suppress
from datetime import UTC, date, datetime

import pytest
from attrs import define, evolve

from gateway.ils.alma.backend import AlmaIls
from gateway.ils.alma.settings import AlmaSettings
from gateway.ils.folio.backend import FolioIls
from gateway.ils.folio.settings import FolioSettings
from gateway.ils.interface import (
    Call,
    Hold,
    LeaseOver,
    NoSuchHold,
    NotOnLoan,
    NotSent,
    Refused,
    Status,
    Unknown,
    Unsupported,
)
from gateway.ils.sierra.backend import SierraIls
from gateway.ils.sierra.settings import SierraSettings
from gateway.ils.sip2.backend import Sip2Ils
from gateway.ils.sip2.settings import Sip2Settings
from gateway.ils.voyager.backend import VoyagerIls
from gateway.ils.voyager.settings import VoyagerSettings
from gateway.sandbox import (
    DropAfter,
    DropBefore,
    Gate,
    Late,
    Library,
    Reply,
    Rubbish,
    SandboxAlma,
    SandboxFolio,
    SandboxSierra,
    SandboxSip2,
    SandboxVoyager,
    once,
)
from tests.support.backends import ImportedIds, counting, for_one_turn, sip2_settings
from tests.support.waiting import until

PAT, OTHER = "21000000000017", "21000000000025"
SHELVED, HELD, LENT, NEW = "31001", "31002", "31003", "31004"
EXPIRES = datetime(2099, 2, 5, 22, 15, 45, tzinfo=UTC)
HOLD = Hold(patron=PAT, item=SHELVED, pickup="12", expires=EXPIRES)

# Each write, under the name that it leaves in the library's ledger.
WRITES = {
    "hold": lambda ils, call: ils.place_hold(call, HOLD),
    "cancel": lambda ils, call: ils.cancel_hold(call, evolve(HOLD, item=HELD)),
    "checkout": lambda ils, call: ils.check_out(call, PAT, SHELVED),
    "checkin": lambda ils, call: ils.check_in(call, LENT),
    "renew": lambda ils, call: ils.renew(call, PAT, LENT, None),
    "recall": lambda ils, call: ils.recall(call, evolve(HOLD, patron=OTHER, item=LENT)),
    "create": lambda ils, call: ils.create_record(call, PAT, NEW, "Borrowed"),
}
LACKS = {
    "sip2": {"recall", "create"},
    "sip2-voyager": set(),
    "vxws": set(),
    "sierra": {"recall"},
    "folio": set(),
    "alma": set(),
}
ACCEPTS_ANY_CHECKIN = {"folio", "alma"}
every_kind = pytest.mark.parametrize("kind", LACKS)
every_write = pytest.mark.parametrize(
    ("kind", "write"), [(k, w) for k in LACKS for w in WRITES if w not in LACKS[k]]
)


def is_write(request):
    if hasattr(request, "command"):
        return request.command in ("09", "11", "15", "29", "81", "87")
    reads = ("/token", "/query", "/validate", "/bibs", "/AuthenticatePatronService")
    reads += ("/login-with-expiry", "/verify", "/instances", "/holdings")
    checks_a_pin = request.query.get("op") == "auth"
    return request.method != "GET" and not request.path.endswith(reads) and not checks_a_pin


@define
class Site:
    library: Library
    servers: list
    ils: object

    def misbehave(self, fault, when=is_write):
        hook = once(fault, when)
        for server in self.servers:
            server.fault = hook

    def writes_received(self):
        return sum(is_write(request) for server in self.servers for request in server.requests)

    def done(self):
        return [entry.action for entry in self.library.ledger[2:]]


@pytest.fixture
def timeout():
    return 10


@pytest.fixture
async def site(kind, timeout):
    library = Library()
    library.add_patron(PAT, "Sample, Pat", pin="1234", type="7", expires=date(2099, 1, 31))
    library.add_patron(OTHER, "Other Sample")
    for barcode in (SHELVED, HELD, LENT):
        library.add_item(barcode)
    library.place_hold(PAT, HELD, "12")
    library.checkout(PAT, LENT)

    keys = {"name": "ELM", "timezone": UTC, "timeout": timeout, "lists_hold_barcodes": True}
    async with AsyncExitStack() as stack:
        if kind == "sierra":
            servers = [await stack.enter_async_context(SandboxSierra(library))]
            keys |= {"client_key": "sierra-key", "client_secret": "sierra-secret"}
            ils = SierraIls(SierraSettings(url=servers[0].url, **keys))
        elif kind == "alma":
            servers = [await stack.enter_async_context(SandboxAlma(library))]
            keys |= {"api_key": "alma-key", "library": "main", "calls_per_second": 10000}
            servers[0].holds_recall = keys["holds_recall"] = True
            ils = AlmaIls(AlmaSettings(url=servers[0].url, **keys))
        elif kind == "folio":
            servers = [await stack.enter_async_context(SandboxFolio(library, pickups=["12"]))]
            keys |= {"tenant": "cul", "api_user": "gateway", "api_password": "folio-password"}
            ils = FolioIls(FolioSettings(url=servers[0].url, service_point="12", **keys))
        else:
            dialect = "standard" if kind == "sip2" else "voyager"
            sip2 = SandboxSip2(library, dialect=dialect, timezone=UTC)
            servers = [await stack.enter_async_context(sip2)]
            keys |= sip2_settings(sip2)
            if kind == "vxws":
                servers.append(vxws := await stack.enter_async_context(SandboxVoyager(library)))
                settings = VoyagerSettings(url=vxws.url, dbkey=vxws.dbkey, **keys)
                ils = VoyagerIls(settings, ImportedIds({}, {}))
            else:
                ils = Sip2Ils(Sip2Settings(dialect=dialect, **keys))
        stack.push_async_callback(ils.close)
        yield Site(library, servers, ils)


@every_kind
async def test_a_hold_is_placed_seen_and_cancelled(site):
    ils = site.ils
    assert await ils.has_hold(Call(), HOLD) is False
    answer = await ils.place_hold(Call(), HOLD)
    assert (answer.fields["AB"], answer.expires) == (SHELVED, EXPIRES)
    assert answer.message and answer.at.tzinfo
    [hold] = site.library.holds_of(PAT, SHELVED)
    assert (hold.pickup, hold.expires) == ("12", EXPIRES.date())
    assert await ils.has_hold(Call(), HOLD) is True
    assert await ils.has_hold(Call(), evolve(HOLD, patron=OTHER)) is False

    site.library.checkin(SHELVED)
    assert (await ils.item(Call(), SHELVED)).status is Status.ON_HOLD_SHELF
    assert await ils.has_hold(Call(), HOLD) is True

    await ils.cancel_hold(Call(), HOLD)
    assert [hold.item for hold in site.library.holds_of(PAT)] == [HELD]
    with pytest.raises(NoSuchHold):
        await ils.cancel_hold(Call(), HOLD)


@every_kind
async def test_a_loan_is_made_renewed_and_ended(site, kind):
    ils = site.ils
    lent = await ils.check_out(Call(), PAT, SHELVED)
    assert lent.due == site.library.loans[SHELVED].due
    item = await ils.item(Call(), SHELVED)
    assert (item.status, item.due) == (Status.CHARGED, lent.due)
    assert await ils.has_loan(Call(), PAT, SHELVED) is True
    assert await ils.has_loan(Call(), OTHER, SHELVED) is False

    renewed = await ils.renew(Call(), PAT, SHELVED, EXPIRES)
    assert renewed.due == lent.due + site.library.loan_period

    await ils.check_in(Call(), SHELVED)
    assert (await ils.item(Call(), SHELVED)).status is Status.AVAILABLE
    assert await ils.has_loan(Call(), PAT, SHELVED) is False
    if kind in ACCEPTS_ANY_CHECKIN:
        assert "not on loan" in (await ils.check_in(Call(), SHELVED)).message
    else:
        with pytest.raises(NotOnLoan):
            await ils.check_in(Call(), SHELVED)


@every_kind
async def test_patrons(site):
    patron = await site.ils.patron(Call(), PAT)
    assert (patron.name, patron.category, patron.status) == ("Sample, Pat", "7", " " * 14)
    assert (patron.expires.date(), patron.counts["charged"]) == (date(2099, 1, 31), 1)
    assert patron.pin_ok is not True
    assert (await site.ils.patron(Call(), PAT, "1234")).pin_ok is True
    call = Call()
    assert (await site.ils.patron(call, PAT, "wrong-pin")).pin_ok is False
    assert call.exchanges and "wrong-pin" not in repr(call.exchanges)
    site.library.patrons[PAT].blocked = True
    assert (await site.ils.patron(Call(), PAT)).status[:4] == "YYYY"


@every_kind
async def test_reads_change_nothing_and_announce_nothing(site):
    call, announced = counting()
    assert site.ils.health().up is None
    assert await site.ils.probe()
    assert await site.ils.item(call, "39999") is None
    assert await site.ils.patron(call, "29999") is None
    assert await site.ils.patron(call, PAT, "1234")
    assert await site.ils.has_hold(call, evolve(HOLD, item=HELD))
    assert await site.ils.has_loan(call, PAT, LENT)
    assert (announced, site.writes_received(), site.ils.health().up) == ([], 0, True)


@every_kind
async def test_refusals_give_a_reason_and_change_nothing(site):
    ils, library = site.ils, site.library
    library.items[SHELVED].holdable = library.items[LENT].renewable = False
    library.add_patron("21999", blocked=True)
    for attempt in (
        lambda: ils.place_hold(Call(), HOLD),
        lambda: ils.place_hold(Call(), evolve(HOLD, item="39999")),
        lambda: ils.place_hold(Call(), evolve(HOLD, item=LENT, patron="29999")),
        lambda: ils.place_hold(Call(), evolve(HOLD, item=LENT, patron="21999")),
        lambda: ils.place_hold(Call(), evolve(HOLD, item=f"{LENT}|AB{LENT}\r")),
        lambda: ils.check_out(Call(), OTHER, LENT),
        lambda: ils.renew(Call(), PAT, LENT, None),
        lambda: ils.check_in(Call(), "39999"),
    ):
        with pytest.raises(Refused, match=r"\w+ \w+") as caught:
            await attempt()
        assert not isinstance(caught.value, NotOnLoan | NoSuchHold | Unsupported)
        assert PAT not in str(caught.value)
    assert (site.done(), ils.health().up) == ([], True)


@pytest.mark.parametrize(("kind", "write"), [(k, w) for k in LACKS for w in sorted(LACKS[k])])
async def test_what_an_ils_lacks_is_a_typed_answer(site, write):
    call, announced = counting()
    with pytest.raises(Unsupported):
        await WRITES[write](site.ils, call)
    assert announced == []


@pytest.mark.parametrize("kind", [kind for kind in LACKS if "create" not in LACKS[kind]])
async def test_a_temporary_record_can_be_held(site):
    made = (await site.ils.create_record(Call(), PAT, NEW, "Borrowed")).fields
    item = site.library.items[NEW]
    assert (made["MA"], made["MJ"], item.title) == (item.bib_id, item.id, "Borrowed")
    await site.ils.place_hold(Call(), evolve(HOLD, item=NEW, bib_id=item.bib_id, item_id=item.id))
    assert site.done() == ["create", "hold"]


@every_write
async def test_a_write_is_announced_once_and_before_it_goes_out(site, write):
    call, announced = counting(site.writes_received)
    await WRITES[write](site.ils, call)
    assert (announced, site.writes_received(), site.done()) == ([0], 1, [write])
    assert call.exchanges


@every_write
@pytest.mark.parametrize("error", [TimeoutError(), ConnectionResetError(), KeyError()], ids=repr)
async def test_an_error_of_before_write_passes_through_and_stops_the_write(site, write, error):
    async def veto():
        raise error

    with pytest.raises(type(error)) as caught:
        await WRITES[write](site.ils, Call(before_write=veto))
    assert caught.value is error
    await WRITES[write](site.ils, Call())
    assert (site.writes_received(), site.done()) == (1, [write])


@every_write
async def test_no_write_goes_out_after_its_lease(site, write):
    await site.ils.probe()
    with pytest.raises(LeaseOver):
        await WRITES[write](site.ils, Call(has_lease=lambda: False))
    assert site.ils.health().up
    await WRITES[write](site.ils, Call())
    assert (site.writes_received(), site.done()) == (1, [write])


@pytest.mark.parametrize("kind", ["sierra", "folio"])
async def test_a_write_is_not_sent_again_with_a_new_token_after_its_lease(site):
    site.misbehave(Reply(401))
    with pytest.raises(LeaseOver):
        await site.ils.place_hold(Call(has_lease=lambda: not site.writes_received()), HOLD)
    assert (site.writes_received(), site.done()) == (1, [])


@pytest.mark.parametrize("kind", ["sierra", "folio", "alma"])
async def test_a_record_is_left_half_made_when_its_lease_ends(site):
    def parts():
        paths = [each.path for each in site.servers[0].requests if each.method != "GET"]
        return [path for path in paths if not path.endswith(("token", "query", "expiry"))]

    with pytest.raises((Refused, Unknown), match="made"):  # never "not sent", as one part was
        await site.ils.create_record(Call(has_lease=lambda: not parts()), PAT, NEW, "Borrowed")
    assert (len(parts()), site.done()) == (1, [])


@pytest.mark.parametrize("kind", ["vxws", "sierra", "folio", "alma"])
async def test_a_lease_that_ends_before_the_body_goes_out_stops_the_write(site):
    with pytest.raises(LeaseOver):
        await site.ils.place_hold(Call(has_lease=for_one_turn()), HOLD)
    await site.ils.place_hold(Call(), HOLD)
    assert (site.writes_received(), site.done()) == (1, ["hold"])


@every_write
@pytest.mark.parametrize("fault", [DropBefore(), DropAfter(), Rubbish()], ids=repr)
async def test_a_lost_reply_is_unknown_and_never_resent(site, write, fault):
    site.misbehave(fault)
    with pytest.raises(Unknown) as caught:
        await WRITES[write](site.ils, Call())
    assert PAT not in str(caught.value)
    assert site.writes_received() == 1
    assert site.done() == ([] if fault == DropBefore() else [write])


@every_kind
@pytest.mark.parametrize("fault", [DropBefore(), DropAfter()], ids=repr)
async def test_looking_settles_an_unknown_hold(site, fault):
    site.misbehave(fault)
    with pytest.raises(Unknown):
        await site.ils.place_hold(Call(), HOLD)
    assert await site.ils.has_hold(Call(), HOLD) is (fault == DropAfter())


@every_kind
@pytest.mark.parametrize("timeout", [1])
async def test_a_late_reply_is_unknown_and_reaches_no_other_request(site):
    async def patiently(operation, *arguments):
        """On a busy machine, the short timeout may also strike before anything is sent."""
        with suppress(NotSent):
            return await operation(Call(), *arguments)

    site.misbehave(Late(600))
    with pytest.raises(Unknown):
        await until(lambda: patiently(site.ils.place_hold, HOLD))
    assert (await until(lambda: patiently(site.ils.item, LENT))).fields["AB"] == LENT
    assert await until(site.done) == ["hold"]


@every_kind
async def test_a_failed_read_is_not_sent(site):
    await site.ils.probe()
    site.misbehave(Rubbish(), when=lambda request: True)
    with pytest.raises(NotSent, match=r"^ILS Connection Failed"):
        await site.ils.item(Call(), SHELVED)


@every_write
async def test_an_outage_is_not_sent(site, write):
    for server in site.servers:
        await server.stop()
    call, announced = counting()
    with pytest.raises(NotSent, match=r"^ILS Connection Failed"):
        await WRITES[write](site.ils, call)
    assert (announced, site.ils.health().up) == ([], False)


@every_kind
async def test_connections_that_a_restart_cut_are_replaced(site):
    await site.ils.probe()
    for server in site.servers:
        await server.stop()
        await server.start()
    await until(lambda: site.ils.health().open == 0)
    await site.ils.place_hold(Call(), HOLD)
    assert site.done() == ["hold"]


@every_kind
async def test_many_callers_each_get_their_own_answer(site):
    barcodes = [site.library.add_item(f"32{number:03}").barcode for number in range(40)]
    answers = await asyncio.gather(
        *(site.ils.place_hold(Call(), evolve(HOLD, item=barcode)) for barcode in barcodes)
    )
    assert [answer.fields["AB"] for answer in answers] == barcodes
    assert sorted(entry.item for entry in site.library.ledger[2:]) == barcodes
    assert site.ils.health().open <= site.ils.settings.connections * len(site.servers)


@every_kind
async def test_close_lets_a_write_in_flight_finish(site):
    site.misbehave(gate := Gate())
    placing = asyncio.create_task(site.ils.place_hold(Call(), HOLD))
    await gate.reached()
    closing = asyncio.create_task(site.ils.close())
    await asyncio.sleep(0)
    gate.open()
    await closing
    assert (await placing).fields["AB"] == SHELVED
    assert site.ils.health().open == 0
