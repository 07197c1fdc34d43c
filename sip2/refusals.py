"""The well-formed "no" to any request."""

from datetime import tzinfo
from typing import TypeVar

from .dates import now
from .message import Request, Response

R = TypeVar("R", bound=Response)

# Every flag defaults to "no", so only what differs from the defaults is listed.
_NO_PATRON = {"patron_status": "YYYY", "valid_patron": False}
_SPECIAL: dict[str, dict[str, object]] = {
    "10": {"alert": True},  # a sorter must set the book aside, since it was not checked in
    "12": {"desensitize": False},
    "30": {"desensitize": False},
    "24": _NO_PATRON | {"valid_patron_password": False},
    "26": _NO_PATRON,
    "64": _NO_PATRON | {"valid_patron_password": False},
    # A timeout of 000 means off-line. BX keeps 99, 97 and 93, so that the client goes on asking.
    "98": {"timeout_period": 0, "supported_messages": "NNNNYYY"},
}
_ECHOED = ("institution_id", "patron_id", "item_id")


def refusal(
    request: Request[R], text: str = "", *, zone: tzinfo | None = None, verdict: bool = True
) -> R:
    """The negative reply to `request`, with `text` as its screen message where it can have one.

    It echoes the institution, patron and item, and is dated by the clock in `zone`. Without a
    `verdict`, it says nothing about the card, the PIN or the patron's standing: that is for a
    server that could not find out, since clients take BL N for a bad card.
    """
    reply = request.reply_type
    known = reply._layout.by_name
    values = dict(_SPECIAL.get(reply.command, ()))
    if not verdict and "valid_patron" in values:
        values.clear()
    values |= {name: getattr(request, name, None) for name in _ECHOED if name in known}
    if reply._layout.date:
        values[reply._layout.date.name] = now(zone)
    if text and reply.command not in ("94", "96"):
        values["screen_messages"] = text
    return reply(**values)
