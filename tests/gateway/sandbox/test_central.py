import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from gateway.sandbox import DropAfter, DropBefore, Reply, SandboxCentral, once

GRANT = {"grant_type": "client_credentials", "scope": "innreach_tp"}


@pytest.fixture
async def central():
    async with SandboxCentral() as central:
        yield central


@pytest.fixture
async def post(central):
    async with aiohttp.ClientSession(central.url) as session:
        basic = {"Authorization": "Basic b3VyLWtleTpvdXItc2VjcmV0"}
        granted = await session.post("/auth/v1/oauth2/token", data=GRANT, headers=basic)
        headers = {
            "Authorization": f"Bearer {(await granted.json())['access_token']}",
            "X-From-Code": "elmwd",
            "X-To-Code": "lakes",
        }

        async def post(name, body=None):
            url = f"/innreach/v2/circ/{name}/t1/lakes"
            async with session.post(url, json=body, headers=headers) as response:
                return response.status, await response.json(content_type=None), response.headers

        yield post


async def test_records_valid_calls_in_order(central, post):
    assert (await post("itemshipped"))[0] == 400
    assert (await post("itemshipped", {"itemBarcode": "31"}))[1]["status"] == "ok"
    await post("finalcheckin")
    central.tokens.revoke()
    assert (await post("finalcheckin"))[0] == 401
    assert central.names("t1") == ["itemshipped", "finalcheckin"]
    assert central.calls[0].body == {"itemBarcode": "31"}


async def test_scripted_answers_are_attempts_but_not_calls(central, post):
    central.fault = once(Reply(502))
    assert (await post("intransit"))[0] == 502
    central.fault = once(central.failed("No"))
    assert (await post("intransit"))[1]["status"] == "failed"
    central.fault = once(central.out_of_sequence())
    assert (await post("intransit"))[2]["X-IR-Allowed-Circulation"] == "[ITEM RECEIVED]"
    assert (len(central.attempts), central.calls) == (3, [])


@pytest.mark.parametrize(("fault", "recorded"), [(DropBefore(), 0), (DropAfter(), 1)])
async def test_drops(central, post, fault, recorded):
    central.fault = once(fault)
    with pytest.raises(aiohttp.ClientConnectionError):
        await post("intransit")
    assert len(central.calls) == recorded


async def test_send_signs_in_renews_and_picks_the_method(central):
    seen = []

    async def gateway(request):
        seen.append(f"{request.method} {request.path.removeprefix('/innreach/v2/')}")
        if request.path.endswith("token"):
            assert dict(request.query) == GRANT
            return web.json_response({"access_token": f"t{len(seen)}"})
        status = 401 if request.headers["Authorization"] == "Bearer t1" else 200
        return web.json_response([request.headers["X-From-Code"]], status=status)

    app = web.Application()
    app.router.add_route("*", "/{path:.*}", gateway)
    async with TestServer(app) as server:
        central.gateway_url = f"http://127.0.0.1:{server.port}"
        assert await central.send("localhold", "7", {}) == (200, ["lakes"])
        await central.send("verifypatron", None, {})
    assert seen == ["POST oauth2/token", "PUT circ/localhold/7/lakes"] * 2 + [
        "POST circ/verifypatron"
    ]
