"""What each of FOLIO's failures means, judged by its body and then by its status. No I/O."""

import re
from collections.abc import Iterable

from gateway.ils.interface import NotSent, Refused
from gateway.ils.web.login import TokenRejected
from gateway.ils.web.messages import Garbled, Reply

_NO_TENANT = ("No such Tenant", "tenant_not_enabled")
_NO_MODULE = ("No suitable module", "No running module", "route_not_found_error")
_RACES = ("same position in the queue", "id value already exists")
_NO_LOAN = "More than one open loan"  # which FOLIO also says when there is none
_NAMED = re.compile(r"(?<=to user ).*(?= because)|(?<=Barcode: )[^)]+|(?<![\w-])\w*\d{7}\w*(?!-)")
_LONGEST = 400


class FolioRefused(Refused):
    """`codes` are those of FOLIO's errors that have one."""

    def __init__(self, message: str, codes: Iterable[str]) -> None:
        super().__init__(message)
        self.codes = frozenset(codes)


class NoRecord(Refused):
    """The module itself says that it has nothing with this id."""


class Forbidden(NotSent):
    """The gateway's user lacks a permission."""


class NoModule(NotSent):
    """FOLIO has no such call, or its module is not running."""


def check_delivery(reply: Reply) -> None:
    """Raise if the request reached no module. Such an answer says nothing about any record."""
    if not reply.is_refusal:
        return
    messages, codes = _errors(reply)
    said = " ".join((*messages, *codes))
    if any(words in said for words in _NO_TENANT):
        raise NotSent(f"Login Failed: FOLIO has no such tenant (HTTP {reply.status})")
    if any(words in said for words in _NO_MODULE):
        raise NoModule(f"ILS Connection Failed: FOLIO has no module for it (HTTP {reply.status})")
    if _is_web_page(reply):
        raise NoModule(f"ILS Connection Failed: a web page answered (HTTP {reply.status})")


def check(reply: Reply, private: Iterable[str] = ()) -> None:
    """Raise what a failure means. `private` are texts that the error must not repeat."""
    if 200 <= reply.status < 300:
        return
    messages, codes = _errors(reply)
    said = "; ".join(messages)
    if reply.status == 401 or (reply.status == 400 and said.startswith("Token missing")):
        raise TokenRejected(f"Login Failed: FOLIO rejected its own token (HTTP {reply.status})")
    check_delivery(reply)
    words = _masked(said, private)
    if reply.status == 403:
        raise Forbidden(f"Login Failed: api_user lacks a permission (HTTP 403, {words})")
    if reply.status == 500 and _NO_LOAN in said:
        raise Refused("FOLIO has no single open loan of this item")
    if reply.status == 409 or any(race in said for race in _RACES):
        raise Garbled(f"it met another change in FOLIO (HTTP {reply.status}, {words})")
    if reply.status == 404:
        raise NoRecord(words or "FOLIO has no such record")
    if reply.is_refusal and words:
        raise FolioRefused(words, codes)
    reply.check(words)


def _errors(reply: Reply) -> tuple[list[str], list[str]]:
    """The messages and the codes, from JSON or from plain text."""
    try:
        document = reply.json()
    except Garbled:
        return [] if _is_web_page(reply) else [reply.body.decode(errors="replace").strip()], []
    listed = document.get("errors")
    errors = [e for e in listed if isinstance(e, dict)] if isinstance(listed, list) else [document]
    messages, codes = ([str(e[key]) for e in errors if e.get(key)] for key in ("message", "code"))
    return list(dict.fromkeys(messages)) or codes, codes


def _is_web_page(reply: Reply) -> bool:
    return reply.body.lstrip().startswith(b"<")


def _masked(text: str, private: Iterable[str]) -> str:
    text = " ".join(text[: 10 * _LONGEST].split())
    for secret in sorted(filter(None, private), key=len, reverse=True):
        text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", text, flags=re.IGNORECASE)
    return _NAMED.sub("***", text)[:_LONGEST]
