"""What a sandbox ILS says to each SIP2 request. No I/O."""

from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime, tzinfo
from itertools import islice
from typing import Any, ClassVar

from attrs import field, frozen

import sip2
from gateway.sandbox.library import Library
from gateway.sandbox.records import Hold, Patron, Reason, Refusal, Status

_Values = dict[str, object]

# Voyager acts only for the patron of the connection's last 63.
_NEED_PATRON = frozenset({"11", "15", "81", "87"})
_VOYAGER_ONLY = frozenset({"81", "87"})
_MAX_COUNT = 9999


@frozen
class Manner:
    """The ways in which one SIP2 server differs from another."""

    accounts: Mapping[str, str] = field(repr=False)
    voyager: bool
    institution: str
    timezone: tzinfo | None
    supported: str
    hold_lists: str
    lacks: frozenset[str] = field(init=False)

    @lacks.default
    def _lacks(self) -> frozenset[str]:
        marks = zip(sip2.AcsStatus.BX_ORDER, self.supported, strict=False)
        return frozenset(command for command, mark in marks if mark != "Y") - {"93", "99"}


class Desk:
    """One connection's dealings with the library."""

    def __init__(self, library: Library, manner: Manner) -> None:
        self._library = library
        self._manner = manner
        self._signed_in = not manner.accounts
        self._last_patron: str | None = None

    def answer(self, request: sip2.Message, offline: str | None = None) -> sip2.Message | None:
        """The reply, or None to hang up. `offline` is as in `SandboxSip2`."""
        manner, command = self._manner, request.command
        if not self._signed_in and command != "93":
            return None
        serve = self._SERVE.get(command)
        if not (serve and isinstance(request, sip2.Request)) or (
            command in _VOYAGER_ONLY and not manner.voyager
        ):
            return sip2.ScResend()
        if offline is not None and command != "93":
            no = self._no(request, offline)
            return no.replace(supported_messages=manner.supported) if command == "99" else no
        if command in manner.lacks:
            return self._no(request, "This request is not supported.")
        if manner.voyager and command in _NEED_PATRON and request.get("AA") != self._last_patron:
            return self._no(request, "Patron has not been validated.")
        try:
            values = serve(self, request)
        except Refusal as refusal:
            return self._no(request, str(refusal))
        reply: type[sip2.Response] = request.reply_type
        if command == "17" and manner.voyager:
            reply = sip2.VoyagerItemInformationResponse
        message = self._fill(reply, request, values)
        return self._with_card(message) if command == "63" else message

    def _fill(
        self, reply: type[sip2.Response], request: sip2.Message, values: _Values
    ) -> sip2.Message:
        """Build the reply from whichever of these values, and of the usual ones, it has."""
        usual = {
            "transaction_date": sip2.now(self._manner.timezone),
            "institution_id": request.get("AO", self._manner.institution),
            "patron_id": request.get("AA"),
            "item_id": request.get("AB"),
        }
        values = usual | values
        return reply(**{name: value for name, value in values.items() if hasattr(reply, name)})

    def _no(self, request: sip2.Request[sip2.Response], text: str) -> sip2.Message:
        if request.command == "17" and self._manner.voyager:
            values: _Values = {"circulation_status": "00", "screen_messages": text}
            return self._fill(sip2.VoyagerItemInformationResponse, request, values)
        return sip2.refusal(request, text, zone=self._manner.timezone)

    def _date(self, moment: datetime) -> str:
        return sip2.format_date(moment, self._manner.timezone)

    def _login(self, request: sip2.Login) -> _Values:
        accounts = self._manner.accounts
        self._signed_in = not accounts or (request.user, request.password) in accounts.items()
        return {"ok": self._signed_in}

    def _status(self, request: sip2.ScStatus) -> _Values:
        flags = ("online_status", "checkin_ok", "checkout_ok", "acs_renewal_policy")
        return {
            **dict.fromkeys((*flags, "status_update_ok"), True),
            "date_time_sync": sip2.now(self._manner.timezone),
            "library_name": "Sample Library",
            "supported_messages": self._manner.supported,
        }

    def _patron(self, request: sip2.Message) -> Patron:
        return self._library.patron(request.get("AA", ""))

    def _standing(self, request: sip2.Message) -> _Values:
        patron, pin = self._patron(request), request.get("AD")
        status, message = "", "Patron validated successfully."
        try:
            self._library.check_patron(patron.barcode)
        except Refusal as refusal:
            status, message = "YYYY", str(refusal)
        return {
            "patron_status": status,
            "personal_name": patron.name,
            "valid_patron": True,
            # Voyager passes an empty PIN.
            "valid_patron_password": patron.accepts(pin) or (self._manner.voyager and not pin),
            "screen_messages": message,
        }

    def _block(self, request: sip2.BlockPatron) -> _Values:
        self._patron(request).blocked = True
        return self._standing(request)

    def _enable(self, request: sip2.PatronEnable) -> _Values:
        self._patron(request).blocked = False
        return self._standing(request)

    def _information(self, request: sip2.PatronInformation) -> _Values:
        self._last_patron = None
        library, patron = self._library, self._patron(request)
        self._last_patron = patron.barcode
        holds, loans = library.holds_of(patron.barcode), library.loans_of(patron.barcode)
        ready = library.ready_holds_of(patron.barcode)
        values = self._standing(request) | {
            "hold_items_count": min(len(ready), _MAX_COUNT),
            "unavailable_holds_count": min(len(holds) - len(ready), _MAX_COUNT),
            "charged_items_count": min(len(loans), _MAX_COUNT),
            "fine_items_count": 0,
            "recall_items_count": 0,
        }
        wanted = (request.summary or "").find("Y")
        if wanted < 0 and loans:
            return values  # the overdue count stays unknown, since it takes a pass over the loans
        now = datetime.now(UTC)
        overdue = [loan.item for loan in loans if loan.due < now]
        values["overdue_items_count"] = min(len(overdue), _MAX_COUNT)
        # As in Koha, AS lists the holds on the shelf and CD the others.
        lists: dict[int, tuple[str, Iterable[str]]] = {
            0: ("hold_items", map(self._listed, ready)),
            1: ("overdue_items", overdue),
            2: ("charged_items", (each.item for each in loans)),
            5: ("unavailable_hold_items", (self._listed(h) for h in holds if not h.ready)),
        }
        if asked := lists.get(wanted):
            first, last = _position(request.start_item) or 1, _position(request.end_item)
            values[asked[0]] = list(islice(asked[1], first - 1, last))
        return values

    def _with_card(self, reply: sip2.Message) -> sip2.Message:
        """Add the patron's type and expiry, for which the standard has no fields."""
        patron = self._patron(reply)
        reply = reply.with_field("PT" if self._manner.voyager else "PC", patron.type)
        return reply.with_field("PA", f"{patron.expires:%Y%m%d}") if patron.expires else reply

    def _listed(self, hold: Hold) -> str:
        by_title = self._manner.hold_lists == "titles"
        return self._library.items[hold.item].title if by_title else hold.item

    def _item(self, request: sip2.Message) -> _Values:
        item = self._library.item(request.get("AB", ""))
        loan = self._library.loans.get(item.barcode)
        ids = {"bib_id": item.bib_id, "item_record_id": item.id} if self._manner.voyager else {}
        return {
            "ok": True,
            "item_properties_ok": True,
            "title": item.title,
            "call_number": item.call_number or None,
            "permanent_location": "MAIN",
            "media_type": "001",
            "circulation_status": int(item.status),
            "hold_queue_length": len(self._library.holds_of(item=item.barcode)),
            "due_date": loan and self._date(loan.due),
            **ids,
        }

    def _hold(self, request: sip2.Hold | sip2.Recall) -> _Values:
        library = self._library
        patron, barcode = request.get("AA", ""), request.get("AB", "")
        expires, pickup = request.expiration_date, request.pickup_location
        last_day = expires.date() if expires else None
        if request.hold_mode == "+":
            recall = request.command == "87"
            library.place_hold(patron, barcode, pickup or "", last_day, recall=recall)
        elif request.hold_mode == "-":
            library.cancel_hold(patron, barcode)
        elif request.hold_mode == "*" and (holds := library.holds_of(patron, barcode)):
            hold = next(iter(holds))
            hold.pickup, hold.expires = pickup or hold.pickup, last_day or hold.expires
        else:
            raise Refusal(Reason.NO_HOLD)
        item, cancelled = library.items[barcode], request.hold_mode == "-"
        values: _Values = {
            "ok": True,
            "available": item.status is Status.AVAILABLE,
            "expiration_date": request.get("BW") if expires else None,
            "screen_messages": "Request cancelled." if cancelled else "Request placed.",
        }
        if self._manner.voyager:
            return values | {"bib_id": item.bib_id}
        position = None if cancelled else len(library.holds_of(item=barcode))
        return values | {"title": item.title, "pickup_location": pickup, "queue_position": position}

    def _lend(self, request: sip2.Checkout | sip2.Renew) -> _Values:
        # Only a loan made off-line brings its own due date.
        due = request.nb_due_date if request.no_block else None
        if due and due.tzinfo is None:
            due = due.replace(tzinfo=self._manner.timezone).astimezone(UTC)
        lend = self._library.checkout if request.command == "11" else self._library.renew
        renewed = lend(request.get("AA", ""), request.get("AB", ""), due).renewals > 0
        return self._item(request) | {
            "renewal_ok": renewed,
            "magnetic_media": False,
            "desensitize": not renewed,
            "screen_messages": "Renewal successful." if renewed else "Checkout Successful.",
        }

    def _renew_all(self, request: sip2.RenewAll) -> _Values:
        renewed, unrenewed = [], []
        for loan in self._library.loans_of(self._patron(request).barcode):
            try:
                renewed.append(self._library.renew(loan.patron, loan.item).item)
            except Refusal:
                unrenewed.append(loan.item)
        return {
            "ok": True,
            "renewed_count": min(len(renewed), _MAX_COUNT),
            "unrenewed_count": min(len(unrenewed), _MAX_COUNT),
            "renewed_items": renewed,
            "unrenewed_items": unrenewed,
        }

    def _checkin(self, request: sip2.Checkin) -> _Values:
        accepted, loan, hold = self._library.checkin(request.get("AB", ""))
        values = self._item(request) | {
            "ok": accepted,
            "resensitize": accepted,
            "magnetic_media": False,
            "alert": hold is not None or not accepted,
            "patron_id": loan and loan.patron,
            "screen_messages": "Checkin successful." if accepted else Reason.NOT_ON_LOAN.value,
        }
        if hold:
            here = hold.pickup in ("", request.current_location) or not request.current_location
            values |= {
                "alert_type": "01" if here else "02",
                "destination": hold.pickup,
                "hold_patron_id": hold.patron,
                "hold_patron_name": self._library.patrons[hold.patron].name,
            }
        return values

    def _create(self, request: sip2.CreateBib) -> _Values:
        self._library.create_item(request.get("AB", ""), request.get("AJ", ""))
        return self._item(request) | {"screen_messages": "Create Bib successful."}

    def _end_session(self, request: sip2.EndSession) -> _Values:
        self._last_patron = None
        return {"end_session": True}

    def _pay(self, request: sip2.FeePaid) -> _Values:
        self._patron(request)
        return {"payment_accepted": True, "transaction_id": request.transaction_id}

    _SERVE: ClassVar[dict[str, Callable[["Desk", Any], _Values]]] = {
        "01": _block,
        "09": _checkin,
        "11": _lend,
        "15": _hold,
        "17": _item,
        "19": _item,
        "23": _standing,
        "25": _enable,
        "29": _lend,
        "35": _end_session,
        "37": _pay,
        "63": _information,
        "65": _renew_all,
        "81": _create,
        "87": _hold,
        "93": _login,
        "99": _status,
    }


def _position(text: str | None) -> int | None:
    digits = (text or "").strip()
    return int(digits) if digits.isdecimal() and len(digits) < 10 else None
