"""The HTTP plumbing that back ends share."""

import asyncio
import ssl
from contextlib import asynccontextmanager
from types import SimpleNamespace

import aiohttp
import pytest
import trustme

from gateway.ils.interface import Call, NotSent, Unknown
from gateway.ils.web.client import MAX_REPLY_BYTES, WebClient
from gateway.ils.web.login import LoginRefused
from gateway.ils.web.messages import Request
from gateway.ils.web.settings import WebSettings
from gateway.sandbox import DropAfter, DropBefore, Gate, Library, Reply, SandboxVoyager, once
from tests.support.backends import counting
from tests.support.waiting import until

READ = Request("GET", ("dbInfo",))


@pytest.fixture
async def server():
    async with SandboxVoyager(Library()) as server:
        yield server


@asynccontextmanager
async def client(server, **settings):
    web = WebClient(WebSettings(name="X", url=server.url, **settings))
    try:
        yield web
    finally:
        await web.close()


async def send(web, request=READ, call=None):
    call = call or Call()
    async with web.turn(call):
        return await web.send(call, request, lambda reply: reply.check() or reply.status)


@pytest.mark.parametrize("method", ["PUT", "DELETE"])
async def test_a_write_goes_out_once_where_plain_aiohttp_sends_it_twice(server, method):
    def sent():
        return sum(request.method == method for request in server.requests)

    server.fault = once(DropAfter(), lambda request: request.method == method)
    async with aiohttp.ClientSession() as session:
        await (await session.get(f"{server.url}/dbInfo")).read()
        await session.request(method, f"{server.url}/x")
    assert sent() == 2

    server.requests.clear()
    server.fault = once(DropAfter(), lambda request: request.method == method)
    async with client(server) as web:
        await send(web)
        assert web.health().open == 1
        with pytest.raises(Unknown, match="connection was cut"):
            await send(web, Request(method, ("x",), writes=True))
    assert sent() == 1


async def test_a_read_may_be_resent(server):
    async with client(server) as web:
        await send(web)
        server.fault = once(DropBefore())
        assert await send(web) == 200


async def test_a_write_that_cannot_connect_is_never_announced(server):
    await server.stop()
    call, announced = counting()
    async with client(server) as web:
        with pytest.raises(NotSent, match="Connection refused"):
            await send(web, Request("PUT", ("x",), writes=True), call)
    assert (announced, call.exchanges) == ([], [])


async def test_redirects_are_not_followed(server):
    server.fault = once(Reply(307, headers={"Location": f"{server.url}/dbInfo"}))
    async with client(server) as web:
        with pytest.raises(Unknown, match="HTTP 307"):
            await send(web, Request("PUT", ("x",), writes=True))
    assert len(server.requests) == 1


async def test_a_reply_has_a_size_limit(server):
    server.fault = once(Reply(200, b" " * (MAX_REPLY_BYTES + 1)))
    async with client(server) as web:
        with pytest.raises(NotSent, match="longer than"):
            await send(web)
        assert await send(web) == 200


async def test_tls_is_verified(tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    server = SandboxVoyager(Library())
    await server.start(tls=context)
    try:
        async with client(server) as web:
            with pytest.raises(NotSent, match="certificate is not trusted"):
                await send(web)
        async with client(server, ca_file=tmp_path / "ca.pem") as web:
            assert await send(web) == 200
        async with client(server, ca_file=tmp_path / "absent.pem") as web:
            with pytest.raises(NotSent, match="ca_file"):
                await send(web)
    finally:
        await server.stop()


async def test_a_server_that_hangs_up_on_the_tls_handshake_is_named():
    async def hang_up(reader, writer):
        await reader.read(65536)
        writer.close()

    async with await asyncio.start_server(hang_up, "127.0.0.1", 0) as listener:
        address = f"127.0.0.1:{listener.sockets[0].getsockname()[1]}"
        async with client(SimpleNamespace(url=f"https://{address}")) as web:
            with pytest.raises(NotSent, match=f"{address}: no connection could be made$"):
                await send(web)


async def test_the_queue_is_bounded_and_a_person_goes_before_the_backlog(server):
    def ask(name, urgent=False):
        request = Request("GET", ("dbInfo",), {"n": name})
        return asyncio.create_task(send(web, request, Call(urgent=urgent)))

    server.fault = once(gate := Gate())
    async with client(server, connections=1, max_waiting=3) as web:
        tasks = [ask("first")]
        await gate.reached()
        tasks += [ask("job"), ask("job"), ask("person", urgent=True)]
        await until(lambda: web.health().waiting == 3)
        with pytest.raises(NotSent, match=r"^ILS Busy"):
            await send(web)
        closing = asyncio.create_task(web.close())
        gate.open()
        await closing
        assert [task.result() for task in tasks] == [200] * 4
    assert [request.query["n"] for request in server.requests] == ["first", "person", "job", "job"]


async def test_refused_logins_are_spaced_further_apart_until_one_works(server, monkeypatch):
    def refuse(reply):
        raise LoginRefused("Login Failed: wrong password")

    async def tried_at(seconds):
        tried = []
        for second in seconds:
            clock.monotonic, before = lambda second=second: second, len(server.requests)
            with pytest.raises(NotSent, match="Login Failed: wrong password"):
                await web.send(Call(), READ, refuse)
            tried += [second] * (len(server.requests) - before)
        return tried

    monkeypatch.setattr("gateway.ils.web.login.time", clock := SimpleNamespace())
    async with client(server) as web:
        assert await tried_at(range(200)) == [0, 1, 3, 7, 15, 31, 63, 123, 183]
        clock.monotonic = lambda: 300
        assert await send(web) == 200
        assert await tried_at(range(300, 303)) == [300, 301]


@asynccontextmanager
async def tunnel(answer):
    """A proxy that takes CONNECT. Yields its URL, and the requests that it has had."""
    asked = []

    async def pipe(reader, writer):
        while data := await reader.read(65536):
            writer.write(data)
        writer.close()

    async def serve(reader, writer):
        asked.append(head := (await reader.readuntil(b"\r\n\r\n")).decode())
        writer.write(f"HTTP/1.1 {answer} -\r\n\r\n".encode())
        if answer == 200:
            port = int(head.split()[1].rpartition(":")[2])
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
            await asyncio.gather(pipe(reader, far_writer), pipe(far_reader, writer))
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as proxy:
        yield f"http://me:hush@127.0.0.1:{proxy.sockets[0].getsockname()[1]}", asked


async def test_a_proxy_carries_tls_and_its_refusal_is_not_the_ils_s(server, tmp_path):
    write = Request("PUT", ("x",), writes=True)
    async with tunnel(407) as (proxy, _), client(server, proxy=proxy) as web:
        with pytest.raises(NotSent, match="proxy refused our login"):
            await send(web, write)

    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(ca_file := tmp_path / "ca.pem")
    await server.stop()
    await server.start(tls=context)
    async with tunnel(200) as (proxy, asked), client(server, proxy=proxy, ca_file=ca_file) as web:
        assert await send(web) == 200
    assert asked[0].startswith("CONNECT") and "Proxy-Authorization: Basic bWU6aHVzaA==" in asked[0]
    assert "Proxy-Authorization" not in server.requests[0].headers

    call, announced = counting()
    async with tunnel(502) as (proxy, _), client(server, proxy=proxy) as web:
        with pytest.raises(NotSent, match=r"proxy would not connect us \(HTTP 502\)"):
            await send(web, write, call)
    async with client(server, proxy=proxy) as web:
        with pytest.raises(NotSent, match=r"the proxy 127\.0\.0\.1") as caught:
            await send(web, write, call)
    assert announced == [] and "hush" not in str(caught.value)
