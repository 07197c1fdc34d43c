"""D2IR's authentication, validation and verifypatron."""

import base64
import re
from datetime import UTC, date, datetime

import pytest

from gateway.innreach.verify import names_match
from gateway.sandbox import SandboxCentral
from tests.support.site import API_KEY, PATRON, STAFF_TOKEN

TOKEN = "/innreach/v2/oauth2/token"
GRANT = {"grant_type": "client_credentials", "scope": "innreach_tp"}
LOCALHOLD = "/innreach/v2/circ/localhold/t1/lakes"
one_store = pytest.mark.one_store


def basic(text="central-key:central-secret-0123456789"):
    return {"Authorization": "Basic " + base64.b64encode(text.encode()).decode()}


async def headers(site):
    token = (await site.http("POST", TOKEN, params=GRANT, headers=basic())).json["access_token"]
    return {"Authorization": f"Bearer {token}", "X-From-Code": "lakes"}


def verify(site, **fields):
    body = {"visiblePatronId": PATRON, "patronAgencyCode": "elmw2", "patronName": "Pat Sample"}
    return site.central.send("verifypatron", None, body | fields)


@one_store
async def test_the_token_endpoint(site):
    for where in ("params", "data"):
        grant = (await site.http("POST", TOKEN, headers=basic(), **{where: GRANT})).json
        assert grant | {"access_token": ""} == {
            "access_token": "",
            "token_type": "Bearer",
            "expires_in": 599,
        }
    for query, sent, status, error in [
        ({"grant_type": "client_credentials"}, basic(), 400, "invalid_request"),
        (GRANT | {"grant_type": "password"}, basic(), 400, "invalid_request"),
        (GRANT, {"Authorization": "Y2VudHJhbA=="}, 400, "invalid_request"),
        (GRANT, basic("a:b:c"), 400, "invalid_request"),
        (GRANT, {}, 401, "invalid_token"),
        (GRANT, {"Authorization": "Basic ***"}, 401, "invalid_token"),
        (GRANT, basic("central-key:wrong"), 401, "invalid_token"),
    ]:
        reply = await site.http("POST", TOKEN, params=query, headers=sent)
        assert (reply.status, reply.json["error"]) == (status, error), (query, sent)


@one_store
async def test_a_token_must_be_genuine_and_unexpired(site):
    good = await headers(site)
    name, expiry, signature = good["Authorization"].split(".")
    secret = "central-key:central-secret-0123456789"
    expired = site.daemon.gateway.signer.issue("d2ir", "lakes", secret, -5)
    for token in ("", f"{name}.{int(expiry) + 1}.{signature}", f"Bearer {expired}", "Bearer é.é.é"):
        reply = await site.http("PUT", LOCALHOLD, headers=good | {"Authorization": token})
        assert (reply.status, reply.json["error"]) == (401, "invalid_token")


async def test_no_credential_opens_another_s_routes_or_data(unstarted):
    hills = await unstarted.run(SandboxCentral("hills", key="k2", secret="another-secret"))
    unstarted.settings["central"]["hills"] = unstarted.lakes | {
        "key": "k2",
        "secret": "another-secret",
        "url": hills.url,
    }
    site = await unstarted.start()
    hills.gateway_url = site.url
    lakes, body = await headers(site), site.body("localhold", "t1")
    for path, sender in (("hills", "hills"), ("hills", "lakes"), ("lakes", "hills")):
        url = f"/innreach/v2/circ/localhold/t1/{path}"
        reply = await site.http("PUT", url, json=body, headers=lakes | {"X-From-Code": sender})
        assert reply.status == 400
    await site.d2ir("itemhold")
    assert (await hills.send("cancelrequest", "t1", site.body("cancelrequest", "t1"))).status == 400

    # The same tracking id at another central is another transaction, reported to that central.
    assert (await hills.send("itemhold", "t1", site.body("itemhold", "t1"))).status == 200
    await site.act("owningsitecancel", source="hills")
    assert (hills.names("t1"), site.told(), len(site.holds())) == (["owningsitecancel"], [], 1)

    token = lakes["Authorization"].removeprefix("Bearer ")
    for method, path, others in [
        ("PUT", LOCALHOLD, (API_KEY, STAFF_TOKEN, "central-secret-0123456789")),
        ("POST", "/requestItem/holdItem", (token, STAFF_TOKEN)),
        ("GET", "/staff/api/transactions", (token, API_KEY)),
    ]:
        for secret in others:
            sent = {"Authorization": f"Bearer {secret}", "api_key": secret, "X-From-Code": "lakes"}
            assert (await site.http(method, path, headers=sent)).status == 401


@one_store
async def test_every_violation_is_listed(site):
    wrong = {
        "transactionTime": None,
        "patronId": "UPPER",
        "itemId": "ok\n",
        "itemAgencyCode": "abc",
        "centralItemType": 256,
        "needBefore": True,
        "title": "é" * 129,
        "pickupLocation": "a:b",
    }
    answer = await site.send("localhold", **wrong)
    assert (answer.status, answer.json["status"]) == (400, "failed")
    assert answer.json["reason"] == "Argument validation failed"
    assert {e["name"]: e["rejectedValue"] for e in answer.json["errors"]} == wrong
    assert await site.transactions() == []


@one_store
async def test_values_at_their_limits_and_in_koha_s_spelling_are_taken(site):
    part = "é" * 256
    txn = await site.d2ir(
        "localhold",
        title="é" * 128,
        pickupLocation=f"a:{part}:{part}:{part}",
        centralItemType="255",
        callNumber="",
        somethingNew={"x": 1},
    )
    assert txn["details"]["centralItemType"] == 255
    assert txn["details"].keys().isdisjoint({"callNumber", "somethingNew"})
    for pickup in (f"a:b:{part}x", "a:b:c:d:e"):
        assert (await site.send("localhold", pickupLocation=pickup)).status == 400


@one_store
async def test_exact_calls_need_their_fields_and_the_others_only_what_we_act_on(site):
    await site.d2ir("patronhold")
    for fields in ({"reasonCode": 6}, {"reasonCode": None}, {"patronId": None}):
        assert (await site.send("cancelrequest", **fields)).status == 400
    assert (await site.send("recall")).json["errors"][0]["name"] == "dueDateTime"
    assert "type" in (await site.send("intransit")).json["reason"]
    assert "Unknown transaction" in (await site.send("cancelrequest", "t9")).json["reason"]
    assert (await site.central.send("itemshipped", "t1", {})).status == 200


@pytest.mark.parametrize(
    "value",
    [r'"a\u0000b"', r'"\ud800"', "1e999", "1" + "0" * 30, "NaN", "[" * 40 + "]" * 40, "[" * 9999],
    ids=lambda value: value[:10],
)
async def test_json_that_no_database_takes_is_a_400(site, value):
    body = str(site.body("localhold", "t1", patronName="VALUE", other="VALUE")).replace("'", '"')
    for known in (True, False):
        data = body.replace('"VALUE"', value, 1) if known else value.join(body.rsplit('"VALUE"', 1))
        reply = await site.http("PUT", LOCALHOLD, data=data, headers=await headers(site))
        assert (reply.status, reply.json["status"]) == (400, "failed")


async def test_a_tracking_id_stays_text_in_every_url(site):
    odd = "a/b?c=%41 é#"
    await site.central.send("itemhold", odd, site.body("itemhold", odd))
    (txn,) = await site.transactions(q=odd)
    assert txn["trackingId"] == odd
    await site.act("owningsitecancel", "a%2Fb%3Fc%3D%2541%20%C3%A9%23")
    assert site.told(odd) == ["owningsitecancel"]
    assert (await site.central.send("itemhold", "a\0", site.body("itemhold", odd))).status == 400


async def test_verifypatron_gives_a_permanent_opaque_id_that_leads_back(unstarted):
    unstarted.lakes["patron_types"] = {"ADULT": 5}
    unstarted.pul["ids_are_barcodes"] = False
    unstarted.library.patrons[PATRON].expires = date(2040, 1, 2)
    unstarted.library.checkout(PATRON, "31002")
    site = await unstarted.start()
    answer = (await verify(site, passcode="4821")).json
    patron_id = answer["patronInfo"].pop("patronId")
    assert re.fullmatch("[a-z0-9]{26}", patron_id)
    expiry = datetime.fromtimestamp(answer["patronInfo"].pop("patronExpireDate"), UTC)
    assert expiry.date() == date(2040, 1, 2)
    assert answer == {
        "status": "ok",
        "reason": "success",
        "errors": [],
        "requestAllowed": True,
        "patronInfo": {
            "patronAgencyCode": "elmw2",
            "centralPatronType": 5,
            "localLoans": 1,
            "nonLocalLoans": 0,
            "patronName": "Sample, Pat",
        },
    }
    await site.stop()
    await site.start()
    await site.d2ir("patronhold", patronId=patron_id)
    await site.act("receiveunshipped")
    await site.act("checkout")
    info = (await verify(site)).json["patronInfo"]
    assert (info["patronId"], info["localLoans"], info["nonLocalLoans"]) == (patron_id, 1, 1)


@one_store
async def test_verifypatron_s_refusals(site):
    async def verdict(**fields):
        answer = await verify(site, **fields)
        assert (answer.json["requestAllowed"], "patronInfo" in answer.json) == (False, False)
        return answer.status, answer.json["status"]

    assert await verdict(visiblePatronId="29999") == (200, "failed")
    assert await verdict(visiblePatronId="21001|AD") == (200, "failed")
    assert await verdict(passcode="0000") == (200, "failed")
    assert await verdict(patronName="Other, Pat") == (200, "failed")
    site.library.patrons[PATRON].blocked = True
    assert await verdict() == (200, "ok")
    site.library.patrons[PATRON].expires = date(2020, 1, 1)
    assert await verdict() == (200, "failed")
    await site.ils.stop()
    assert await verdict() == (503, "failed")


@pytest.mark.parametrize(
    ("given", "known", "match"),
    [
        ("Sample, Pat", "Pat Sample", True),
        ("SAMPLE PAT", "Sample, Pat Q.", True),
        ("Pat Quinn Sample", "Sample, Pat Q.", True),
        ("sample", "Sample, Pat", True),
        ("Zoe Muller-O'Test", "Müller O’Test, Zoë", True),
        ("Bjorn Laka", "Łąka, Bjørn", True),
        ("Cruz", "de la Cruz, Maria", True),
        ("Maria de la Cruz", "de la Cruz, Maria", True),
        ("Garcia", "García Márquez, Ana", True),
        ("Le", "Le, Anh", True),
        ("Sample", "Pat Sample Jr.", True),
        ("de", "de la Cruz, Maria", False),
        ("Maria de la", "de la Cruz, Maria", False),
        ("van der", "van der Berg, Jan", False),
        ("y", "Ortega y Gasset, José", False),
        ("Jr", "Pat Sample Jr.", False),
        ("Jr", "Sample Jr., Pat", False),
        ("Pat", "Sample, Pat", False),
        ("P S", "Sample, Pat", False),
        ("Kim Sample", "Sample, Pat", False),
        ("-", "Sample, Pat", False),
    ],
)
def test_name_matching(given, known, match):
    assert names_match(given, known) is match


@one_store
async def test_a_401_names_the_scheme_that_it_wants(site):
    for method, path, scheme in (
        ("POST", TOKEN, "Basic"),
        ("PUT", LOCALHOLD, "Bearer"),
        ("GET", "/staff/api/transactions", "Bearer"),
    ):
        answer = await site.http(method, path, params=GRANT, headers={"Authorization": ""})
        assert answer.status == 401
        assert answer.headers["WWW-Authenticate"].startswith(f"{scheme} realm=")
