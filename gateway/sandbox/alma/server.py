"""The sandbox Alma's key, limits, users, requests and loans."""

import time
from collections import deque
from collections.abc import Collection, Iterable
from datetime import date
from itertools import islice
from urllib.parse import unquote

from aiohttp import web
from aiohttp.typedefs import Handler

from gateway.sandbox.alma import replies
from gateway.sandbox.alma.inventory import ITEM, Inventory
from gateway.sandbox.alma.replies import AlmaError
from gateway.sandbox.library import Library
from gateway.sandbox.records import Hold, Loan, Patron, Reason, Refusal
from gateway.sandbox.web import WebIls

_CODES = {
    Reason.UNKNOWN_ITEM: "401689",
    Reason.UNKNOWN_PATRON: "401861",
    Reason.EXPIRED: "401168",
    Reason.ALREADY_HELD: "401136",
    Reason.BAD_PICKUP: "401891",
    Reason.NO_HOLD: "401694",
    Reason.NOT_LOANABLE: "401651",
    Reason.NOT_RENEWABLE: "401822",
    Reason.NOT_ON_LOAN: "401823",
}
_DESK = "DEFAULT_CIRC_DESK"
_REASONS = ("CancelledAtPatronRequest", "PatronNotInterested")


class SandboxAlma(WebIls):
    """Alma's API over a library. Its attributes make it behave as different sites do."""

    base_path = "/almaws/v1"

    def __init__(
        self,
        library: Library,
        *,
        api_key: str = "alma-key",
        libraries: Collection[str] = ("main",),
        locations: Collection[str] | None = None,
        keep_log: bool = True,
    ) -> None:
        super().__init__(library, keep_log=keep_log)
        self.api_key = api_key
        self.libraries = libraries
        self.inventory = Inventory(library, locations)
        #: What the key may do in each area.
        self.permissions = {"bibs": "rw", "users": "rw", "conf": "r"}
        self.calls_left = 100_000_000
        self.calls_per_second: int | None = None
        #: The barcodes of patrons whose password is kept outside Alma.
        self.external: set[str] = set()
        #: Refuse a patron's second request on a title, as Alma does by default.
        self.checks_repeats = True
        #: A hold on a lent book recalls it.
        self.holds_recall = False
        #: Lists give each request's `item_id` and `barcode`.
        self.names_copies = True
        #: An item's list of requests is cut off after this many.
        self.longest_queue: int | None = None
        self._recent: deque[float] = deque()

    def _routes(self) -> Iterable[tuple[str, str, Handler]]:
        return [
            ("*", "/bibs/test", self._test),
            ("*", "/users/operation/test", self._test),
            ("GET", "/users/{user}", self._user),
            ("POST", "/users/{user}", self._authenticate),
            ("GET", "/users/{user}/requests", self._user_requests),
            ("POST", "/users/{user}/requests", self._place_hold),
            ("DELETE", "/users/{user}/requests/{id}", self._cancel_hold),
            ("POST", "/users/{user}/loans", self._checkout),
            ("POST", "/users/{user}/loans/{id}", self._renew),
            ("GET", ITEM + "/requests", self._item_requests),
            ("GET", ITEM + "/loans", self._item_loans),
            ("POST", ITEM, self._scan),
            ("GET", "/conf/{list:.+}", self._codes),
            *self.inventory.routes(),
        ]

    async def _answer(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.headers.get("Authorization") != f"apikey {self.api_key}":
            return web.Response(status=400, text="Invalid API Key")
        area = request.path.removeprefix(self.base_path).split("/")[1].replace("items", "bibs")
        if ("r" if request.method == "GET" else "w") not in self.permissions.get(area, ""):
            words = "API-key not defined or not configured to allow this API."
            return AlmaError("UNAUTHORIZED", words).as_xml()
        try:
            self._count_call()
            response = await handler(request)
        except AlmaError as error:
            response = error.as_json()
        except Refusal as refusal:
            response = AlmaError(_CODES.get(refusal.reason, "401129"), str(refusal)).as_json()
        except web.HTTPException:
            response = AlmaError("NOT_FOUND", "No such path.", 404).as_json()
        except (LookupError, TypeError, ValueError):
            response = AlmaError("401664", "A mandatory field is missing or wrong.").as_json()
        response.headers["X-Exl-Api-Remaining"] = str(self.calls_left)
        return response

    def _count_call(self) -> None:
        now = time.monotonic()
        while self._recent and self._recent[0] <= now - 1:
            self._recent.popleft()
        if self.calls_per_second is not None and len(self._recent) >= self.calls_per_second:
            raise AlmaError("PER_SECOND_THRESHOLD", "HTTP requests are more than allowed.", 429)
        if not self.calls_left:
            raise AlmaError("DAILY_THRESHOLD", "Daily API Request Threshold has been reached", 429)
        self._recent.append(now)
        self.calls_left -= 1

    async def _test(self, request: web.Request) -> web.Response:
        return web.Response(text=f"<test>{request.method} - OK</test>")

    async def _codes(self, request: web.Request) -> web.Response:
        match request.match_info["list"].split("/"):
            case ["libraries"]:
                name, codes = "library", self.libraries
            case ["libraries", code, "circ-desks"] if code in self.libraries:
                name, codes = "circ_desk", [_DESK]
            case ["libraries", code, "locations"] if code in self.libraries:
                name, codes = "location", self.inventory.locations or self.libraries
            case ["code-tables", "RequestCancellationReasons"]:
                name, codes = "row", _REASONS
            case _:
                raise web.HTTPNotFound
        return replies.page(name, [{"code": code} for code in codes])

    async def _user(self, request: web.Request) -> web.Response:
        barcode = request.match_info["user"]
        if request.query["user_id_type"] != "BARCODE":
            raise ValueError("users are looked up by barcode only")
        try:
            patron = self.library.patron(barcode)
        except Refusal:
            raise AlmaError("401890", f"User with identifier {barcode} was not found.") from None
        return web.json_response(replies.user(self.library, patron, barcode in self.external))

    async def _authenticate(self, request: web.Request) -> web.Response:
        patron, password = self._patron(request), unquote(request.headers["Exl-User-Pw"])
        if patron.barcode in self.external or not patron.accepts(password):
            raise AlmaError("401866", "User authentication failed.")
        return web.Response(status=204)

    async def _place_hold(self, request: web.Request) -> web.Response:
        library, body = self.library, await request.json()
        patron, item = self._patron(request), library.item_by_id(request.query["item_pid"])
        if (body["request_type"], body["pickup_location_type"]) != ("HOLD", "LIBRARY"):
            raise ValueError("only holds, for pickup at a library")
        checked = self.checks_repeats and request.query.get("allow_same_request") != "true"
        if checked and any(
            library.items[hold.item].bib_id == item.bib_id
            for hold in library.holds_of(patron.barcode)
        ):
            words = f"Failed to save the request: Patron {patron.barcode} has active request"
            raise AlmaError("401136", f"{words} for selected item")
        day = body.get("last_interest_date")
        hold = library.place_hold(
            patron.barcode,
            item.barcode,
            body["pickup_location_library"],
            day and date.fromisoformat(day[: day.index("Z")]),
            body.get("comment", ""),
            recall=self.holds_recall and item.barcode in library.loans,
        )
        return web.json_response(self._request(hold))

    async def _cancel_hold(self, request: web.Request) -> web.Response:
        hold = self.library.holds.get(request.match_info["id"])
        if request.query["reason"] not in _REASONS:
            raise ValueError("no such reason")
        if not hold or hold.patron != self._patron(request).barcode:
            raise Refusal(Reason.NO_HOLD)
        self.library.cancel_hold_by_id(hold.id)
        return web.Response(status=204)

    async def _user_requests(self, request: web.Request) -> web.Response:
        holds = self.library.holds_of(self._patron(request).barcode)
        start = int(request.query.get("offset", 0))
        shown = islice(holds, start, start + min(int(request.query.get("limit", 10)), 100))
        return replies.page("user_request", [*map(self._request, shown)], len(holds))

    async def _item_requests(self, request: web.Request) -> web.Response:
        barcode, true = (
            self.inventory.item_at(request).barcode,
            self.inventory.is_true_path(request),
        )
        holds = self.library.holds_of(item=barcode) if true else ()
        shown = islice(holds, self.longest_queue)
        return replies.page("user_request", [*map(self._request, shown)], len(holds))

    async def _item_loans(self, request: web.Request) -> web.Response:
        loan = self.library.loans.get(self.inventory.item_at(request).barcode)
        shown = [loan] if loan and self.inventory.is_true_path(request) else []
        return replies.page("item_loan", [replies.loan(self.library, each) for each in shown])

    async def _checkout(self, request: web.Request) -> web.Response:
        body, item = await request.json(), self.library.item_by_id(request.query["item_pid"])
        if not self._is_desk(body["library"]["value"], body["circ_desk"]["value"]):
            raise AlmaError("401153", "Item cannot be loaned from this circulation desk.")
        return self._loan(self.library.checkout(self._patron(request).barcode, item.barcode))

    async def _renew(self, request: web.Request) -> web.Response:
        item = self.library.item_by_id(request.match_info["id"])
        if request.query["op"] != "renew":
            raise ValueError("no such operation")
        return self._loan(self.library.renew(self._patron(request).barcode, item.barcode))

    async def _scan(self, request: web.Request) -> web.Response:
        """It succeeds on a book that is not on loan, and names whoever waits for it."""
        item, query = self.inventory.item_at(request), request.query
        at_a_desk = query["op"] == "scan" and self._is_desk(query["library"], query["circ_desk"])
        if not (at_a_desk and self.inventory.is_true_path(request)):
            raise AlmaError("402504", "Failed to scan in the item.")
        hold = self.library.checkin(item.barcode).hold
        news = f"Item's destination is: On Hold Shelf. Requester ID: {hold.patron}" if hold else ""
        return web.json_response(self.inventory.described(item) | {"additional_info": news})

    def _is_desk(self, library: str, desk: str) -> bool:
        return library in self.libraries and desk == _DESK

    def _patron(self, request: web.Request) -> Patron:
        return self.library.patron_by_id(request.match_info["user"].removeprefix("Net"))

    def _request(self, hold: Hold) -> replies.Json:
        return replies.request(self.library, hold, self.names_copies)

    def _loan(self, loan: Loan) -> web.Response:
        return web.json_response(replies.loan(self.library, loan))
