import asyncio
import socket
import ssl
from contextlib import suppress

import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from pysip2.codec import decode_message

import sip2
from tests.sip2.peers import SAMPLES, D, summed, until

KIOSK1 = sip2.Account("kiosk1", "s3cret")
LOGIN = b"9300CNkiosk1|COs3cret|CPMAIN|\r"
CHECKIN = b"09N" + D + D + b"AP|AOM|AB31|AC|"


class Site:
    """A server whose handler counts its calls, and plain sockets to it."""

    def __init__(self):
        self.calls = []
        self.gate = asyncio.Event()
        self.gate.set()
        self.server = sip2.Server([KIOSK1], self.handle)
        self.writers = []

    async def handle(self, session, request):
        self.calls.append((session.account and session.account.name, request.command))
        session.state["count"] = session.state.get("count", 0) + 1
        await self.gate.wait()
        if request.get("AB") == "crash":
            raise RuntimeError("a bug")
        return sip2.refusal(request, f"Café {session.state['count']}")

    async def dial(self, login=LOGIN, port=None, **options):
        reader, writer = await asyncio.open_connection("127.0.0.1", port or self.port, **options)
        self.writers.append(writer)
        kiosk = Kiosk(reader, writer)
        if login:
            assert await kiosk.ask(login) == b"941\r"
        return kiosk


class Kiosk:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    async def ask(self, data=b"", end=b"\r"):
        self.writer.write(data)
        return await asyncio.wait_for(self.reader.readuntil(end), 20)

    async def rest(self):
        """What comes before the server closes."""
        with suppress(ConnectionError):
            return await asyncio.wait_for(self.reader.read(), 20)
        return b""


@pytest.fixture
async def site():
    site = Site()
    async with site.server:
        site.port = await site.server.listen("127.0.0.1", 0)
        yield site
        site.gate.set()
        for writer in site.writers:
            writer.transport.abort()


async def test_every_sample_gets_an_answer_that_pysip2_accepts(site):
    kiosk = await site.dial()
    for sample in SAMPLES:
        if sample["kind"] == "empty" or sample["command"] in ("96", "97"):
            continue
        frame = await kiosk.ask(sample["frame"])
        reply = decode_message(frame)
        if sample["command"] and int(sample["command"]) % 2 and "fields" in sample["expect"]:
            assert frame[:2] != b"96", sample["id"]
            assert reply.sequence_number == sample["expect"]["sequence"]
            assert bool(reply.checksum) == (sample["expect"]["checksum"] != "none")
        else:
            assert frame[:2] == b"96", sample["id"]


async def test_only_99_reaches_the_handler_before_a_login(site):
    kiosk = await site.dial(login=None)
    assert (await kiosk.ask(b"9900802.00\r"))[:2] == b"98"
    assert b"not logged in" in await kiosk.ask(CHECKIN + b"\r")
    assert await kiosk.ask(b"9300CNkiosk1|COwrong|\r") == b"940\r"
    assert await kiosk.ask(summed(LOGIN[:-1], 3)) == summed(b"941", 3)
    assert site.server.sessions[0].location == "MAIN"
    assert b"Caf\x82 1" in await kiosk.ask(CHECKIN + b"\r")
    assert site.calls == [(None, "99"), ("kiosk1", "09")]


@pytest.mark.parametrize(
    ("encoding", "delimiter", "end", "password"),
    [("utf-8", "^", "\n", "p|é"), ("cp1251", "~", "\r\n", "пароль"), ("cp850", "|", "\r", "p^é")],
)
async def test_each_account_has_its_own_way_of_writing(site, encoding, delimiter, end, password):
    codec = sip2.Codec(encoding, delimiter, end)
    site.server.set_accounts([KIOSK1, sip2.Account("k2", password, codec=codec)])
    kiosk = await site.dial(login=None)
    login = f"9300CNk2{delimiter}CO{password}{delimiter}{end}".encode(encoding)
    assert await kiosk.ask(login, end.encode()) == b"941" + end.encode()
    reply = await kiosk.ask(CHECKIN.replace(b"|", delimiter.encode()) + end.encode(), end.encode())
    cafe = "Cafe" if encoding == "cp1251" else "Café"
    assert reply.decode(encoding).endswith(f"AB31|AQ|AF{cafe} 1|{end}".replace("|", delimiter))


@pytest.mark.parametrize("end", [b"\r", b"\r\n", b"\n", b"\r\0"])
async def test_telnet_style_login(site, end):
    site.server.set_accounts([sip2.Account("9301", "!99 pw")])
    kiosk = await site.dial(login=None)
    assert await kiosk.ask(b"\xff\xfb\x019301" + end, b": ") == b"password: "
    assert await kiosk.ask(b"wrong" + end, b": ") == b"Invalid login\r\nlogin: "
    await kiosk.ask(b"9301" + end, b": ")
    assert (await kiosk.ask(b"!99 pw" + end, b"\n")).startswith(b"Login OK.")
    await kiosk.ask(CHECKIN + b"\r")
    assert site.calls == [("9301", "09")]


async def test_a_silent_client_is_prompted_if_the_server_is_set_to(site):
    site.server.prompt_after = 0.01
    kiosk = await site.dial(login=None)
    assert await kiosk.ask(end=b": ") == b"login: "
    assert await kiosk.ask(LOGIN) == b"941\r"
    peer = sip2.Peer(
        host="127.0.0.1", port=site.port, user="kiosk1", password="s3cret", login="telnet"
    )
    async with await sip2.connect(peer):
        assert site.calls == [("kiosk1", "99")]


async def test_resends_and_damaged_frames(site):
    kiosk = await site.dial()
    first = await kiosk.ask(summed(CHECKIN, 1))
    assert await kiosk.ask(b"97AZFEF5\r") == first
    assert await kiosk.ask(CHECKIN + b"AY2AZ0000\r") == b"96AZFEF6\r"
    assert await kiosk.ask(b"97AZFEF5\r") == b"96AZFEF6\r"
    assert await kiosk.ask(b"77ABX1|\r") == b"96\r"
    assert await kiosk.ask(summed(CHECKIN, 1)) == first
    assert len(site.calls) == 1
    # The same sequence number and checksum, but another book.
    assert b"AB13|" in await kiosk.ask(summed(CHECKIN.replace(b"AB31", b"AB13"), 1))


async def test_a_frame_repeated_while_in_progress_runs_once(site):
    kiosk = await site.dial()
    site.gate.clear()
    kiosk.writer.write(summed(CHECKIN, 1) * 2)
    await until(lambda: site.calls)
    site.gate.set()
    assert await kiosk.ask() == await kiosk.ask()
    assert len(site.calls) == 1


async def test_a_failing_handler_gives_a_refusal(site, caplog):
    kiosk = await site.dial()
    reply = decode_message(await kiosk.ask(summed(CHECKIN.replace(b"AB31", b"ABcrash"), 5)))
    assert (reply.message.ok, reply.sequence_number) == ("0", 5)
    assert "a bug" in caplog.text
    assert b"AB31" in await kiosk.ask(CHECKIN + b"\r")


async def test_a_client_that_shuts_its_side_still_gets_its_replies(site):
    kiosk = await site.dial(login=None)
    kiosk.writer.write(LOGIN + CHECKIN + b"\r")
    kiosk.writer.write_eof()
    assert (await kiosk.rest()).startswith(b"941\r100")


async def test_failed_logins_are_limited_also_across_connections(site, caplog):
    site.server.limits = sip2.Limits(failed_logins_per_minute=3)
    site.server.set_accounts([KIOSK1, sip2.Account("k2", "pw")])
    kiosk = await site.dial(login=None)
    kiosk.writer.write(b"9300CNkiosk1|COguess|\r" * 5)
    assert await kiosk.rest() == b"940\r" * 3
    assert await (await site.dial(login=None)).ask(LOGIN) == b"940\r"
    await site.dial(b"9300CNk2|COpw|\r")
    assert "guess" not in caplog.text and "s3cret" not in caplog.text


@pytest.mark.parametrize("flood", [b"17" + b"x" * 9000, CHECKIN + b"\r" + b"97\r" * 20_000])
async def test_too_much_input_closes_the_connection(site, flood):
    kiosk = await site.dial()
    site.gate.clear()
    kiosk.writer.write(flood)
    assert await kiosk.rest() == b""


async def test_a_client_that_never_reads_is_cut_off(site):
    kiosk = await site.dial()
    await kiosk.ask(CHECKIN.replace(b"AB31", b"AB" + b"1" * 250) + b"\r")
    kiosk.writer.transport.pause_reading()

    def keep_asking():
        kiosk.writer.write(b"97\r" * 1000)
        return not site.server.sessions

    await until(keep_asking)


async def test_time_limits(site):
    site.server.limits = sip2.Limits(login_timeout=0.05)
    assert await (await site.dial(login=None)).rest() == b""
    site.server.limits = sip2.Limits(idle_timeout=0.05)
    assert await (await site.dial()).rest() == b""


async def test_connections_are_limited(site):
    site.server.limits = sip2.Limits(max_connections=1)
    first = await site.dial()
    assert await (await site.dial(login=None)).rest() == b""
    first.writer.close()
    await until(lambda: not site.server.sessions)
    await site.dial()


async def test_accounts_can_change(site):
    site.server.set_accounts([KIOSK1, sip2.Account("k2", "pw")])
    removed, kept = await site.dial(), await site.dial(b"9300CNk2|COpw|\r")
    site.server.set_accounts([sip2.Account("k2", "pw", codec=sip2.Codec("utf-8"))])
    with pytest.raises(ValueError, match="two accounts are named 'kiosk1'"):
        site.server.set_accounts([KIOSK1, KIOSK1])
    assert await removed.rest() == b""
    assert "Café".encode() in await kept.ask(CHECKIN + b"\r")


async def test_stopping_finishes_requests_in_flight(site):
    busy, idle = await site.dial(), await site.dial()
    site.gate.clear()
    busy.writer.write(CHECKIN + b"\r")
    await until(lambda: site.calls)
    closing = asyncio.create_task(site.server.close())
    assert await idle.rest() == b""
    site.gate.set()
    assert (await busy.rest()).startswith(b"100")
    await closing
    with pytest.raises(ConnectionRefusedError):
        await site.dial()


async def test_stopping_does_not_wait_for_ever(site):
    kiosk = await site.dial()
    site.gate.clear()
    kiosk.writer.write(CHECKIN + b"\r")
    await until(lambda: site.calls)
    await site.server.close(timeout=0.01)
    assert await kiosk.rest() == b""


async def test_the_log_says_why_a_client_gets_nowhere(site, caplog):
    site.server.set_accounts([KIOSK1, sip2.Account("k2", "pw", require_tls=True)])
    for login, why in (
        (b"9300CNkiosk1|COguess|", "wrong password for kiosk1"),
        (b"9300CNkiosk1^COguess^", "no account has that name, with that delimiter"),
        (b"9300CNk2|COpw|", "k2 must connect with TLS"),
    ):
        assert await (await site.dial(login=None)).ask(login + b"\r") == b"940\r"
        assert why in caplog.text
    kiosk = await site.dial()
    for _ in range(2):
        await kiosk.ask(CHECKIN + b"AY2AZ0000\r")
    assert caplog.text.count("kiosk1 at 127.0.0.1: answered 96, since the checksum of a 09") == 1
    assert "guess" not in caplog.text


async def test_tls_sends_its_chain_and_logs_a_failed_handshake(site, tmp_path, caplog):
    root, context = trustme.CA(), ssl.create_default_context()
    root.configure_trust(context)
    issued = root.create_child_ca().issue_cert("127.0.0.1")
    issued.private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    port = await site.server.listen("127.0.0.1", 0, tls=sip2.ServerTls(tmp_path / "server.pem"))
    await site.dial(port=port, ssl=context)
    (await site.dial(login=None, port=port)).writer.write(LOGIN)
    await until(lambda: "TLS failed" in caplog.text)
    assert "s3cret" not in caplog.text


def test_an_encrypted_key_is_refused_without_asking_the_terminal(tmp_path):
    issued = trustme.CA().issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(tmp_path / "server.pem")
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None)
    locked = serialization.BestAvailableEncryption(b"passphrase")
    for form in serialization.PrivateFormat.PKCS8, serialization.PrivateFormat.TraditionalOpenSSL:
        (tmp_path / "key").write_bytes(key.private_bytes(serialization.Encoding.PEM, form, locked))
        with pytest.raises(ValueError, match="holds an encrypted key"):
            sip2.ServerTls(tmp_path / "server.pem", tmp_path / "key")


@pytest.mark.filterwarnings("error::DeprecationWarning")
async def test_tls_on_an_adopted_socket_with_a_new_certificate(site, tmp_path):
    def issue():
        authority, context = trustme.CA(), ssl.create_default_context()
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
        authority.configure_trust(context)
        return context

    pem = tmp_path / "server.pem"
    old = issue()
    tls = sip2.ServerTls(pem)
    with socket.socket() as sock:
        sock.bind(("127.0.0.1", 0))
        port = site.server.adopt(sock, tls=tls)
    site.server.set_accounts([sip2.Account("kiosk1", "s3cret", require_tls=True)])
    assert await (await site.dial(login=None)).ask(LOGIN) == b"940\r"
    first = await site.dial(port=port, ssl=old)

    new = issue()
    trustme.CA().private_key_pem.write_to_path(tmp_path / "other.key")
    with pytest.raises(ValueError, match=r"other\.key"):
        tls.load(pem, tmp_path / "other.key")
    await site.dial(port=port, ssl=old)
    tls.load(pem)
    await site.dial(port=port, ssl=new)
    assert b"AB31" in await first.ask(CHECKIN + b"\r")


async def test_a_frame_is_replayed_only_if_numbered_and_only_briefly(site):
    kiosk = await site.dial()
    for frame in (CHECKIN + b"\r", summed(CHECKIN)):
        assert await kiosk.ask(frame) != await kiosk.ask(frame)
    site.server.limits = sip2.Limits(replay_window=0)
    assert await kiosk.ask(summed(CHECKIN, 1)) != await kiosk.ask(summed(CHECKIN, 1))
