"""The sandbox FOLIO's gateway, Okapi or Eureka: signing in, permissions and routes."""

import secrets
import time
from collections.abc import Collection, Iterable
from datetime import UTC, datetime, timedelta

from aiohttp import web
from aiohttp.typedefs import Handler

from gateway.sandbox.folio.conventions import Failure, Invalid, Query, made_up, stamp
from gateway.sandbox.folio.inventory import Inventory
from gateway.sandbox.folio.loans import Loans
from gateway.sandbox.folio.requests import Requests
from gateway.sandbox.folio.users import Users
from gateway.sandbox.library import Library
from gateway.sandbox.records import Reason, Refusal
from gateway.sandbox.web import WebIls

_LOCKED_AFTER = 5
_MAX_URL = 4096
_WORDS = {
    Reason.UNKNOWN_PATRON: ("Could not find user with matching barcode", "USER_BARCODE_NOT_FOUND"),
    Reason.BLOCKED: ("Patron blocked from borrowing or requesting", "USER_IS_BLOCKED_MANUALLY"),
    Reason.EXPIRED: ("Inactive users cannot make requests", ""),
    Reason.NOT_LOANABLE: ("Item is not loanable", "ITEM_NOT_LOANABLE"),
    Reason.NOT_RENEWABLE: ("loan is not renewable", ""),
    Reason.ON_LOAN: ("Cannot renew item checked out to different user", ""),
    Reason.NOT_ON_LOAN: ("Loan is closed", ""),
}


class SandboxFolio(WebIls):
    """FOLIO's APIs over a library. Its service points are `pickups`, and `STORE`, which is not."""

    def __init__(
        self,
        library: Library,
        *,
        tenant: str = "cul",
        user: str = "gateway",
        password: str = "folio-password",
        pickups: Collection[str] = ("ELM",),
        eureka: bool = False,
        keep_log: bool = True,
    ) -> None:
        super().__init__(library, keep_log=keep_log)
        self.tenant, self.user, self.password, self.eureka = tenant, user, password, eureka
        self.token_lifetime = 600
        #: Only the older way of signing in exists.
        self.legacy = False
        #: Permissions that the user lacks.
        self.denied: set[str] = set()
        self.sign_ins = self.wrong_passwords = 0
        self._expiries: dict[str, float] = {}
        self._points = {
            made_up(code): {"id": made_up(code), "code": code, "pickupLocation": code in pickups}
            for code in (*pickups, "STORE")
        }
        self._users, self.inventory = Users(library), Inventory(library)
        self.queue = Requests(library, self._users, self.inventory, self._points)
        self._loans = Loans(library, self._users, self.inventory, self._points)

    def revoke_tokens(self) -> None:
        self._expiries.clear()

    def _routes(self) -> Iterable[tuple[str, str, Handler]]:
        yield "POST", "/authn/{way}", self._sign_in
        yield "GET", "/bl-users/_self", self._guarded("", self._own_permissions)
        for permission, (call, handler) in self._permissions().items():
            method, path = call.split()
            yield method, path, self._guarded(permission, handler)

    def _permissions(self) -> dict[str, tuple[str, Handler]]:
        users, stock, queue, loans = self._users, self.inventory, self.queue, self._loans
        holdings, instances = "/holdings-storage/holdings", "/inventory/instances"
        modules: dict[str, dict[str, tuple[str, Handler]]] = {
            "circulation.": {
                "requests.collection.get": ("GET /circulation/requests", queue.search),
                "requests.item.post": ("POST /circulation/requests", queue.post),
                "requests.item.put": ("PUT /circulation/requests/{id}", queue.put),
                "loans.collection.get": ("GET /circulation/loans", loans.search),
                **{
                    f"{name}.post": (f"POST /circulation/{name}", handler)
                    for name, handler in (
                        ("check-out-by-barcode", loans.check_out),
                        ("check-in-by-barcode", loans.check_in),
                        ("renew-by-barcode", loans.renew),
                    )
                },
                "loans.claim-item-returned.post": (
                    "POST /circulation/loans/{id}/claim-item-returned",
                    loans.claim_returned,
                ),
            },
            "inventory.": {
                "items.collection.get": ("GET /inventory/items", stock.search),
                "items.item.post": ("POST /inventory/items", stock.post_item),
                "items.item.delete": ("DELETE /inventory/items/{id}", stock.delete_item),
                "instances.item.get": (f"GET {instances}/{{id}}", stock.get_instance),
                "instances.item.post": (f"POST {instances}", stock.post_instance),
                "instances.item.delete": (f"DELETE {instances}/{{id}}", stock.delete_instance),
            },
            "inventory-storage.": {
                "service-points.collection.get": ("GET /service-points", self._service_points),
                "holdings.item.get": (f"GET {holdings}/{{id}}", stock.get_holdings),
                "holdings.item.post": (f"POST {holdings}", stock.post_holdings),
                "holdings.item.delete": (f"DELETE {holdings}/{{id}}", stock.delete_holdings),
            },
            "": {
                "users.collection.get": ("GET /users", users.search),
                "usergroups.item.get": ("GET /groups/{id}", users.group),
                "patron-pin.validate": ("POST /patron-pin/verify", users.verify_pin),
                "manualblocks.collection.get": ("GET /manualblocks", users.manual_blocks),
                "patron-blocks.automated-patron-blocks.collection.get": (
                    "GET /automated-patron-blocks/{id}",
                    users.automated_blocks,
                ),
                "circulation-storage.cancellation-reasons.collection.get": (
                    "GET /cancellation-reason-storage/cancellation-reasons",
                    queue.reasons,
                ),
            },
        }
        return {
            prefix + name: route for prefix, own in modules.items() for name, route in own.items()
        }

    async def _answer(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if len(request.raw_path) > _MAX_URL:
                raise Failure(414, "Request-URI Too Long")
            if (tenant := request.headers.get("X-Okapi-Tenant")) != self.tenant:
                raise self._own(400, f"No such Tenant {tenant}", "tenant_not_enabled")
            return await handler(request)
        except Failure as failure:
            return failure.response()
        except web.HTTPException:
            text = f"No suitable module found for path {request.path} for tenant {self.tenant}"
            return self._own(404, text, "route_not_found_error").response()
        except Refusal as refusal:
            return Invalid(*_WORDS.get(refusal.reason, (str(refusal), ""))).response()
        except (LookupError, TypeError, ValueError) as error:
            return Invalid(f"{error} must not be null").response()

    def _own(self, status: int, text: str, code: str) -> Failure:
        """An error of the gateway itself, which no module has seen."""
        if self.eureka:
            return Invalid(code.replace("_", " ").capitalize(), code, status)
        return Failure(status, text)

    def _guarded(self, permission: str, handler: Handler) -> Handler:
        async def guard(request: web.Request) -> web.StreamResponse:
            token = request.headers.get("X-Okapi-Token")
            if token is None and not self.eureka:
                raise Failure(400, f"Token missing, access requires permission: {permission}")
            if self._expiries.get(token or "", 0) < time.monotonic():
                raise self._own(401, "Invalid token", "authorization_error")
            if permission in self.denied:
                text = f"Access for user '{self.user}' requires permission: {permission}"
                raise self._own(403, text, "authorization_error")
            return await handler(request)

        return guard

    async def _sign_in(self, request: web.Request) -> web.Response:
        if request.match_info["way"] != ("login" if self.legacy else "login-with-expiry"):
            raise web.HTTPNotFound
        if self.wrong_passwords >= _LOCKED_AFTER and not self.eureka:
            raise Invalid("User must be flagged as active", "user.blocked")
        if await request.json() != {"username": self.user, "password": self.password}:
            self.wrong_passwords += 1
            raise Invalid(
                "Password does not match", "password.incorrect", 401 if self.eureka else 422
            )
        self.sign_ins, self.wrong_passwords = self.sign_ins + 1, 0
        token = secrets.token_urlsafe()
        self._expiries[token] = time.monotonic() + self.token_lifetime
        if self.legacy:
            return web.json_response({"okapiToken": token}, status=201)
        ends = stamp(datetime.now(UTC) + timedelta(seconds=self.token_lifetime))
        body = {"accessTokenExpiration": ends, "refreshTokenExpiration": ends}
        response = web.json_response(body, status=201)
        response.set_cookie(
            "folioRefreshToken", secrets.token_urlsafe(), path="/authn", secure=True
        )
        response.set_cookie("folioAccessToken", token, secure=True, httponly=True)
        return response

    async def _own_permissions(self, request: web.Request) -> web.Response:
        if self.eureka:
            raise web.HTTPNotFound
        held = sorted(self._permissions().keys() - self.denied)
        return web.json_response({"permissions": {"permissions": held}})

    async def _service_points(self, request: web.Request) -> web.Response:
        return Query(request).answer("servicepoints", self._points.values())
