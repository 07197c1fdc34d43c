"""SIP2 replies, put into the words of the ILS interface."""

import re
from datetime import datetime

import sip2
from gateway.ils.interface import Answer, Item, Patron, Status
from gateway.ils.sip2.settings import Sip2Settings

_FLAGS = {
    "available": "available",
    "renewal_ok": "renewal",
    "magnetic_media": "magnetic_media",
    "desensitize": "desensitize",
    "resensitize": "resensitize",
    "alert": "alert",
}
# A patron's lists in SIP2's order: the field of their entries, and their count.
LISTS = {
    "hold": ("AS", "hold_items_count"),
    "overdue": ("AT", "overdue_items_count"),
    "charged": ("AU", "charged_items_count"),
    "fine": ("AV", "fine_items_count"),
    "recall": ("BU", "recall_items_count"),
    "unavailable_hold": ("CD", "unavailable_holds_count"),
}
_PASSWORDS = ("AC", "AD", "CO")
_STATUSES = {f"{status:02}": status for status in Status}

_NOT_FOUND = re.compile(r"not found|invalid item|unknown item|item unknown|no such item", re.I)
_NOT_ON_LOAN = re.compile(r"not (currently )?(checked[ -]out|on loan|charged|issued)", re.I)
# Voyager cuts a long refusal short, and leaves stray bytes behind it.
_STRAY_END = re.compile("[\x00-\x1f\x7f-\x9f\ufffd]+$|[^\x00-\x7f][\x00-\x08\x0e-\x1f]+$")


def number(text: str | None) -> int | None:
    """A code or a limit, or None if the field holds anything else."""
    digits = (text or "").strip()
    return int(digits) if digits.isascii() and digits.isdigit() and len(digits) < 10 else None


def says_not_on_loan(reply: sip2.CheckinResponse) -> bool:
    """Whether a refused checkin gives that reason, and no other."""
    reasons = [
        reason
        for text in reply.screen_messages
        for reason in re.split(r"[.;] +| - ", text)
        if reason.strip()
    ]
    return bool(reasons) and all(_NOT_ON_LOAN.search(reason) for reason in reasons)


def knows_item(reply: sip2.ItemInformationResponse) -> bool:
    status = reply.circulation_status
    if status == "00":
        return False
    if status in ("01", None):
        # "Other" is also how most servers say "unknown barcode"; then they give no title.
        described = (reply.title or "").strip() and not _NOT_FOUND.search(reply.get("AF", ""))
        return bool(described)
    return True


def knows_patron(reply: sip2.PatronInformationResponse | sip2.PatronStatusResponse) -> bool:
    valid = reply.valid_patron  # optional; without it, an unknown patron has no name
    return bool((reply.personal_name or "").strip()) if valid is None else valid


def passes_voyager_gate(reply: sip2.PatronInformationResponse) -> bool:
    """Voyager confirms even an empty PIN, and acts for no patron whose PIN it has not."""
    return bool(reply.valid_patron and reply.valid_patron_password)


class Replies:
    """Reads replies by one ILS's clock and conventions."""

    def __init__(self, settings: Sip2Settings) -> None:
        self._settings = settings
        self._voyager = settings.speaks_voyager
        self._category = settings.patron_type_field or ("PT" if self._voyager else "PC")

    def answer(self, reply: sip2.Response) -> Answer:
        fields = _first_values(reply)
        flags = {
            flag: value
            for name, flag in _FLAGS.items()
            if (value := getattr(reply, name, None)) is not None
        }
        return Answer(
            message=_message(fields),
            at=self._date_of(reply),
            due=self._loose_date(fields.get("AH")),
            expires=self._loose_date(fields.get("BW")),
            fields=fields,
            flags=flags,
        )

    def item(self, reply: sip2.ItemInformationResponse) -> Item:
        fields = _first_values(reply)
        return Item(
            message=_message(fields),
            at=self._date_of(reply),
            due=self._loose_date(fields.get("AH")),
            fields=fields,
            status=_STATUSES.get(reply.circulation_status or ""),
            security_marker=number(reply.security_marker),
            fee_type=number(reply.fee_type),
            pickup_by=self._loose_date(fields.get("CM")),
            recalled_at=self._loose_date(fields.get("CJ")),
        )

    def patron(self, reply: sip2.PatronInformationResponse, pin_given: bool) -> Patron:
        fields = _first_values(reply)
        counts = {name: getattr(reply, count) for name, (_, count) in LISTS.items()}
        return Patron(
            message=_message(fields),
            at=self._date_of(reply),
            expires=self._loose_date(fields.get(self._settings.patron_expiry_field)),
            fields=fields,
            name=fields.get("AE", ""),
            status=reply.patron_status or " " * 14,
            valid=not self._voyager or passes_voyager_gate(reply),
            pin_ok=_pin_ok(reply) if pin_given else None,
            category=fields.get(self._category, ""),
            counts={name: count for name, count in counts.items() if count is not None},
            lists={
                name: tuple(filter(None, reply.get_all(code)))
                for name, (code, _) in LISTS.items()
                if code in fields
            },
        )

    def _date_of(self, reply: sip2.Response) -> datetime | None:
        return sip2.parse_date(reply.fixed.get("transaction_date", ""), self._settings.timezone)

    def _loose_date(self, text: str | None) -> datetime | None:
        if not text:
            return None
        settings = self._settings
        return sip2.parse_due_date(text, settings.timezone, settings.due_date_format or None)


def _first_values(reply: sip2.Response) -> dict[str, str]:
    fields = dict(reversed(reply.fields))
    for code in _PASSWORDS:  # some servers echo them
        fields.pop(code, None)
    return fields


def _message(fields: dict[str, str]) -> str:
    text = fields.get("AF", "")
    return text if text.isascii() and text.isprintable() else _STRAY_END.sub("", text[:2000])


def _pin_ok(reply: sip2.PatronInformationResponse) -> bool | None:
    confirmed = reply.valid_patron_password
    return confirmed and reply.valid_patron is True
