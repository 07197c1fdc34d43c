"""D2IR's token endpoint, and the check of the tokens that it gives."""

from __future__ import annotations

import base64
from urllib.parse import parse_qsl

from aiohttp import web

from gateway.config import credentials
from gateway.config.model import CentralSettings
from gateway_http.plumbing.fields import INTEGER, STRING, Choice, Form, record
from gateway_http.plumbing.reading import read_body
from gateway_http.plumbing.routes import (
    JSON,
    HttpCall,
    Interface,
    Refusal,
    Route,
    WrongCredentials,
    bearer_token,
    each_status,
    json_response,
)

ERROR = record(error=STRING, error_description=STRING)
_GRANT = {"grant_type": Choice(("client_credentials",)), "scope": Choice(("innreach_tp",))}
_NO_STORE = {"Cache-Control": "no-store"}


def refuse(refusal: Refusal) -> web.Response:
    status = refusal.status
    error = {401: "invalid_token", 500: "internal_error"}.get(status, "invalid_request")
    return json_response({"error": error, "error_description": refusal.sentence}, status)


def token_holder(call: HttpCall) -> CentralSettings:
    centrals = call.gateway.config.central
    secrets = {name: _secret(central) for name, central in centrals.items()}
    name = call.gateway.signer.holder("d2ir", bearer_token(call.request), secrets)
    if name is None:
        raise Refusal(401, "The bearer token is missing, unknown or expired")
    return centrals[name]


def _secret(central: CentralSettings) -> str:
    return f"{central.key}:{central.secret}"


async def _token(call: HttpCall) -> web.Response:
    # Whether centrals ever use a form body is unconfirmed, so both places are read.
    form = (await read_body(call.request)).decode(errors="replace")
    _, violations = Form(_GRANT).parse(dict(parse_qsl(form)) | call.values)
    if violations:
        raise Refusal(400, "Invalid request", violations)
    central = _client(call)
    seconds = credentials.TOKEN_SECONDS
    token = call.gateway.signer.issue("d2ir", central.name, _secret(central), seconds)
    grant = {"access_token": token, "token_type": "Bearer", "expires_in": seconds}
    return json_response(grant, headers=_NO_STORE)


def _client(call: HttpCall) -> CentralSettings:
    header = call.request.headers.get("Authorization", "").strip()
    if not header:
        raise Refusal(401, "Basic credentials are required")
    scheme, _, encoded = header.partition(" ")
    if scheme.lower() != "basic":
        raise Refusal(400, "Authorization must be Basic")
    try:
        text = base64.b64decode(encoded.strip(), validate=True).decode()
    except ValueError:
        raise WrongCredentials("The credentials cannot be decoded") from None
    key, _, secret = text.partition(":")
    if central := credentials.central_with(call.gateway.config, key, secret):
        return central
    refusal = WrongCredentials("The key or secret is wrong")
    if ":" in secret:
        refusal = WrongCredentials("The credentials must have two parts")
        refusal.status = 400
    raise refusal


_DOOR = Interface(
    "oauth2",
    refuse,
    enabled=lambda config: config.central,
    security={"type": "http", "scheme": "basic"},
    refusals=each_status({JSON: ERROR}, 401),
)
ROUTES = (
    Route(
        "POST",
        "/innreach/v2/oauth2/token",
        _token,
        _DOOR,
        "Get a bearer token. Both parameters are required, in the query or in a form body",
        in_query=Form(optional=_GRANT),
        answers={200: {JSON: record(access_token=STRING, token_type=STRING, expires_in=INTEGER)}},
    ),
)
