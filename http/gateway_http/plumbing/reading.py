"""Read a request within limits, and check it against its route's description."""

from __future__ import annotations

import asyncio
import re
from typing import Any

import orjson
from aiohttp import web

from gateway_http.plumbing.routes import JSON, HttpCall, Refusal, Route

MAX_BODY = 256 * 1024
MAX_DEPTH = 32
_BODY_SECONDS = 30
_LARGEST_NUMBER = 2**63
# No database stores a NUL, and a surrogate here is a byte that was not UTF-8.
_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")


async def read_call(call: HttpCall, route: Route) -> None:
    request, violations = call.request, []
    raw = request.raw_path
    if "%00" in raw or not is_storable(raw):
        raise Refusal(400, "The URL holds a NUL, or bytes that are not UTF-8")
    for form, given in (
        (route.in_path, request.match_info),
        (route.in_headers, request.headers),
        (route.in_query, request.query if route.in_query.all else {}),
    ):
        if form.all:
            values, found = form.parse(given)
            call.values |= values
            violations += found
    if route.body:
        data = await read_body(request)
        if data and route.interface.wants_json_type and request.content_type != JSON:
            raise Refusal(415, f"Content-Type must be {JSON}")
        call.body, found = route.body.parse(_json_object(data) if data.strip() else {})
        violations += found
    if violations:
        raise Refusal(400, "Argument validation failed", violations)


def is_storable(text: str) -> bool:
    return not _UNSTORABLE.search(text)


async def read_body(request: web.Request) -> bytes:
    try:
        if (request.content_length or 0) > MAX_BODY:
            raise web.HTTPRequestEntityTooLarge(MAX_BODY, request.content_length or 0)
        if request.content.is_eof():  # the usual case, in which no timer is needed
            return await request.read()
        async with asyncio.timeout(_BODY_SECONDS):
            return await request.read()
    except web.HTTPRequestEntityTooLarge:
        raise Refusal(413, f"The body is larger than {MAX_BODY} bytes") from None
    except TimeoutError:
        raise Refusal(408, f"The body did not arrive within {_BODY_SECONDS} seconds") from None
    except (web.RequestPayloadError, ConnectionError):
        raise Refusal(400, "The body broke off") from None


def _json_object(data: bytes) -> dict[str, Any]:
    try:
        document = orjson.loads(data.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        raise Refusal(400, f"The body is not valid JSON: {error}") from None
    if type(document) is not dict:
        raise Refusal(400, "The body must be a JSON object")
    _check(document, 1, b"\\u0000" in data)
    return document


def _check(container: dict[str, Any] | list[Any], depth: int, may_hold_nul: bool) -> None:
    if depth > MAX_DEPTH:
        raise Refusal(400, f"The body is nested deeper than {MAX_DEPTH} levels")
    values = container.values() if isinstance(container, dict) else container
    if may_hold_nul and any(type(v) is str and "\0" in v for v in (*container, *values)):
        raise Refusal(400, "The body holds a NUL character")
    for value in values:
        if type(value) is str:
            continue
        if isinstance(value, dict | list):
            _check(value, depth + 1, may_hold_nul)
        elif value is not None and abs(value) >= _LARGEST_NUMBER:
            raise Refusal(400, "The body holds a number that is too large")
