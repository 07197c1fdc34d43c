"""Sort Alma's answers into outcomes: by the code in the body first, and then by status. No I/O."""

import re
from collections.abc import Collection
from contextlib import suppress
from urllib.parse import quote

from gateway.ils.interface import NotSent, Refused
from gateway.ils.web.login import LoginRefused
from gateway.ils.web.messages import Garbled, Reply

NO_ITEM = "401689"
NO_USER = ("401861", "401890")
NO_REQUEST = "401694"
WRONG_PASSWORD = "401866"
SAME_REQUEST = "401136"
NO_PICKUP = "401891"

_BAD_KEY = ("UNAUTHORIZED", "INVALID_REQUEST", "FORBIDDEN")
_FAULTS = ("401652", "60101", "GENERAL_ERROR")  # whether Alma rolls these back is unconfirmed
_CODE = re.compile(r"\w{1,40}", re.ASCII)
_LONGEST_MESSAGE = 300


class AlmaRefused(Refused):
    def __init__(self, message: str, code: str) -> None:
        super().__init__(message)
        self.code = code


class TooFast(NotSent):
    """The institution has made too many calls in this second."""


class QuotaSpent(NotSent):
    """The institution has made all of the day's calls."""


def check(reply: Reply, private: Collection[str] = ()) -> None:
    """Raise what the reply means, unless it is a success. No error shows a `private` value."""
    code, words = _error(reply)
    if not code and 200 <= reply.status < 300:
        return
    detail = f"HTTP {reply.status}" + (f", {code}" if code else "")
    if code in _FAULTS or reply.status >= 500 or reply.status == 408 or reply.status // 100 == 3:
        raise Garbled(f"Alma answered {detail}")
    if code == "DAILY_THRESHOLD":
        raise QuotaSpent("ILS Busy: the institution has used all of today's calls to Alma")
    if code == "PER_SECOND_THRESHOLD" or reply.status == 429:
        raise TooFast(f"ILS Busy: the institution is calling Alma too fast ({detail})")
    uncoded_denial = reply.status in (401, 403) or b"invalid api key" in reply.body.lower()
    if code in _BAD_KEY or (uncoded_denial and not code):
        raise LoginRefused(f"Login Failed: Alma does not accept api_key for this call ({detail})")
    said = _masked(words, private) or "Alma rejected the request"
    raise AlmaRefused(f"{said} ({code or detail})", code)


def _error(reply: Reply) -> tuple[str, str]:
    """The first error's code and message. A key's errors may be XML, whatever we asked for."""
    code = words = ""
    with suppress(Garbled, LookupError, TypeError, AttributeError):
        if reply.body.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
            root = reply.xml()
            code = root.findtext(".//{*}errorCode", "")
            words = root.findtext(".//{*}errorMessage", "")
        else:
            document = reply.json()
            errors = document.get("web_service_result", document)["errorList"]["error"]
            first = errors[0] if isinstance(errors, list) else errors
            code, words = str(first["errorCode"] or ""), str(first.get("errorMessage") or "")
    return code.strip() if _CODE.fullmatch(code.strip()) else "", words


def _masked(words: str, private: Collection[str]) -> str:
    """Alma's messages quote card numbers, and not always the one that we sent."""
    forms = {form for value in private if value for form in (value, quote(value, safe=""))}
    known = (rf"(?<!\w){re.escape(form)}(?!\w)" for form in sorted(forms, key=len, reverse=True))
    words = re.sub("|".join([*known, r"\d{7,}"]), "***", words, flags=re.IGNORECASE)
    return " ".join(words.split())[:_LONGEST_MESSAGE]
