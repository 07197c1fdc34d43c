"""Tell an off-line ILS from one that says no. Nothing that it answers off-line is evidence.

An ILS in its nightly backup keeps its connections and refuses everything. Only a 98 says so for
sure, and the last one may be old. So a "no" is followed by a 99, and a "yes" costs nothing more.
"""

import re

import sip2
from gateway.ils.interface import NotSent
from gateway.ils.sip2.replies import knows_item, knows_patron

# Narrow, because "Item is not available" and "off-line storage" are about one book.
_WORDING = re.compile(
    r"(^\W*|\b(system|server|service|database|host|acs|ils) (is )?((currently|temporarily|now) )?)"
    r"off[ -]?line( mode)?\s*($|[.,;:!(-]|for\b)"
    r"|\b(system|server|database) (is )?((currently|temporarily) )?(unavailable|not available|down)"
    r"\s*($|[.,;:!(-]|for\b)",
    re.IGNORECASE,
)


def is_offline(status: sip2.AcsStatus | None) -> bool:
    """A timeout of 000 also means off-line, but Koha sends it when none is configured."""
    return status is not None and status.online_status is False


def offline(words: str = "") -> NotSent:
    detail = f" ({words.strip()[:200]})" if words.strip() else ""
    return NotSent(f"ILS Connection Failed: the ILS says that it is off-line{detail}")


async def confirm_online(connection: sip2.Connection) -> None:
    """Ask now. Raises `NotSent`, or the `sip2.Sip2Error` of a 99 that failed."""
    status = await connection.ping()
    if status is not None and is_offline(status):
        raise offline(status.get("AF", ""))


async def before_request(pool: sip2.Pool, connection: sip2.Connection) -> None:
    """While the last word was "off-line", ask again each time: that is how we see it return."""
    if is_offline(pool.status) or is_offline(connection.status):
        await confirm_online(connection)


async def after_reply(connection: sip2.Connection, reply: sip2.Response) -> bool:
    """Raise as `confirm_online` does, unless the reply can be believed. True if it sent a 99."""
    if getattr(reply, "ok", False) is not False and reply.command != "18":
        return False  # a write that was done, or may have been
    words = next((text for text in reply.get_all("AF") if _WORDING.search(text[:255])), "")
    empty = _gives_nothing(reply)
    if words and empty:  # it may be back by the time of a 99
        raise offline(words)
    doubtful = bool(words) or empty or _is_guarded(reply) or is_offline(connection.status)
    if doubtful:
        await confirm_online(connection)
    return doubtful


def _gives_nothing(reply: sip2.Response) -> bool:
    if isinstance(reply, sip2.ItemInformationResponse):
        return not knows_item(reply)
    if isinstance(reply, sip2.PatronInformationResponse | sip2.PatronStatusResponse):
        return not knows_patron(reply)
    return getattr(reply, "ok", None) is False


def _is_guarded(reply: sip2.Response) -> bool:
    """It knows the item but not its status, or knows the patron but denies them something."""
    if isinstance(reply, sip2.ItemInformationResponse):
        return reply.circulation_status in (None, "01")
    return reply.get("CQ") == "N" or "Y" in reply.fixed.get("patron_status", "")
