"""SIGHUP, sent to the real process."""

import asyncio
import itertools
import signal
import ssl
from contextlib import asynccontextmanager

import pytest
import trustme

from gateway.sandbox import Gate, SandboxCentral, once
from tests.support.kiosk import Kiosk
from tests.support.site import API_KEY, ITEM, PATRON, STAFF
from tests.support.waiting import until

pytestmark = pytest.mark.one_store

FAILED = "reload failed; keeping the old settings"


async def hang_up(site):
    """Returns the log's line about the reload."""
    offset = site.served.log_path.stat().st_size
    site.served.process.send_signal(signal.SIGHUP)
    events = site.served.events
    return (await until(lambda: events("reloaded", offset) + events(FAILED, offset)))[0]


async def reload(site):
    site.write_config()
    assert "error" not in await hang_up(site)


@asynccontextmanager
async def traffic(*calls):
    """Repeat the calls from before the block until after it. One that fails fails the test."""
    counts, running = [0] * len(calls), True

    async def repeat(number):
        while running:
            await calls[number]()
            counts[number] += 1

    async def a_few_more():
        before = list(counts)
        await until(lambda: all(now > then + 2 for now, then in zip(counts, before, strict=True)))

    async with asyncio.TaskGroup() as group:
        for number in range(len(calls)):
            group.create_task(repeat(number))
        await a_few_more()
        yield
        await a_few_more()
        running = False


async def test_new_secrets_take_effect_and_no_request_is_dropped(unstarted):
    site = unstarted
    key_file = site.folder / "api-key"
    key_file.write_text("old-api-key-0123456789\n")
    site.settings["scsb"]["api_keys"].append({"file": "api-key"})
    accounts = site.settings["selfcheck"]["accounts"]
    accounts["leaving"] = {"password": "leaving-password", "ils": "PUL"}
    site.library.invent = True
    await site.start(process=True)
    kiosk, barcodes = await site.kiosk(), map(str, itertools.count(40000))

    async def hold():
        answer = await site.scsb("holdItem", next(barcodes))
        assert answer["success"], answer

    async def patron():
        assert "|BLY|" in await kiosk.patron("21002")

    async def scsb_status(key):
        path = "/requestItem/itemInformation"
        return (await site.http("POST", path, json={}, headers={"api_key": key})).status

    async def staff_status(headers):
        return (await site.http("GET", "/staff/api/transactions", headers=headers)).status

    async def login(user, password):
        return await (await site.kiosk(login=False)).ask(f"9300CN{user}|CO{password}|")

    assert await scsb_status("old-api-key-0123456789") == 200
    assert (await site.send("localhold")).status == 200
    async with traffic(hold, hold, patron):
        key_file.write_text("new-api-key-0123456789\n")
        site.settings["staff"]["tokens"]["desk"] = "new-desk-token-0123456789"
        site.lakes["secret"] = "new-central-secret-0123456789"
        site.ils.accounts["second"] = "new-ils-password"
        site.pul |= {"user": "second", "password": "new-ils-password"}
        accounts["joining"] = accounts.pop("leaving") | {"password": "joining-password"}
        await reload(site)

    assert await scsb_status("old-api-key-0123456789") == 401
    assert await scsb_status("new-api-key-0123456789") == 200
    assert await staff_status(STAFF) == 401
    assert await staff_status({"Authorization": "Bearer new-desk-token-0123456789"}) == 200
    assert await login("leaving", "leaving-password") == "940"
    assert await login("joining", "joining-password") == "941"

    assert (await site.send("localhold", "t2")).status == 401  # even with the token it had
    renewed = await site.run(SandboxCentral(secret=site.lakes["secret"], gateway_url=site.url))
    assert (await renewed.send("localhold", "t2", site.body("localhold", "t2"))).status == 200

    del site.ils.accounts["gateway"]
    site.ils.drop_connections()

    async def reaches_the_ils():
        return (await site.scsb("itemInformation"))["success"]

    await until(reaches_the_ils)
    held = [item for _, item in site.holds() if item != ITEM]
    assert sorted(held) == list(map(str, range(40000, int(next(barcodes)))))
    assert "new-" not in site.served.log_path.read_text()


async def test_a_write_at_the_ils_outlives_the_reload_of_its_connection(unstarted):
    unstarted.pul["timeout"] = 60  # the write waits for the whole reload
    site, gate = await unstarted.start(process=True), Gate()
    site.ils.fault = once(gate, lambda request: request.command == "15")
    hold = asyncio.create_task(site.scsb("holdItem"))
    await gate.reached()
    site.pul["password"] = site.ils.accounts["gateway"] = "new-ils-password"
    await reload(site)
    gate.open()
    assert ((await hold)["success"], site.holds()) == (True, [(PATRON, ITEM)])


async def test_new_certificates_serve_new_callers_and_old_connections_go_on(unstarted):
    site = unstarted

    def issue():
        """Write a new authority's certificate. Returns a context that trusts only that."""
        authority, trust = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        certificate = authority.issue_cert("127.0.0.1")
        certificate.cert_chain_pems[0].write_to_path(site.folder / "cert.pem")
        certificate.private_key_pem.write_to_path(site.folder / "key.pem")
        authority.configure_trust(trust)
        return trust

    async def both_answer(trust):
        assert (await site.http("GET", "/healthz", ssl=trust)).status == 200
        return await site.kiosk(ssl=trust)

    old = issue()
    for table in ("http", "selfcheck"):
        site.settings[table] |= {"tls_certificate": "cert.pem", "tls_key": "key.pem"}
    await site.start(process=True)
    site.url = site.url.replace("http:", "https:")
    kiosk = await both_answer(old)

    async def kept_alive():
        assert (await site.http("GET", "/healthz", ssl=old)).status == 200
        assert "|BLY|" in await kiosk.patron(PATRON)

    async with traffic(kept_alive):
        new = issue()
        await reload(site)
    await both_answer(new)
    for port in site.ports.values():
        with pytest.raises(ssl.SSLCertVerificationError):
            await Kiosk.connect(port, ssl=old)

    trustme.CA().private_key_pem.write_to_path(site.folder / "key.pem")  # half a renewal
    assert "matching PEM pair" in (await hang_up(site))["error"]
    for port in site.ports.values():
        (await Kiosk.connect(port, ssl=new)).close()


async def test_a_system_that_is_removed_leaves_the_metrics(unstarted):
    site = await unstarted.start(process=True)
    assert '"central:lakes"' in (await site.http("GET", "/metrics")).text
    del site.settings["central"]
    await reload(site)
    assert "lakes" not in (await site.http("GET", "/metrics")).text


async def test_a_bad_file_keeps_the_old_settings_and_logs_why(unstarted):
    site = await unstarted.start(process=True)
    good = site.config_path.read_text().replace(API_KEY, "new-api-key-0123456789")
    for text, why in (
        (good + "[", "not valid TOML"),
        (good + "x = " + "[" * 5000, "recursion"),
        (good.replace("checksums", "cheksums"), 'did you mean "checksums"'),
        (good.replace("ils-password", "CHANGE-ME"), "ils.PUL.password"),
        (good.replace('"ils-password"', '{ file = "absent" }'), "cannot read"),
        (good.replace("gateway.db", "other.db"), "storage.url needs a restart"),
        (good.replace("127.0.0.1:0", "localhost:0", 1), "http.listen needs a restart"),
    ):
        site.config_path.write_text(text)
        event = await hang_up(site)
        assert (event["event"], event["level"]) == (FAILED, "error")
        assert why in event["error"]
        assert (await site.scsb("itemInformation"))["success"]
