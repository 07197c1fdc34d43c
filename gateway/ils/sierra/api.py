"""Sierra's REST conventions: the token, the error body and paging."""

import json
import re
import time
from base64 import b64encode
from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

from gateway.ils.interface import Call, NotSent, Refused
from gateway.ils.sierra.settings import SierraSettings
from gateway.ils.web.client import WebClient
from gateway.ils.web.login import LoginRefused, Token, TokenRejected
from gateway.ils.web.messages import Garbled, Json, Reply, Request

_T = TypeVar("_T")

_NO_RECORD = 107
_CIRCULATION = 132
_PAGE_SIZE = 500
_MAX_PAGES = 400
_TOKEN = re.compile(r"[!-~]+")


class NoRecord(Refused):
    """Sierra's code 107."""


class CirculationRefused(Refused):
    """Sierra's code 132. It comes as HTTP 500, but is no outage."""


class SierraApi:
    """Authorised calls. Each must be made within a turn of `web`."""

    def __init__(self, settings: SierraSettings, web: WebClient) -> None:
        self._settings = settings
        self._web = web
        self.token = Token(settings.timeout, self._sign_in)

    async def request(
        self,
        call: Call,
        method: str,
        *path: str,
        read: Callable[[Json], _T],
        query: Mapping[str, str] | None = None,
        body: Json | None = None,
        writes: bool = False,
        optional: bool = False,
    ) -> _T:
        """Make one call. `read` is given the reply's JSON, or `{}` if the reply has no body.

        If the call is `optional`, a key without the right to make it is refused, and no outage.
        """

        def interpret(reply: Reply) -> _T:
            if optional and reply.status == 403:
                raise Refused("Sierra's key may not ask for this")
            return read(_document(reply))

        async def send(call: Call, token: str) -> _T:
            headers = {"Authorization": f"Bearer {token}", "Accept": "application/json"}
            data = None
            if body is not None:
                headers["Content-Type"], data = "application/json", json.dumps(body).encode()
            request = Request(method, path, query or {}, data, headers, writes)
            return await self._web.send(call, request, interpret)

        return await self.token.use(call, send)

    async def count(self, call: Call, *path: str) -> int:
        """The length of a list."""
        try:
            return await self.request(
                call,
                "GET",
                *path,
                query={"limit": "1"},
                read=lambda page: int(page["total"]),
                optional=True,
            )
        except NoRecord:
            return 0

    async def search(
        self, call: Call, *path: str, match: Callable[[Json], bool], read: Callable[[Json], _T]
    ) -> _T | None:
        """The first matching entry of a paged list. None is proof that there is none.

        An entry that leaves the list between two pages shifts the rest, and could hide one
        from us. So pages overlap, and a page must join on to the one before it.
        """

        def page(document: Json) -> tuple[int | None, list[str], list[_T]]:
            total = int(document["total"]) if "total" in document else None
            entries = document.get("entries", []) if total == 0 else document["entries"]
            found = [read(entry) for entry in entries if match(entry)]
            return total, [str(entry["id"]) for entry in entries], found

        offset = overlap = 0
        earlier: set[str] = set()
        earlier_total: int | None = None
        for _ in range(_MAX_PAGES):
            query = {"limit": str(_PAGE_SIZE), "offset": str(offset)}
            try:
                total, ids, found = await self.request(call, "GET", *path, query=query, read=page)
            except NoRecord:
                total, ids, found = None, [], []
            if found:
                return found[0]
            joined = not earlier.isdisjoint(ids) if overlap else total == earlier_total
            if offset and not joined:
                raise NotSent("ILS Busy: Sierra's list changed while it was being read")
            if offset + len(ids) >= total if total is not None else earlier.issuperset(ids):
                return None
            if not ids:
                raise NotSent("ILS Connection Failed: Sierra's list is shorter than its total")
            overlap, earlier, earlier_total = len(ids) // 4, set(ids), total
            offset += len(ids) - overlap
        raise Refused(f"Sierra's list is longer than {_MAX_PAGES} pages")

    async def _sign_in(self, call: Call) -> tuple[str, float]:
        credentials = f"{self._settings.client_key}:{self._settings.client_secret}"
        headers = {
            "Authorization": f"Basic {b64encode(credentials.encode()).decode()}",
            "Content-Type": "application/x-www-form-urlencoded",
        }
        request = Request("POST", ("token",), {}, b"grant_type=client_credentials", headers)
        return await self._web.send(call, request, partial(_grant, time.monotonic()))


def _grant(asked_at: float, reply: Reply) -> tuple[str, float]:
    if reply.is_refusal:  # whatever the status, it is no verdict on the request that waits
        raise LoginRefused(
            f"Login Failed: Sierra issued no token (HTTP {reply.status}); "
            "check url, client_key and client_secret"
        )
    try:
        grant = _document(reply)
    except Refused:
        raise Garbled("Sierra answered with an error instead of a token") from None
    if not _TOKEN.fullmatch(grant["access_token"]):
        raise Garbled("the token cannot be put in a header")
    return grant["access_token"], asked_at + 0.9 * float(grant.get("expires_in", 3600))


def _document(reply: Reply) -> Json:
    if reply.status == 401:
        raise TokenRejected("Login Failed: Sierra rejected the key, secret or token (HTTP 401)")
    if 200 <= reply.status < 300:
        document = reply.json() if reply.body.strip() else {}
        if "httpStatus" not in document:
            return document
    try:
        error = reply.json()
    except Garbled:
        error = {}
    words = str(error.get("description") or error.get("name") or "")
    words = words.removeprefix("XCirc error : ")
    if error.get("code") == _CIRCULATION:
        raise CirculationRefused(words or "Sierra refused the request")
    if error.get("code") == _NO_RECORD:
        raise NoRecord(words or "Sierra has no such record")
    reply.check(words)
    raise Garbled("Sierra reported an error with a status of success")
