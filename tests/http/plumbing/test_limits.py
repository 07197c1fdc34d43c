"""Past a limit, the listener refuses quickly and goes on serving."""

import asyncio

import pytest

from tests.support.site import API_KEY, STAFF

pytestmark = pytest.mark.one_store

HEAD = f"POST /requestItem/holdItem HTTP/1.1\r\nHost: x\r\napi_key: {API_KEY}\r\n".encode()


async def raw(site, data):
    reader, writer = await asyncio.open_connection("127.0.0.1", site.ports["http"])
    try:
        writer.write(data)
        return await asyncio.wait_for(reader.readline(), 20)
    finally:
        writer.close()


async def test_a_large_body_is_refused_without_waiting_for_it(site):
    assert b" 413 " in await raw(site, HEAD + b"Content-Length: 999999999\r\n\r\n{")
    chunk = b"10000\r\n" + b" " * 0x10000 + b"\r\n"
    assert b" 413 " in await raw(site, HEAD + b"Transfer-Encoding: chunked\r\n\r\n" + chunk * 5)


async def test_bytes_that_are_not_text_in_a_url(site):
    token = f"Authorization: {STAFF['Authorization']}".encode()
    for target in (b"?q=%00", b"?q=\xff", b"/lakes/a%00", b"/lakes/\xed\xa0\x80"):
        request = b"GET /staff/api/transactions%s HTTP/1.1\r\nHost: x\r\n%s\r\n\r\n"
        assert b" 400 " in await raw(site, request % (target, token)), target
    assert await site.transactions(q="\ufffd") == []


async def test_an_idle_connection_is_closed(unstarted):
    unstarted.settings["http"]["idle_timeout"] = 0.1
    assert await raw(await unstarted.start(), b"GET /healthz HT") == b""


async def test_connections_past_the_limit_are_turned_away(unstarted):
    unstarted.settings["http"]["max_connections"] = 1
    site = await unstarted.start()
    assert (await site.http("GET", "/healthz")).status == 200  # and stays connected
    assert b" 503 " in await raw(site, b"")
    assert (await site.http("GET", "/healthz")).status == 200


async def test_failed_logins_lock_one_protocol_for_that_address(unstarted):
    unstarted.settings["http"]["failed_logins_per_minute"] = 3
    site = await unstarted.start()
    statuses = [
        (await site.http("POST", "/requestItem/holdItem", headers={"api_key": key})).status
        for key in (API_KEY, "a", "b", "c", "d", API_KEY)
    ]
    assert statuses == [200, 401, 401, 401, 429, 429]
    assert await site.transactions() == []


async def test_no_table_no_feature(unstarted):
    for table in ("scsb", "central", "staff", "vxws", "selfcheck"):
        del unstarted.settings[table]
    site = await unstarted.start()
    assert list(site.ports) == ["http"]
    for method, path in [
        ("POST", "/requestItem/holdItem"),
        ("POST", "/innreach/v2/oauth2/token"),
        ("GET", "/staff/api/transactions"),
        ("GET", "/vxws/record/1/items/1/hold"),
    ]:
        assert (await site.http(method, path)).status == 404
