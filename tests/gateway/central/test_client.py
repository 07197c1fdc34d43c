"""The client of a central, against plain web servers."""

import asyncio
import ssl
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from gateway.central.client import CentralClient, CentralRefused, CentralUnavailable
from gateway.config.mistakes import certificate_remedy
from gateway.config.model import CentralSettings, Secret
from gateway.ils.interface import Call

GRANT = "grant_type=client_credentials&scope=innreach_tp"
TOKEN = {"access_token": "t", "expires_in": 0}


def client_of(url, **settings):
    names = dict.fromkeys(("key", "secret", "client_key", "client_secret"), Secret("k"))
    return CentralClient(
        CentralSettings(
            name="lakes", url=url, local_code="elmwd", agencies=(), ils="PUL", **names, **settings
        )
    )


@asynccontextmanager
async def central(handler, **settings):
    async with RawTestServer(handler) as server:
        client = client_of(str(server.make_url("")), **settings)
        try:
            yield client
        finally:
            await client.close()


@pytest.mark.parametrize(
    ("setting", "wanted", "tried"),
    [
        ("auto", "body", ["body", "body"]),
        ("auto", "query", ["body", "query", "query"]),
        ("query", "query", ["query", "query"]),
        ("body", "query", ["body", "body"]),
        ("auto", "another secret", ["body", "body"]),
    ],
)
async def test_a_token_request_has_its_parameters_in_one_place(setting, wanted, tried):
    seen = []

    async def handler(request):
        given = await request.text(), request.query_string
        seen.append({(GRANT, ""): "body", ("", GRANT): "query"}[given])
        if seen[-1] == wanted:
            return web.json_response(TOKEN)
        error = "invalid_client" if wanted == "another secret" else "invalid_request"
        return web.json_response({"error": error}, status=400)

    async with central(handler, token_parameters=setting) as client:
        for _ in range(2):
            [token] = await asyncio.gather(client.token(), return_exceptions=True)
            assert token == "t" if wanted in tried else isinstance(token, CentralUnavailable)
    assert seen == tried


@pytest.mark.parametrize(
    ("answer", "error"),
    [
        ({"status": 404, "text": "\ufeff\n<!DOCTYPE html>"}, CentralUnavailable),
        ({"status": 403, "text": "Forbidden", "content_type": "text/html"}, CentralUnavailable),
        ({"status": 400, "text": "<h1>Bad Request"}, CentralUnavailable),
        ({"status": 302, "headers": {"Location": "/sign-in"}}, CentralUnavailable),
        ({"status": 407}, CentralUnavailable),
        ({"status": 404, "text": '{"reason": "No"}', "content_type": "text/html"}, CentralRefused),
    ],
)
async def test_any_web_page_is_an_outage(answer, error):
    async def handler(request):
        return web.json_response(TOKEN) if "oauth2" in request.path else web.Response(**answer)

    async with central(handler) as client:
        with pytest.raises(error):
            await client.tell("recall", "t1", {}, Call())
        assert client.up is (error is CentralRefused)


async def test_calls_go_through_the_proxy_and_its_password_stays_out_of_errors():
    seen = []

    async def proxy(request):
        seen.append((request.method, request.host, request.headers["Proxy-Authorization"]))
        return web.Response(status=403) if request.method == "CONNECT" else web.json_response(TOKEN)

    async with RawTestServer(proxy) as server:
        through = Secret(f"http://me:pw@127.0.0.1:{server.port}")
        plain = client_of("http://lakes.invalid", proxy=through)
        secure = client_of("https://lakes.invalid", proxy=through)
        await plain.tell("recall", "t1", {}, Call())
        with pytest.raises(CentralUnavailable, match=r"^the proxy would not .* \(HTTP 403\)$"):
            await secure.token()
        await asyncio.gather(plain.close(), secure.close())
    assert seen[:2] == [("POST", "lakes.invalid", "Basic bWU6cHc=")] * 2


async def test_an_authority_without_key_usage_is_explained(tmp_path, monkeypatch):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    authority = x509.Name.from_rfc4514_string("CN=Library CA")

    def issue(subject, extension):
        span = now - timedelta(days=1), now + timedelta(days=1)
        return (
            x509.CertificateBuilder(authority, subject, key.public_key(), 1, *span)
            .add_extension(extension, critical=True)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
            .add_extension(
                x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), False
            )
            .sign(key, hashes.SHA256())
            .public_bytes(serialization.Encoding.PEM)
        )

    (tmp_path / "ca.pem").write_bytes(issue(authority, x509.BasicConstraints(True, None)))
    names = x509.SubjectAlternativeName([x509.DNSName("localhost")])
    form = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    (tmp_path / "server.pem").write_bytes(
        issue(x509.Name.from_rfc4514_string("CN=localhost"), names)
        + key.private_bytes(serialization.Encoding.PEM, *form)
    )
    serving = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    serving.load_cert_chain(tmp_path / "server.pem")
    strict = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    strict.verify_flags |= ssl.VERIFY_X509_STRICT  # Python 3.13's default
    monkeypatch.setattr(ssl, "create_default_context", lambda cafile: strict)

    async with await asyncio.start_server(print, "127.0.0.1", 0, ssl=serving) as server:
        client = client_of(f"https://localhost:{server.sockets[0].getsockname()[1]}")
        with pytest.raises(CentralUnavailable, match="certificate") as caught:
            await client.token()
        await client.close()
    assert "keyUsage=critical,keyCertSign" in certificate_remedy(str(caught.value))
