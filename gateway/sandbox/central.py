"""A sandbox INN-Reach central server: it takes a gateway's calls, and makes its own."""

import asyncio
import json
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import quote

from aiohttp import ClientSession, ClientTimeout, web
from attrs import field, frozen

from gateway.sandbox.faults import Hook, Reply
from gateway.sandbox.union_catalogue import UnionCatalogue
from gateway.sandbox.web import Tokens, WebSystem, basic, misbehave

_GRANT = {"grant_type": "client_credentials", "scope": "innreach_tp"}
_POSTED = {"verifypatron", "patronhold", "itemhold", "getbibrecord"}

#: The calls that a central takes, and the fields that each must carry.
_REQUIRED = {
    "itemshipped": ("itemBarcode",),
    "transferrequest": ("newItemId",),
    "owningsitecancel": ("localBibId", "reasonCode"),
    "recall": ("dueDateTime",),
    "finalcheckin": (),
    "localcheckout": ("localBibId",),
    "itemreceived": (),
    "receiveunshipped": (),
    "cancelitemhold": (),
    "borrowerrenew": ("dueDateTime",),
    "intransit": (),
    "returnuncirculated": (),
    "claimsreturned": ("claimsReturnedDate",),
}


@frozen
class ReceivedCall:
    """A circulation call from a gateway. An empty body reads as `{}`."""

    name: str
    tracking_id: str
    central_code: str
    headers: Mapping[str, str] = field(repr=False)
    body: dict[str, Any]


class Answer(NamedTuple):
    """A gateway's answer. `json` is None if the body is not JSON."""

    status: int
    json: Any


class SandboxCentral(WebSystem):
    """A central server. The arguments are named as in the gateway's `[central.*]` table.

    `calls` holds the calls that it accepted, in order. `attempts` also holds those that a
    fault turned away. It keeps no transaction state, so it accepts calls in any order.
    Contributed records go to `catalogue`.
    """

    def __init__(
        self,
        code: str = "lakes",
        *,
        local_code: str = "elmwd",
        key: str = "central-key",
        secret: str = "central-secret-0123456789",
        client_key: str = "our-key",
        client_secret: str = "our-secret",
        gateway_url: str = "",
    ) -> None:
        super().__init__()
        self.code = code
        self.local_code = local_code
        self.gateway_url = gateway_url
        self.tokens = Tokens(client_key, client_secret, lifetime=599)
        self.calls: list[ReceivedCall] = []
        self.attempts: list[ReceivedCall] = []
        self.fault: Hook[ReceivedCall] | None = None
        self.catalogue = UnionCatalogue(local_code)
        self._credentials = basic(key, secret)
        self._session: ClientSession | None = None
        self._bearer: str | None = None
        self._signing_in = asyncio.Lock()

    @staticmethod
    def failed(reason: str, status: int = 200) -> Reply:
        """For the fault hook: a refusal in the D2IR envelope."""
        return Reply(status, _failure(reason))

    @staticmethod
    def out_of_sequence(allowed: str = "[ITEM RECEIVED]") -> Reply:
        """For the fault hook: a refusal that names what the central would accept."""
        return Reply(400, _failure("Out of sequence"), {"X-IR-Allowed-Circulation": allowed})

    def names(self, tracking_id: str) -> list[str]:
        """The names of the calls accepted for one transaction, in order."""
        return [call.name for call in self.calls if call.tracking_id == tracking_id]

    async def send(
        self, name: str, tracking_id: str | None, body: object, *, gateway_url: str | None = None
    ) -> Answer:
        """Call the gateway as a central would. `verifypatron` takes None as its tracking id,
        and `getbibrecord` a bib's id.

        If the gateway refuses our credentials, that is the answer. If it cannot be reached,
        aiohttp's error is raised.
        """
        base = f"{gateway_url or self.gateway_url}/innreach/v2"
        url = f"{base}/{name}" if name == "getbibrecord" else f"{base}/circ/{name}"
        if tracking_id is not None:
            url += f"/{quote(tracking_id, safe='')}/{self.code}"
        method = "POST" if name in _POSTED else "PUT"
        headers = {
            "Accept": "application/json",
            "X-From-Code": self.code,
            "X-To-Code": self.local_code,
        }
        refused = None
        for _ in range(2):
            async with self._signing_in:
                if self._bearer is None or self._bearer == refused:
                    answer = await self._request(
                        "POST", f"{base}/oauth2/token", self._credentials, {}, params=_GRANT
                    )
                    if answer.status != 200:
                        return answer
                    self._bearer = f"Bearer {answer.json['access_token']}"
                bearer = self._bearer
            answer = await self._request(method, url, bearer, headers, json=body)
            if answer.status != 401:
                break
            refused = bearer
        return answer

    async def stop(self) -> None:
        """Stop listening and cut every connection, those opened by `send` included."""
        await super().stop()
        session, self._session = self._session, None
        if session:
            await session.close()

    async def _request(
        self, method: str, url: str, authorization: str, headers: dict[str, str], **options: Any
    ) -> Answer:
        self._session = self._session or ClientSession(timeout=ClientTimeout(total=60))
        headers = {**headers, "Authorization": authorization}
        async with self._session.request(method, url, headers=headers, **options) as response:
            return Answer(response.status, _parse(await response.read()))

    def _application(self) -> web.Application:
        app = web.Application()
        app.router.add_post("/auth/v1/oauth2/token", self._token)
        app.router.add_post("/innreach/v2/circ/{name}/{tracking_id}/{code}", self._circulation)
        for method, path, action in self.catalogue.routes():
            app.router.add_route(method, f"/innreach/v2{path}", partial(self._contribution, action))
        return app

    async def _contribution(self, action: Any, request: web.Request) -> web.StreamResponse:
        body = _parse(await request.read() or b"{}")
        if not self.tokens.admit(request):
            return _oauth_error(401, "invalid_token", "The token is unknown or has expired")
        codes = request.headers.get("X-From-Code"), request.headers.get("X-To-Code")
        if codes != (self.local_code, self.code) or not isinstance(body, dict):
            return web.json_response(_failure("Wrong X- headers, or not a JSON object"), status=400)
        return await self.catalogue.serve(request, body, action)

    async def _token(self, request: web.Request) -> web.Response:
        given = {**request.query, **await request.post()}
        if any(given.get(name) != value for name, value in _GRANT.items()):
            return _oauth_error(400, "invalid_request", "Wrong grant_type or scope")
        if grant := self.tokens.grant(request):
            return web.json_response(grant)
        return _oauth_error(401, "invalid_token", "Bad credentials")

    async def _circulation(self, request: web.Request) -> web.StreamResponse:
        body = _parse(await request.read() or b"{}")
        if not self.tokens.admit(request):
            return _oauth_error(401, "invalid_token", "The token is unknown or has expired")
        if not isinstance(body, dict):
            return web.json_response(_failure("The body is not a JSON object"), status=400)
        path = request.match_info
        call = ReceivedCall(path["name"], path["tracking_id"], path["code"], request.headers, body)
        self.attempts.append(call)

        async def accept() -> web.Response:
            if problem := self._problem(call):
                return web.json_response(_failure(problem), status=400)
            self.calls.append(call)
            return web.json_response({"status": "ok", "reason": "success", "errors": []})

        return await misbehave(request, self.fault(call) if self.fault else None, accept)

    def _problem(self, call: ReceivedCall) -> str | None:
        if call.name not in _REQUIRED:
            return f"No such call: {call.name}"
        if {call.central_code, call.headers.get("X-To-Code")} != {self.code}:
            return f"The path and X-To-Code must name {self.code}"
        if call.headers.get("X-From-Code") != self.local_code:
            return f"X-From-Code must be {self.local_code}"
        missing = [name for name in _REQUIRED[call.name] if call.body.get(name) is None]
        return f"Missing {', '.join(missing)}" if missing else None


def _parse(body: bytes) -> Any:
    try:
        return json.loads(body)
    except ValueError:
        return None


def _failure(reason: str) -> dict[str, object]:
    return {"status": "failed", "reason": reason, "errors": [{"reason": reason, "messages": []}]}


def _oauth_error(status: int, error: str, description: str) -> web.Response:
    return web.json_response({"error": error, "error_description": description}, status=status)
