"""Templates, static files, and the headers that every answer carries."""

from __future__ import annotations

import hashlib
from datetime import datetime, tzinfo
from functools import partial
from importlib.resources import files
from itertools import islice
from typing import Any
from urllib.parse import quote, urlencode

import jinja2
from aiohttp import web

from gateway import VERSION
from gateway.circulation import actions
from gateway.config.model import Config
from gateway.staff import matching, places, remedies, routing, shelves
from gateway_http.console import action_words, barcodes, scan_words, words
from gateway_http.plumbing.routes import HttpCall, Interface, Refusal, Route, text_refusal
from storage.records import Transaction
from storage.store import Store

HOME = "/staff/"
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self';"
        " connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_TYPES = {
    "console.css": "text/css",
    "reports.css": "text/css",
    "console.js": "text/javascript",
    "scanning.js": "text/javascript",
    "desk.css": "text/css",
    "icon.svg": "image/svg+xml",
}
_PIECES_AT_ONCE = 100  # some four rows of a table
_STATIC = {name: (files(__package__) / "static" / name).read_bytes() for name in _TYPES}
_EDITION = hashlib.blake2b(b"".join(_STATIC.values()), digest_size=6).hexdigest()


def url(page: str = "", txn: Transaction | None = None, /, **query: object) -> str:
    """A transaction is named in the query: a browser would tidy a path such as `..` away."""
    key = {"source": txn.source, "trackingId": txn.tracking_id} if txn else {}
    given = {name: value for name, value in (key | query).items() if value}
    return HOME + page + (f"?{urlencode(given, quote_via=quote)}" if given else "")


def zone(config: Config, txn: Transaction | None = None) -> tzinfo:
    """Staff keep the ILS's time."""
    ils = config.ils.get(txn.ils if txn else "") or next(iter(config.ils.values()))
    return ils.timezone


def html(template: str, status: int = 200, /, **values: Any) -> web.Response:
    return _page(_TEMPLATES.get_template(f"{template}.html").render(values), status)


async def long_html(store: Store, template: str, status: int, /, **values: Any) -> web.Response:
    """Drawn a part at a time, so that a list of thousands keeps no scan waiting."""
    pieces, parts = _TEMPLATES.get_template(f"{template}.html").generate(values), []
    while part := list(islice(pieces, _PIECES_AT_ONCE)):
        parts.append("".join(part))
        await store.give_way()
    return _page("".join(parts), status)


def _page(text: str, status: int) -> web.Response:
    return web.Response(text=text, status=status, content_type="text/html", headers=HEADERS)


def redirect(location: str) -> web.Response:
    return web.Response(status=303, headers={**HEADERS, "Location": location})


def error_page(refusal: Refusal) -> web.Response:
    return html("error", refusal.status, status=refusal.status, text=refusal.sentence)


@jinja2.pass_context
def _clock(
    context: jinja2.runtime.Context,
    moment: float,
    txn: Transaction | None = None,
    time: str = "",
    today: bool = False,
) -> str:
    """With `today`, a moment of this day is given by its time alone."""
    local = datetime.fromtimestamp(moment, zone(context["config"], txn))
    if today and local.date() == datetime.now(local.tzinfo).date():
        return f"{local:{time}}"
    return f"{local.day} {local:%b %Y}" + (f", {local:{time}}" if time else "")


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    auto_reload=False,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["clock"] = _clock
_TEMPLATES.globals.update(
    url=url,
    static=lambda name: url(f"static/{name}", v=_EDITION),
    words=words,
    action_words=action_words,
    shelves=shelves,
    remedies=remedies.available,
    scan_words=scan_words,
    places=places,
    allowed=actions.allowed,
    slip_for=routing.slip_for,
    next_step=matching.next_step,
    bars=barcodes.bars,
    version=VERSION,
)


async def _static(name: str, call: HttpCall) -> web.Response:
    headers = HEADERS | {"Cache-Control": "max-age=31536000, immutable"}
    return web.Response(body=_STATIC[name], content_type=_TYPES[name], headers=headers)


async def _home(call: HttpCall) -> web.Response:
    return redirect(HOME)


async def _no_such_page(call: HttpCall) -> web.Response:
    return error_page(Refusal(404, "There is no page at this address"))


# Not the staff's interface: the page that tells of a lock-out needs its style sheet too.
_OPEN = Interface("console", text_refusal)
ROUTES = (
    *(Route("GET", f"{HOME}static/{name}", partial(_static, name), _OPEN) for name in _STATIC),
    *(Route("GET", path, _home, _OPEN) for path in ("/", HOME.rstrip("/"))),
    Route("GET", HOME + "{page}", _no_such_page, _OPEN),
)
