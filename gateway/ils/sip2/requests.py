"""The ILS interface's operations, put into SIP2 requests."""

from collections.abc import Callable
from datetime import datetime
from typing import Any, TypeVar

import sip2
from gateway.ils.interface import Hold, Refused
from gateway.ils.sip2.settings import Sip2Settings

R = TypeVar("R", bound=sip2.Response)


class Requests:
    """Writes requests by one ILS's clock and conventions."""

    def __init__(self, settings: Sip2Settings) -> None:
        self._settings = settings
        self._voyager = settings.speaks_voyager
        self._terminal = {
            "institution_id": settings.institution,
            "terminal_password": settings.terminal_password or None,
        }

    def about_item(self, barcode: str) -> sip2.Request[sip2.ItemInformationResponse]:
        return self._make(sip2.ItemInformation, item_id=barcode)

    def about_patron(
        self, barcode: str, pin: str | None = None, **values: object
    ) -> sip2.Request[sip2.PatronInformationResponse]:
        if self._voyager:  # elsewhere an empty AD can count as a wrong PIN
            pin, values["terminal_password"] = pin or "", self._settings.terminal_password
        return self._make(sip2.PatronInformation, patron_id=barcode, patron_password=pin, **values)

    def hold(self, mode: str, hold: Hold) -> sip2.Request[Any]:
        """`mode` is "+" to place it, and "-" to cancel it."""
        return self._hold(sip2.Hold, mode, hold)

    def recall(self, hold: Hold) -> sip2.Request[Any]:
        request = self._hold(sip2.Recall, "+", hold)
        # The one client known to work with Voyager sends both fields, empty.
        return request.replace(title="", terminal_password=self._settings.terminal_password)

    def checkout(
        self, patron: str, item: str, due: datetime | None = None
    ) -> sip2.Request[sip2.CheckoutResponse]:
        return self._make(
            sip2.Checkout,
            patron_id=patron,
            item_id=item,
            no_block=bool(due) and self._settings.force_due_dates,
            nb_due_date=self._date(due) or self._now(),
        )

    def checkin(self, item: str) -> sip2.Request[sip2.CheckinResponse]:
        here = self._settings.location
        return self._make(
            sip2.Checkin, item_id=item, current_location=here, return_date=self._now()
        )

    def renewal(
        self, patron: str, item: str, due: datetime | None
    ) -> sip2.Request[sip2.RenewResponse]:
        # "No block" stays N: with Y the ILS would take the date whatever its rules say.
        wish = self._date(due) or self._now()
        return self._make(sip2.Renew, patron_id=patron, item_id=item, nb_due_date=wish)

    def new_record(self, patron: str, barcode: str, title: str) -> sip2.Request[Any]:
        return self._make(sip2.CreateBib, patron_id=patron, item_id=barcode, title=title)

    def _hold(self, kind: Callable[..., sip2.Request[R]], mode: str, hold: Hold) -> sip2.Request[R]:
        return self._make(
            kind,
            hold_mode=mode,
            expiration_date=self._date(hold.expires),
            pickup_location=hold.pickup or None,
            hold_type=None if self._voyager else "3",  # this very copy
            patron_id=hold.patron,
            item_id=hold.item,
            bib_id=hold.bib_id if self._voyager and hold.bib_id else None,
        )

    def _make(self, kind: Callable[..., sip2.Request[R]], **values: object) -> sip2.Request[R]:
        return kind(transaction_date=self._now(), **self._terminal | values)

    def _now(self) -> str:
        return sip2.now(self._settings.timezone)

    def _date(self, moment: datetime | None) -> str | None:
        try:
            return sip2.format_date(moment, self._settings.timezone) if moment else None
        except (OverflowError, ValueError):
            raise Refused("The date is too far away for SIP2") from None
