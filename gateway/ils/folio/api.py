"""FOLIO's REST conventions: the tenant, the token, lists and paging."""

import re
import time
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from functools import partial
from typing import TypeVar

import orjson
from attrs import evolve

from gateway.ils.folio import errors
from gateway.ils.folio.errors import NoModule, NoRecord
from gateway.ils.folio.settings import FolioSettings
from gateway.ils.interface import Call, NotSent, Refused
from gateway.ils.web.client import WebClient
from gateway.ils.web.dates import moment
from gateway.ils.web.login import LoginRefused, Token
from gateway.ils.web.messages import Garbled, Json, Reply, Request

_T = TypeVar("_T")

# The name of each list's array.
_ARRAYS = {
    "/service-points": "servicepoints",
    "/cancellation-reason-storage/cancellation-reasons": "cancellationReasons",
}
_PAGE_SIZE = 200
_OVERLAP = 20
_MAX_PAGES = 100
_USUAL_TOKEN_LIFE = 600
_COOKIE = re.compile(r'\s*folioAccessToken="?([^";]+)')


class FolioApi:
    """Authorised calls. Each must be made within a turn of `web`.

    A path is written with its slashes. Any id in it has been through `records.record_id`.
    """

    def __init__(self, settings: FolioSettings, web: WebClient) -> None:
        self._settings = settings
        self._web = web
        self.token = Token(settings.timeout, self._sign_in)

    async def find(self, call: Call, path: str, cql: str, read: Callable[[Json], _T]) -> list[_T]:
        """Every record that matches."""
        array = _ARRAYS.get(path) or path.rpartition("/")[2]

        def page(reply: Reply) -> list[tuple[object, _T]]:
            if not isinstance(records := reply.json()[array], list):
                raise Garbled("the reply is not a list of records")
            return [(record.get("id"), read(record)) for record in records]

        # Sorting costs FOLIO time, and nearly every answer fits one page.
        records = await self._read(call, path, {"query": cql, "limit": str(_PAGE_SIZE)}, page)
        if len(records) < _PAGE_SIZE:
            return [record for _, record in records]
        found: dict[object, _T] = {}
        # Pages overlap, because a record that leaves the list between two would hide another.
        for offset in range(0, _MAX_PAGES * _PAGE_SIZE, _PAGE_SIZE - _OVERLAP):
            query = {"query": f"{cql} sortBy id", "limit": str(_PAGE_SIZE), "offset": str(offset)}
            records = await self._read(call, path, query, page)
            found.update(records)
            if len(records) < _PAGE_SIZE:
                return list(found.values())
        raise NotSent(f"ILS Connection Failed: FOLIO's list {path} does not end")

    async def count(self, call: Call, path: str, cql: str) -> int:
        """FOLIO's total is exact only when no records are asked for."""
        query = {"query": cql, "limit": "0"}
        return await self._read(call, path, query, lambda reply: int(reply.json()["totalRecords"]))

    async def get(
        self, call: Call, path: str, read: Callable[[Json], _T], **query: str
    ) -> _T | None:
        """One record, or None if FOLIO has none with the id."""
        try:
            return await self._read(call, path, query, lambda r: read(r.json()), may_lack=True)
        except NoRecord:
            return None

    async def ask(self, call: Call, path: str, body: Json) -> bool:
        """Post a question that changes nothing. FOLIO says no with a 422."""

        def answer(reply: Reply) -> bool:
            if reply.status != 422:
                _check_read(reply, body.values())
            return reply.status != 422

        return await self._send(call, self._request("POST", path, body=body), answer)

    async def write(
        self,
        call: Call,
        method: str,
        path: str,
        body: Json | None = None,
        *,
        private: Iterable[str] = (),
    ) -> Json:
        """Returns the record that FOLIO answers with, or `{}` for a 204."""

        def result(reply: Reply) -> Json:
            errors.check(reply, private)
            if reply.status == 204 or (reply.status == 201 and not reply.body):
                return {}
            if "errors" in (document := reply.json()) or not document:
                raise Garbled("FOLIO's reply has a status of success, and no record")
            return document

        return await self._send(call, self._request(method, path, body=body, writes=True), result)

    async def _read(
        self,
        call: Call,
        path: str,
        query: Mapping[str, str],
        read: Callable[[Reply], _T],
        may_lack: bool = False,
    ) -> _T:
        def result(reply: Reply) -> _T:
            _check_read(reply, re.findall('"(.*?)"', query.get("query", "")), may_lack)
            return read(reply)

        return await self._send(call, self._request("GET", path, query), result)

    def _request(
        self,
        method: str,
        path: str,
        query: Mapping[str, str] | None = None,
        body: Json | None = None,
        writes: bool = False,
    ) -> Request:
        headers = {
            "X-Okapi-Tenant": self._settings.tenant,
            "Content-Type": "application/json",
            "Accept": "application/json, text/plain",
        }
        try:
            data = None if body is None else orjson.dumps(body)
        except TypeError:
            raise Refused("A barcode, title or note is not valid Unicode") from None
        return Request(method, tuple(path.split("/")[1:]), query or {}, data, headers, writes)

    async def _send(self, call: Call, request: Request, read: Callable[[Reply], _T]) -> _T:
        async def send(call: Call, token: str) -> _T:
            def without_token(reply: Reply) -> _T:
                if reply.status >= 300:  # an error may quote the request's headers
                    reply = evolve(reply, body=reply.body.replace(token.encode(), b"***"))
                return read(reply)

            signed = evolve(request, headers={**request.headers, "X-Okapi-Token": token})
            return await self._web.send(call, signed, without_token)

        return await self.token.use(call, send)

    async def _sign_in(self, call: Call) -> tuple[str, float]:
        """Never with the refresh token: on Okapi, using one twice revokes all of the user's."""
        body = {"username": self._settings.api_user, "password": str(self._settings.api_password)}
        grant = partial(_grant, time.monotonic())
        try:
            request = self._request("POST", "/authn/login-with-expiry", body=body)
            return await self._web.send(call, request, grant)
        except NoModule:
            request = self._request("POST", "/authn/login", body=body)
            return await self._web.send(call, request, grant)


def _check_read(reply: Reply, private: Iterable[str], may_lack: bool = False) -> None:
    """A question that FOLIO turns down is no verdict on the item or the patron."""
    try:
        errors.check(reply, private)
    except Refused as refusal:
        if may_lack and isinstance(refusal, NoRecord):
            raise
        raise Garbled(f"FOLIO rejected a question (HTTP {reply.status}, {refusal})") from None


def _grant(asked_at: float, reply: Reply) -> tuple[str, float]:
    errors.check_delivery(reply)
    if reply.status == 404:
        raise NoModule("ILS Connection Failed: FOLIO has no sign-in at this url (HTTP 404)")
    if reply.is_refusal:
        raise LoginRefused(
            f"Login Failed: FOLIO refused api_user and api_password (HTTP {reply.status}),"
            " or has locked the account"
        )
    reply.check()
    grant = reply.json()
    cookies = filter(None, map(_COOKIE.match, reply.headers.getall("Set-Cookie", ())))
    token = next((cookie[1] for cookie in cookies), None) or grant.get("okapiToken") or ""
    if not re.fullmatch("[!-~]+", token):
        raise Garbled("FOLIO's sign-in gave no usable token")
    ends = moment(grant.get("accessTokenExpiration"), UTC)
    life = (ends - datetime.now(UTC)).total_seconds() if ends else 0
    # If the two clocks disagree, a 401 tells us when the token has run out.
    return token, asked_at + 0.9 * (life if life > 0 else _USUAL_TOKEN_LIFE)
