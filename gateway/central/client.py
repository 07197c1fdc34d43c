"""Our calls to a central server."""

from __future__ import annotations

import asyncio
import base64
import ssl
import time
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote

import aiohttp
import orjson
from attrs import frozen
from yarl import URL

from gateway.config.model import CentralSettings
from gateway.ils.interface import Call
from gateway.ils.web import lease_check

CONNECTIONS = 8
MAX_REPLY = 1 << 20
_MAX_WORDS = 500
_TRY_LATER = {408, 425, 429}
_GRANT = "grant_type=client_credentials&scope=innreach_tp"
_GRANT_ERRORS = ("invalid_request", "invalid_scope", "unsupported_grant_type")


class CentralUnavailable(Exception):
    """Try again later. If `uncertain`, the call may have arrived all the same."""

    def __init__(self, message: str, uncertain: bool = False) -> None:
        super().__init__(message)
        self.uncertain = uncertain


class CentralBusy(CentralUnavailable):
    """We have more connections to it than it allows."""


class CentralRefused(Exception):
    """The text is the central's own. `allowed` is what it would accept instead, if it said."""

    def __init__(self, message: str, allowed: str = "") -> None:
        super().__init__(message)
        self.allowed = allowed


@frozen
class _Reply:
    status: int
    allowed: str
    text: str
    content_type: str

    @property
    def body(self) -> dict[str, Any]:
        try:
            body = orjson.loads(self.text)
        except orjson.JSONDecodeError:
            return {}
        return body if isinstance(body, dict) else {}

    @property
    def refusal(self) -> str:
        """The central's words, if this is one. It can come as HTTP 200."""
        body = self.body
        failed = str(body.get("status")).lower() in ("failed", "error") or body.get("errors")
        if not failed and 200 <= self.status < 300:
            return ""
        return "; ".join(dict.fromkeys(_words(body))) or f"HTTP {self.status}"

    @property
    def is_web_page(self) -> bool:
        """A page or a redirect is from a proxy, a firewall or a web server, and not the API."""
        html = "html" in self.content_type and (self.status >= 400 or "<" in self.text)
        page = (html and not self.body) or self.text.lstrip().startswith("<")
        return page or 300 <= self.status < 400

    @property
    def misses_grant(self) -> bool:
        """Of a token request. Wrong credentials are never tried twice: that could lock us out."""
        error = self.body.get("error")
        blames_us = error in ("invalid_client", "invalid_token", "unauthorized_client")
        return error in _GRANT_ERRORS or (self.status in (400, 415, 422) and not blames_us)


class CentralClient:
    def __init__(self, settings: CentralSettings) -> None:
        self.settings = settings
        self.up: bool | None = None  # whether the last contact worked
        self.detail = ""
        self._session: aiohttp.ClientSession | None = None
        self._token = ""
        self._token_until = 0.0
        self._grant_in_query = settings.token_parameters == "query"
        self._fetching: asyncio.Task[str] | None = None

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    async def tell(self, name: str, tracking_id: str, body: dict[str, Any], call: Call) -> None:
        # Dots are escaped too, so that no tracking id can read as "..".
        tracking = quote(tracking_id, safe="")
        tracking = tracking if tracking.strip(".") else tracking.replace(".", "%2E")
        path = f"/circ/{name}/{tracking}/{self.settings.name}"
        try:
            reply = await self._call("POST", path, body, call)
            self._check_available(reply)
        except CentralUnavailable as error:
            self.up, self.detail = False, str(error)
            raise
        self.up, self.detail = True, ""
        if refusal := reply.refusal:
            raise CentralRefused(refusal[:_MAX_WORDS], reply.allowed)

    async def ask(
        self, method: str, path: str, body: dict[str, Any], signs: Mapping[str, type[Exception]]
    ) -> dict[str, Any]:
        """A call that is no part of a transaction. `signs` are words that tell refusals apart."""
        reply, name = await self._call(method, path, body, Call()), self.settings.name
        refusal = reply.refusal
        for sign, kind in signs.items():
            if sign in refusal.lower():
                raise kind(refusal[:_MAX_WORDS])
        self._check_available(reply)
        if reply.status == 403:  # which is about us, and not about one record
            raise CentralUnavailable(f"{name} forbids this: {refusal[:_MAX_WORDS]}")
        if refusal:
            raise CentralRefused(refusal[:_MAX_WORDS])
        if reply.text.strip() and not reply.body:
            raise CentralUnavailable(f"{name}'s answer is not D2IR", uncertain=True)
        return reply.body

    async def token(self) -> str:
        """Cached. Calls that need a new one at the same moment share one request."""
        if time.monotonic() < self._token_until:
            return self._token
        if self._fetching is None or self._fetching.done():
            self._fetching = asyncio.create_task(self._fetch_token())
        return await asyncio.shield(self._fetching)

    async def _call(self, method: str, path: str, body: dict[str, Any], call: Call) -> _Reply:
        central, path = self.settings, f"/innreach/v2{path}"
        url = URL(str(URL(central.url)).rstrip("/") + path, encoded=True)
        data = orjson.dumps(body) if body else b""
        for _ in range(2):
            token = await self.token()
            headers = {
                "Authorization": f"Bearer {token}",
                "X-From-Code": central.local_code,
                "X-To-Code": central.name,
                "Content-Type": "application/json",
            }
            call.exchanges.append((sent := f"{method} {path} {data.decode()}".rstrip(), ""))
            reply = await self._request(method, url, headers, data, call)
            shown = "" if reply.status == 401 else reply.text[:1000].replace(token, "***")
            call.exchanges[-1] = sent, f"{reply.status} {shown}".rstrip()
            if reply.status != 401:
                break
            if self._token == token:
                self._token_until = 0
        return reply

    def _check_available(self, reply: _Reply) -> None:
        status = reply.status
        if status == 401:
            raise CentralUnavailable(f"{self.settings.name} refused a token that it just issued")
        if "connections allowed from this server" in reply.refusal:
            raise CentralBusy(f"{self.settings.name} allows us no more connections")
        if reply.allowed and status >= 400:  # only the central itself says this
            return
        if status >= 500 or status in _TRY_LATER:
            words = f"{self.settings.name} answered HTTP {status}"
            raise CentralUnavailable(words, uncertain=status in (500, 502, 504))
        if reply.is_web_page:
            words = f"{self.settings.name} answered with a web page (HTTP {status})"
            raise CentralUnavailable(words, uncertain=status < 400)

    async def _fetch_token(self) -> str:
        central = self.settings
        reply = await self._ask_for_token(self._grant_in_query)
        if reply.misses_grant and central.token_parameters == "auto":
            other = await self._ask_for_token(not self._grant_in_query)
            if not other.misses_grant:
                reply = other
                self._grant_in_query ^= other.status == 200
        token, lifetime = reply.body.get("access_token"), str(reply.body.get("expires_in"))
        if reply.is_web_page and reply.status != 401:
            words = f"{central.name} gave no token, but a web page (HTTP {reply.status})"
            raise CentralUnavailable(words)
        if reply.body.get("error") in _GRANT_ERRORS:
            words = f"{central.name} refused our token request: {reply.body['error']}"
            raise CentralUnavailable(words)
        if reply.status in (400, 401, 403):
            raise CentralUnavailable(f"{central.name} refused our client_key and client_secret")
        if not (isinstance(token, str) and token and token.isascii() and token.isprintable()):
            raise CentralUnavailable(f"{central.name} gave no token (HTTP {reply.status})")
        seconds = int(lifetime) if lifetime.isdecimal() and len(lifetime) < 9 else 500
        self._token, self._token_until = token, time.monotonic() + seconds * 0.9
        return token

    async def _ask_for_token(self, in_query: bool) -> _Reply:
        """OAuth puts the parameters in the body, and strict servers refuse them in both places."""
        central = self.settings
        url = URL(central.token_url or central.url.rstrip("/") + "/auth/v1/oauth2/token")
        basic = base64.b64encode(f"{central.client_key}:{central.client_secret}".encode()).decode()
        headers = {
            "Authorization": f"Basic {basic}",
            "Content-Type": "application/x-www-form-urlencoded",
        }
        try:
            if in_query:
                return await self._request("POST", url.with_query(_GRANT), headers, b"")
            return await self._request("POST", url, headers, _GRANT.encode())
        except CentralUnavailable as error:  # the call that needs the token has not gone out
            raise CentralUnavailable(str(error)) from None

    async def _request(
        self, method: str, url: URL, headers: dict[str, str], data: bytes, call: Call | None = None
    ) -> _Reply:
        name = self.settings.name
        session = self._session = self._session or self._open()
        try:
            async with lease_check.request(
                session,
                call,
                method,
                url,
                data=data or None,
                headers=headers,
                allow_redirects=False,
                proxy=self.settings.proxy and str(self.settings.proxy),
            ) as got:
                if got.status == 407:
                    raise CentralUnavailable(f"the proxy for {name} refused our login (HTTP 407)")
                content = bytearray()
                async for chunk in got.content.iter_chunked(1 << 16):
                    content += chunk
                    if len(content) > MAX_REPLY:
                        raise CentralUnavailable(f"{name}'s answer is over {MAX_REPLY} bytes", True)
                allowed = got.headers.get("X-IR-Allowed-Circulation", "")
                allowed = allowed.encode("ascii", "replace").decode()[:200]
                text = content.decode("utf-8-sig", errors="replace")
                return _Reply(got.status, allowed, text, got.content_type)
        except aiohttp.ClientHttpProxyError as error:
            words = f"the proxy would not connect us to {name} (HTTP {error.status})"
            raise CentralUnavailable(words) from None
        except aiohttp.ClientConnectorError as error:
            whom = "the proxy for " * isinstance(error, aiohttp.ClientProxyConnectionError) + name
            raise CentralUnavailable(f"cannot connect to {whom}: {error.os_error}") from None
        except TimeoutError:
            raise CentralUnavailable(f"{name} did not answer in time", True) from None
        except (aiohttp.ClientError, OSError) as error:
            # The error's own text can quote the request's headers.
            raise CentralUnavailable(f"{name} broke off: {type(error).__name__}", True) from None

    def _open(self) -> aiohttp.ClientSession:
        context = ssl.create_default_context(cafile=self.settings.ca_file)
        catalogue = self.settings.catalogue  # its calls never take circulation's connections
        limit = CONNECTIONS + (catalogue.connections + 1 if catalogue else 0)
        return aiohttp.ClientSession(
            trace_configs=[lease_check.tracing()],
            connector=aiohttp.TCPConnector(limit=limit, ssl=context, keepalive_timeout=4),
            timeout=aiohttp.ClientTimeout(total=self.settings.timeout),
            headers={"Accept": "application/json"},
            cookie_jar=aiohttp.DummyCookieJar(),
        )


def _words(said: object, depth: int = 0) -> Iterator[str]:
    """The errors of a batch of items have errors of their own."""
    if isinstance(said, str) and said.strip():
        yield " ".join(said.replace("\0", " ").split())
    elif isinstance(said, dict) and depth < 8:
        for key in ("reason", "error_description", "messages", "errors"):
            yield from _words(said.get(key), depth + 1)
    elif isinstance(said, list) and depth < 8:
        for each in said:
            yield from _words(each, depth + 1)
