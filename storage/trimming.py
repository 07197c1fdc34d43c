"""Cutting an exchange down to what explains its step, before it goes into the history.

An ILS says far more than was asked: a reader's address and other loans, or who is next for a
book. Everything here lists what stays, so a field that nobody has thought of is left out.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import orjson

from storage.labels import plain, same
from storage.records import Transaction

# The fields of a call that say nothing about its patron.
IMPERSONAL = {
    *("itemId", "newItemId", "itemAgencyCode", "itemBarcode", "itemLocation", "centralItemType"),
    *("title", "author", "callNumber", "bibId", "localBibId", "trackingId", "reasonCode"),
    *("patronAgencyCode", "centralPatronType", "pickupLocation"),
    *("transactionTime", "needBefore", "dueDateTime", "claimsReturnedDate"),
}
_JSON_KEYS = IMPERSONAL | {
    *("patronId", "patronIdentifier", "patronBarcode", "reason", "task", "happened"),
    *("itemBarcodes", "itemOwningInstitution", "requestingInstitution", "titleIdentifier"),
    *("deliveryLocation", "expirationDate", "pickup-location", "last-interest-date", "dbkey"),
}
# What a server says about a request that it has refused.
_VERDICT_KEYS = {
    *("status", "reason", "errors", "errorList", "error", "error_description", "description"),
    *("type", "name", "code", "specificCode", "errorCode", "message", "messages", "errorMessage"),
}

# SIP2 fields. Passwords (AC, AD) have been masked already.
_OF_ANY_MESSAGE = {"AO", "AF", "AY", "AZ", "BL", "CQ"}
_OF_A_PATRON = _OF_ANY_MESSAGE | {"PA"}  # the card's expiry
_OF_A_STEP = _OF_ANY_MESSAGE | {
    *("AB", "AC", "AD", "AH", "AJ", "AP", "AQ", "BG", "BH", "BI", "BK", "BO", "BP", "BQ", "BR"),
    *("BS", "BT", "BV", "BW", "BY", "CF", "CH", "CI", "CJ", "CK", "CL", "CM", "CR", "CS", "CT"),
    *("CV", "MA", "MB", "MC", "MF", "MJ"),
}
_PATRON_REPLIES = ("24", "26", "64")
_CARDS = ("AA", "CY")  # the borrower's, and that of the reader who is next
_LISTS = ("AS", "AT", "AU", "AV", "BU", "CD")
_SOMEONE_ELSE = "***"

_FIXED_PART = re.compile(
    r"\d\d(?:[-+*\d YNUZ]|(?<=\d{8} )[A-Z]{3}(?=\d{6}))*"
)  # flags, dates and counts
_DELIMITER = re.compile(r"([^\w\s.*+-])A[ABCOY]")
_BODY = re.compile(r"(?<= )[{\[]")
_STATUS = re.compile(r"((?:HTTP )?\d{3}) +([{\[<].*)", re.DOTALL)


def trim_exchanges(
    txn: Transaction, exchanges: Iterable[tuple[str, str]]
) -> tuple[tuple[str, str], ...]:
    trimmed = []
    for sent, received in exchanges:
        if sent[:2].isdigit():
            # The request is ours, so its delimiter is surely the one agreed with the ILS.
            mark = "|" if "|A" in sent or not (found := _DELIMITER.search(sent)) else found[1]
            trimmed.append((_frame(txn, sent, mark), _frame(txn, received, mark)))
        else:
            trimmed.append((_request(sent), _reply(received)))
    return tuple(trimmed)


def trim_answer(txn: Transaction) -> bool:
    """The answer that is kept for a repeat has fields under their SIP2 codes. True if any went."""
    fields = (txn.reply.answer or {}).get("fields", {})
    unwanted = fields.keys() - _OF_A_STEP - {"AA"}
    for code in unwanted:
        del fields[code]
    return bool(unwanted)


def _frame(txn: Transaction, frame: str, delimiter: str) -> str:
    fixed = found[0] if (found := _FIXED_PART.match(frame)) else ""
    allowed = _OF_A_PATRON if frame.startswith(_PATRON_REPLIES) else _OF_A_STEP
    kept = []
    for field in frame[len(fixed) :].split(delimiter):
        code, value = field[:2], field[2:]
        if code in allowed or not field or (code in _LISTS and _names_the_book(txn, value)):
            kept.append(field)
        elif code in _CARDS:
            kept.append(field if not value or same(value, txn.patron) else code + _SOMEONE_ELSE)
    return fixed + delimiter.join(kept)


def _names_the_book(txn: Transaction, entry: str) -> bool:
    """Some ILSs put a title or a date beside the barcode."""
    words = {plain(word) for word in (entry, *entry.split())}
    labels = (txn.barcode, txn.borrowing.placeholder, txn.borrowing.former_placeholder)
    return any(plain(label) in words for label in labels if label)


def _request(text: str) -> str:
    """Such as `POST /path {"a": 1}`."""
    if not (body := _BODY.search(text)):
        return text.partition(" <")[0]
    return (text[: body.start()] + _json(text[body.start() :], _JSON_KEYS)).rstrip()


def _reply(text: str) -> str:
    """Such as `200 {"a": 1}`, or from an ILS `HTTP 200`. Plain words stay as they are."""
    if not (found := _STATUS.fullmatch(text)):
        return text
    status, body = found.groups()
    if body.startswith("<"):  # an ILS's document, or the error page of a central's proxy
        return status if status.startswith("HTTP") else text
    return (
        status if status.startswith("HTTP 2") else f"{status} {_json(body, _VERDICT_KEYS)}".rstrip()
    )


def _json(text: str, keys: set[str]) -> str:
    try:
        whole = orjson.loads(text)
        if text.startswith("{") and text.count("{") == 1 and whole.keys() <= keys:
            return text  # nearly every call, so it is spared the walk
        return text if (part := _with_only(keys, whole)) == whole else orjson.dumps(part).decode()
    except (ValueError, TypeError, RecursionError):
        return ""


def _with_only(keys: set[str], value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_only(keys, each) for key, each in value.items() if key in keys}
    return [_with_only(keys, each) for each in value] if isinstance(value, list) else value
