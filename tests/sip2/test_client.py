import asyncio
import re
import socket
import ssl
import subprocess
import sys
from pathlib import Path

import pysip2
import pytest
import trustme

import sip2
from tests.sip2.peers import HANG_UP, STATUS, D, ScriptedServer, closed_port, summed, until

HOLD = sip2.Hold(hold_mode="+", transaction_date=D.decode(), patron_id="21", item_id="31")
HELD = b"161N" + D + b"AOM|AA21|AB31|"
DAMAGED = HELD + b"AY2AZ0000\r"  # 93 and 99 take the sequence numbers 0 and 1


def peer(port, **settings):
    settings = {"host": "127.0.0.1", "user": "gate", "password": "s3cret"} | settings
    return sip2.Peer(port=port, **settings)


async def test_logs_in_asks_for_status_and_numbers_its_requests():
    async with ScriptedServer(then=HELD + b"\r\n") as ils:
        to = peer(ils.port, host="localhost", location="MAIN", checksums=True)
        async with await sip2.connect(to) as connection:
            exchanges = [await connection.exchange(HOLD) for _ in range(9)]
            assert connection.status.supports("15")
            assert connection._link.tcp.getTcpNoDelay()
    assert ils.got(b"93", b"99") == [
        summed(b"9300CNgate|COs3cret|CPMAIN|", 0),
        summed(b"9900802.00", 1),
    ]
    sent = [summed(b"15+" + D + b"AO|AA21|AB31|", n % 10) for n in range(2, 11)]
    assert ils.got(b"15") == sent == [exchange.sent for exchange in exchanges]
    assert all(exchange.reply.ok and HELD in exchange.received for exchange in exchanges)


async def test_places_a_hold_on_pysip2s_server():
    app = pysip2.SIP2Server(institution_id="M", error_detection="required", login_required=True)

    @app.route(pysip2.LOGIN)
    async def login(request, context):
        return pysip2.LoginResponse(ok="1" if request.login_password == "s3cret" else "0")

    @app.route(pysip2.HOLD)
    async def hold(request, context):
        return pysip2.HoldResponse(
            ok="1",
            available="N",
            transaction_date=request.transaction_date,
            institution_id="M",
            patron_identifier=request.patron_identifier,
            title_identifier=f"Café {request.item_identifier}",
        )

    async with app.start() as port, await sip2.connect(peer(port, checksums=True)) as connection:
        reply = await connection.request(HOLD)
    assert (reply.ok, reply.title, reply.checksum) == (True, "Café 31", "ok")


@pytest.mark.parametrize(
    ("script", "commands"),
    [
        pytest.param([b"96AZFEF6\r", summed(HELD, 2)], [b"15", b"15"], id="96"),
        pytest.param([DAMAGED, summed(HELD, 2)], [b"15", b"97"], id="bad checksum"),
        pytest.param([DAMAGED, summed(HELD, 0)], [b"15", b"97"], id="repeat relabelled AY0"),
        pytest.param([summed(b"160N" + D, 0) + summed(HELD, 2)], [b"15"], id="stale reply"),
        pytest.param([STATUS + b"\r\r" + summed(HELD, 2)], [b"15"], id="stray 98"),
    ],
)
async def test_recovers(script, commands):
    async with ScriptedServer(*script) as ils:
        async with await sip2.connect(peer(ils.port, checksums=True)) as connection:
            assert (await connection.request(HOLD)).ok
        assert [frame[:2] for frame in ils.got(b"15", b"97")] == commands
        assert len(set(ils.got(b"15"))) == 1


@pytest.mark.parametrize(
    ("script", "error"),
    [
        pytest.param([None], sip2.ReplyTimeoutError, id="silence"),
        pytest.param([STATUS + b"\r"], sip2.ReplyTimeoutError, id="only a 98"),
        pytest.param([HANG_UP], sip2.ConnectionLostError, id="cut"),
        pytest.param([b"Request failed\r"], sip2.BadReplyError, id="not SIP2"),
        pytest.param([b"941\r"], sip2.BadReplyError, id="wrong reply"),
        pytest.param([b"1" * 5000], sip2.BadReplyError, id="too long"),
        pytest.param([DAMAGED, b"96AZFEF6\r"], sip2.BadReplyError, id="96 to our 97"),
        pytest.param([DAMAGED] * 3, sip2.BadReplyError, id="always damaged"),
    ],
)
async def test_an_unknown_outcome_drops_the_connection_and_is_never_resent(script, error):
    async with ScriptedServer(*script) as ils:
        connection = await sip2.connect(peer(ils.port, checksums=True, max_reply=1000))
        with pytest.raises(error):
            await connection.request(HOLD, timeout=0.2 if error is sip2.ReplyTimeoutError else 10)
        with pytest.raises(sip2.ConnectError):
            await connection.request(HOLD)
        await until(lambda: not ils.open)
        assert len(ils.got(b"15")) == 1


async def test_endless_96_is_not_sent_and_keeps_the_connection():
    async with (
        ScriptedServer(then=b"96\r") as ils,
        await sip2.connect(peer(ils.port)) as connection,
    ):
        with pytest.raises(sip2.RejectedError):
            await connection.request(HOLD)
        assert len(ils.got(b"15")) == 3
        assert not connection.closed


async def test_cancelling_drops_the_connection():
    async with ScriptedServer() as ils:
        connection = await sip2.connect(peer(ils.port))
        task = asyncio.create_task(connection.request(HOLD))
        await until(lambda: ils.got(b"15"))
        with pytest.raises(RuntimeError, match="one request at a time"):
            await connection.request(HOLD)
        task.cancel()
        await until(lambda: not ils.open)
        assert connection.closed


@pytest.mark.parametrize("news", [b"", b"\n", HELD + b"\r", HELD])
async def test_a_close_or_stray_reply_that_the_loop_has_not_seen_yet_is_not_sent(news):
    async with ScriptedServer() as ils, await sip2.connect(peer(ils.port)) as connection:
        ils.writers[0].write(news)
        if not news.strip():
            ils.writers[0].get_extra_info("socket").shutdown(socket.SHUT_WR)
        with pytest.raises(sip2.ConnectError):
            await connection.request(HOLD)
    assert not ils.got(b"15")


async def test_failures_to_connect_name_their_cause():
    with pytest.raises(sip2.ConnectError, match="Connection refused"):
        await sip2.connect(peer(closed_port()))
    async with ScriptedServer() as ils:
        ils.fixed[b"93"] = b"940\r"
        with pytest.raises(sip2.LoginError, match="refused the login of 'gate'"):
            await sip2.connect(peer(ils.port))
        with pytest.raises(sip2.LoginError, match="delimiter"):
            await sip2.connect(peer(ils.port, password="a|b"))
        ils.fixed[b"93"] = None
        for timeout in 0.2, 2, 20:  # on a loaded machine, connecting alone may use it up
            with pytest.raises(sip2.ConnectError) as caught:
                await sip2.connect(peer(ils.port, timeout=timeout))
            if "connecting" not in str(caught.value):
                break
        caught.match("no answer within .* of logging in")
        await until(lambda: not ils.open)


def test_an_unknown_kind_of_login_is_named():
    with pytest.raises(ValueError, match="'raw'"):
        peer(6001, login="raw")


@pytest.mark.parametrize("password", ["s3cret", "wrong"])
async def test_telnet_style_login(password):
    heard = []

    async def serve(reader, writer):
        for prompt in b"Welcome\r\nlogin: ", b"password: ":
            writer.write(prompt)
            heard.append(await reader.readuntil(b"\r"))
        if heard[1] == b"s3cret\r":
            writer.write(b"Login OK.  Initiating SIP\r\nHave a nice day\r\n")
            heard.append(await reader.readuntil(b"\r"))
            writer.write(STATUS + b"\r\n")
        else:
            writer.write(b"Invalid login\r\n")
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        to = peer(server.sockets[0].getsockname()[1], login="telnet", password=password)
        if password == "wrong":
            with pytest.raises(sip2.LoginError):
                await sip2.connect(to)
        else:
            async with await sip2.connect(to) as connection:
                assert connection.status.online_status
            assert heard == [b"gate\r", b"s3cret\r", b"9900802.00\r"]


@pytest.mark.parametrize("fault", [None, "name", "authority"])
async def test_tls_is_verified_before_the_password_goes_out(tmp_path, fault):
    authority = trustme.CA()
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("other.test" if fault == "name" else "localhost").configure_cert(context)
    trusted = trustme.CA() if fault == "authority" else authority
    (tmp_path / "ca.pem").write_bytes(trustme.CA().cert_pem.bytes() + trusted.cert_pem.bytes())
    async with ScriptedServer(HELD + b"\r", ssl=context) as ils:
        to = peer(ils.port, host="localhost", tls=True, ca_file=tmp_path / "ca.pem")
        if fault:
            with pytest.raises(sip2.ConnectError, match="TLS failed"):
                await sip2.connect(to)
            assert not ils.frames
        else:
            async with await sip2.connect(to) as connection:
                assert (await connection.request(HOLD)).ok


EMBEDDED = """
import asyncio, sys, uvloop, sip2
from sip2.reactor import running_reactor

async def main():
    async def handler(session, request):
        return sip2.refusal(request, "hello")
    async with sip2.Server([], handler) as server:
        peer = sip2.Peer(host="localhost", port=await server.listen("127.0.0.1", 0))
        async with sip2.Pool(peer) as pool:
            print(*(await pool.ping()).screen_messages)
    return running_reactor()

asyncio.run(main())
uvloop.run(main())
assert "twisted.internet.reactor" not in sys.modules

from twisted.internet import asyncioreactor
loop = uvloop.new_event_loop()
asyncioreactor.install(loop)
from twisted.internet import reactor
assert loop.run_until_complete(main()) is reactor
assert asyncio.run(main()) is not reactor
"""


def test_runs_on_any_loop_with_or_without_an_installed_reactor():
    root = Path(sip2.__file__).parents[1]
    done = subprocess.run([sys.executable, "-c", EMBEDDED], capture_output=True, cwd=root)
    assert (done.stdout, done.stderr) == (b"hello\n" * 4, b"")


async def test_connect_is_a_context_manager_and_still_a_coroutine():
    async with ScriptedServer(then=HELD + b"\r") as ils:
        async with sip2.connect(peer(ils.port, institution="MAIN")) as connection:
            await connection.request(HOLD)
            await connection.request(HOLD.replace(institution_id="EAST"))
            assert connection.status.supports(sip2.Hold)
        assert connection.closed
        await (await asyncio.create_task(sip2.connect(peer(ils.port)))).close()
    assert [frame[21:27] for frame in ils.got(b"15")] == [b"AOMAIN", b"AOEAST"]


@pytest.mark.parametrize("institution", ["M", "", "Main (East)"])
@pytest.mark.parametrize("secret", ["Summer26!", "café", "a b ", "?!", "plain"])
async def test_no_value_is_harmed_by_a_server_that_strips_the_end_of_a_frame(secret, institution):
    asked = sip2.PatronInformation(patron_id="21", patron_password=secret)
    async with ScriptedServer(then=b"96\r") as ils:
        to = peer(ils.port, password=secret, institution=institution)
        async with sip2.connect(to) as connection:
            with pytest.raises(sip2.RejectedError):
                await connection.request(asked)
    login, question = (
        re.sub(rb"[^A-Za-z0-9]+\Z", b"", ils.got(command)[0]).decode("cp850")
        for command in (b"93", b"63")
    )
    assert login.split("|")[:2] == ["9300CNgate", f"CO{secret}"]
    fields = set(question[33:].split("|")) - {"ZZ"}
    assert fields == {f"AO{institution}", "AA21", f"AD{secret}"}


@pytest.mark.parametrize("reply", [b"96AZFEF6\r", HELD + b"AJCaf\xc3\xa9|AY2AZ0000\r"])
async def test_a_checksum_that_fails_on_other_letters_points_at_the_encoding(reply):
    async with (
        ScriptedServer(then=reply) as ils,
        sip2.connect(peer(ils.port, checksums=True)) as connection,
    ):
        with pytest.raises(sip2.Sip2Error, match="encoding may not be cp850"):
            await connection.request(HOLD.replace(title="Café"))
