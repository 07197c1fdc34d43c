"""Signing in, and what every signed-in page shares.

The session cookie and the forms' token are signed, so every daemon accepts them, and changing a
person's secret ends their sessions. The store keeps only the ids of those that were signed out.
"""

from __future__ import annotations

import re
import secrets
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any
from urllib.parse import parse_qsl

from aiohttp import web

from gateway.config import credentials
from gateway_http.console import pages
from gateway_http.console.pages import HOME, redirect, url
from gateway_http.plumbing.fields import Boolean, Form, Text
from gateway_http.plumbing.reading import is_storable, read_body
from gateway_http.plumbing.routes import HttpCall, Interface, Refusal, Route, WrongCredentials
from storage.desk import requests, sessions
from storage.repository import Repository

_SHIFT = 12 * 3600
_SESSION, _VISITOR = "staff_session", "staff_visitor"
_NONCE = re.compile("[0-9a-f]{32}")
_OWN_PAGE = re.compile(HOME + r"[a-z-]*(/[a-z-]+)?(\?[!-~]*)?")
_NO_QUERY = Form()


class _NotSignedIn(Refusal):
    def __init__(self, request: web.Request) -> None:
        super().__init__(401, "Sign in first")
        if request.method == "POST":
            self.response = redirect(url("sign-in", lapsed="true"))
        else:
            wanted = request.raw_path
            self.response = redirect(url("sign-in", next=wanted != HOME and _own_page(wanted)))


class _WrongSignIn(WrongCredentials):
    def __init__(self, response: web.Response) -> None:
        super().__init__("Wrong name or secret")
        self.response = response


def get(
    page: str, handler: Callable[[HttpCall], Awaitable[web.StreamResponse]], query: Form = _NO_QUERY
) -> Route:
    async def checked(call: HttpCall) -> web.StreamResponse:
        await _refuse_if_signed_out(call)
        return await handler(call)

    return Route("GET", HOME + page, checked, _SIGNED_IN, in_query=query)


def post(
    page: str, handler: Callable[[HttpCall], Awaitable[web.Response]], query: Form = _NO_QUERY
) -> Route:
    """The handler finds the form in `call.body`, its token already checked."""

    async def checked(call: HttpCall) -> web.Response:
        await _refuse_if_signed_out(call)
        call.body = await _read_form(call)
        if not _has_token(call, call.request.cookies[_SESSION]):
            raise Refusal(403, "That form is out of date, so nothing was done. Open the page again")
        return await handler(call)

    return Route("POST", HOME + page, checked, _SIGNED_IN, in_query=query)


async def show(call: HttpCall, template: str, status: int = 200, /, **values: Any) -> web.Response:
    store = call.gateway.services.store
    return await pages.long_html(
        store,
        template,
        status,
        config=call.gateway.config,
        who=call.caller,
        station=station(call),
        scan_id=secrets.token_hex(16),
        csrf=_token(call, call.request.cookies[_SESSION]),
        waiting=await store.read(requests.attention_up_to, 100),
        **values,
    )


def station(call: HttpCall) -> str:
    """Tells this browser from another in which the same name is signed in."""
    return _session(call)[0][:8]


def _authenticate(call: HttpCall) -> str:
    id, proof = _session(call)
    name = call.gateway.signer.holder(f"session {id}", proof, call.gateway.config.staff.tokens)
    if name is None:
        raise _NotSignedIn(call.request)
    return name


def _session(call: HttpCall) -> tuple[str, str]:
    id, _, proof = call.request.cookies.get(_SESSION, "").partition(".")
    return id, proof


async def _refuse_if_signed_out(call: HttpCall) -> None:
    if await call.gateway.services.store.read(sessions.has_ended, _session(call)[0]):
        raise _NotSignedIn(call.request)


def _refuse(refusal: Refusal) -> web.Response:
    if isinstance(refusal, _NotSignedIn | _WrongSignIn):
        return refusal.response
    return pages.error_page(refusal)


def _token(call: HttpCall, cookie: str) -> str:
    return call.gateway.signer.sign("csrf", cookie)


def _has_token(call: HttpCall, cookie: str) -> bool:
    # Another site on the same domain could plant a cookie, but cannot forge this header.
    own_page = call.request.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
    return own_page and credentials.same(call.body.get("csrf", ""), _token(call, cookie))


async def _read_form(call: HttpCall) -> dict[str, str]:
    data = await read_body(call.request)
    try:
        form = dict(parse_qsl(data.decode(), errors="strict", max_num_fields=50))
    except ValueError:
        raise Refusal(400, "The form is not in UTF-8, or has too many fields") from None
    if not all(map(is_storable, form.values())):
        raise Refusal(400, "The form holds a NUL character")
    return form


def _own_page(address: str) -> str:
    return address if _OWN_PAGE.fullmatch(address) else HOME


def _set_cookie(call: HttpCall, response: web.Response, name: str, value: str) -> web.Response:
    """It lasts until the browser closes. An empty value removes it."""
    http = call.gateway.config.http
    response.set_cookie(
        name,
        value,
        path=HOME,
        max_age=None if value else 0,
        httponly=True,
        samesite="Lax",
        secure=http.secure_cookies or bool(http.tls_certificate) or call.request.secure,
    )
    return response


def _visitor(call: HttpCall) -> str:
    """Before there is a session, the form's token is tied to this cookie."""
    nonce = call.request.cookies.get(_VISITOR, "")
    return nonce if _NONCE.fullmatch(nonce) else secrets.token_hex(16)


def _sign_in_form(call: HttpCall, status: int, problem: str) -> web.Response:
    nonce = _visitor(call)
    response = pages.html(
        "sign_in",
        status,
        csrf=_token(call, nonce),
        next=call.values.get("next"),
        name=call.body.get("name", ""),
        problem=problem,
    )
    return _set_cookie(call, response, _VISITOR, nonce)


async def _sign_in_page(call: HttpCall) -> web.Response:
    lapsed = "Your session had ended, so that step was not taken. Sign in and take it again."
    return _sign_in_form(call, 200, lapsed if call.values.get("lapsed") else "")


async def _sign_in(call: HttpCall) -> web.Response:
    call.body = await _read_form(call)
    if not _has_token(call, _visitor(call)):
        problem = "That form was out of date. Try again, and let the browser keep cookies."
        if call.gateway.config.http.secure_cookies:
            problem += " The address must begin with https."
        return _sign_in_form(call, 403, problem)
    name, given = call.body.get("name", "").strip(), call.body.get("secret", "")
    secret = call.gateway.config.staff.tokens.get(name, "")
    if not (credentials.same(given, secret) and secret):
        raise _WrongSignIn(_sign_in_form(call, 401, "That name and secret do not match."))
    id = secrets.token_hex(16)
    session = f"{id}.{call.gateway.signer.issue(f'session {id}', name, secret, _SHIFT)}"
    return _set_cookie(call, redirect(_own_page(call.values.get("next", ""))), _SESSION, session)


async def _sign_out(call: HttpCall) -> web.Response:
    def end(repository: Repository) -> None:
        id, _ = _session(call)
        repository.write(partial(sessions.end, id=id, now=repository.now, lifetime=2 * _SHIFT))

    await call.gateway.services.store.write(end)
    return _set_cookie(call, redirect(url("sign-in")), _SESSION, "")


_ANYONE = Interface("staff", _refuse, enabled=lambda config: config.staff.tokens)
_SIGNED_IN = Interface("staff", _refuse, _authenticate, _ANYONE.enabled)
_ARRIVAL = Form(optional={"next": Text(), "lapsed": Boolean()})
ROUTES = (
    Route("GET", url("sign-in"), _sign_in_page, _ANYONE, in_query=_ARRIVAL),
    Route("POST", url("sign-in"), _sign_in, _ANYONE, in_query=_ARRIVAL),
    post("sign-out", _sign_out),
)
