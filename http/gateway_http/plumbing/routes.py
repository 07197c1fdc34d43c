"""What a route is made of. The router and the OpenAPI document are both built from these."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any

import orjson
from aiohttp import web
from attrs import Factory, define, frozen

from gateway.bootstrap import Gateway
from gateway.config.model import Config
from gateway_http.plumbing.fields import Form, Schema, Violation

JSON = "application/json"


class Refusal(Exception):
    """Ends a call. Its interface words the answer in the caller's own protocol."""

    def __init__(self, status: int, text: str, violations: Sequence[Violation] = ()) -> None:
        super().__init__(text)
        self.status = status
        self.violations = violations

    @property
    def sentence(self) -> str:
        """For a protocol that has no place for a list of violations."""
        return "; ".join(f"{v.name} {v.reason}" for v in self.violations) or str(self)


class WrongCredentials(Refusal):
    """Credentials that could be a guess, so they count towards the limit on failed logins."""

    def __init__(self, text: str) -> None:
        super().__init__(401, text)


@define
class HttpCall:
    gateway: Gateway
    request: web.Request
    caller: Any = None  # whatever the interface's `authenticate` returned
    values: dict[str, Any] = Factory(dict)  # the path's, query's and headers' checked values
    body: dict[str, Any] = Factory(dict)


@frozen
class Interface:
    """One protocol's way in."""

    name: str  # interfaces of one name share their limits
    refuse: Callable[[Refusal], web.Response]
    authenticate: Callable[[HttpCall], Any] = lambda call: None
    enabled: Callable[[Config], object] = lambda config: True
    security: Schema | None = None  # the OpenAPI security scheme
    refusals: Mapping[int, Mapping[str, Schema]] = Factory(dict)  # status, media type, schema
    wants_json_type: bool = False  # another Content-Type is a 415


@frozen
class Route:
    method: str
    path: str
    handler: Callable[[HttpCall], Awaitable[web.StreamResponse]]
    interface: Interface
    summary: str = ""  # without one, it is not in the OpenAPI document
    in_path: Form = Factory(Form)
    in_query: Form = Factory(Form)
    in_headers: Form = Factory(Form)
    body: Form | None = None  # a JSON object; if none of its fields is required, it may be absent
    other_body: Mapping[str, Schema] | None = None  # what the handler reads itself, by media type
    answers: Mapping[int, Mapping[str, Schema]] = Factory(dict)


def json_response(
    body: object, status: int = 200, headers: Mapping[str, str] | None = None
) -> web.Response:
    return web.Response(body=orjson.dumps(body), status=status, headers=headers, content_type=JSON)


def text_refusal(refusal: Refusal) -> web.Response:
    return web.Response(text=refusal.sentence + "\n", status=refusal.status)


def bearer_token(request: web.Request) -> str:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def each_status(content: Mapping[str, Schema], *statuses: int) -> dict[int, Mapping[str, Schema]]:
    """`content` for these statuses, and for those with which any route may refuse."""
    return dict.fromkeys((400, 404, 408, 413, 429, 500, 503, *statuses), content)
