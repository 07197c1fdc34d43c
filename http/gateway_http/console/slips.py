"""The slips that go into books, one at a time or for the whole pull list."""

from __future__ import annotations

import asyncio
from contextlib import suppress

from aiohttp import web
from attrs import frozen

from gateway.direct import lookups
from gateway.ils.interface import Call, IlsError
from gateway.services import Services
from gateway.staff import item_facts, routing, shelves
from gateway.staff.routing import Route
from gateway_http.console import barcodes, words
from gateway_http.console.session import get, show
from gateway_http.console.shelving import walking_order
from gateway_http.console.transaction import find
from gateway_http.plumbing.routes import HttpCall, Refusal
from gateway_http.staff_api import KEY
from storage import labels
from storage.records import Transaction

_PATIENCE = 1.5  # seconds; a slip with less on it is better than none


@frozen
class Slip:
    txn: Transaction
    route: Route
    holder: str  # what a hold slip is filed under

    @property
    def stands_in(self) -> bool:
        """Whether it carries the placeholder's barcode, because the book's own will not do."""
        txn = self.txn
        scannable = barcodes.bars(txn.barcode or "") and not routing.may_clash(txn)
        return self.route == Route.HOLD_SHELF and bool(txn.borrowing.placeholder) and not scannable


async def _slip(call: HttpCall) -> web.Response:
    services, txn = call.gateway.services, await find(call)
    if not (route := routing.slip_for(txn)):
        raise Refusal(404, "This book is not on its way anywhere, so it has no slip")
    incomplete = shelves.waits_for_pickup(txn) or not (txn.title and words.call_number(txn))
    _, holder = await asyncio.gather(
        item_facts.refresh(services, [txn] if incomplete else [], _PATIENCE),
        _holder(services, txn, route, ask=True),
    )
    return await show(call, "slips", slips=[Slip(txn, route, holder)], batch=False)


async def _pull_slips(call: HttpCall) -> web.Response:
    services = call.gateway.services
    slips = [
        Slip(txn, route, await _holder(services, txn, route, ask=False))
        for txn in sorted((await shelves.pull_list(services)).to_fetch, key=walking_order)
        if (route := routing.slip_for(txn))
    ]
    return await show(call, "slips", slips=slips, batch=True)


async def _holder(services: Services, txn: Transaction, route: Route, ask: bool) -> str:
    """The ILS's name for the patron comes before the central's. With `ask`, it may be looked up."""
    card, name, said = txn.patron or "", txn.details.get("patronName") or "", txn.book.routing
    if route != Route.HOLD_SHELF:
        return ""
    if txn.closed:  # the hold is not this request's, but the next one in the ILS
        card, name, ask = said.card if said else "", "", False
    if said and said.hold_for and (not said.card or labels.same(said.card, card)):
        name = said.hold_for
    if services.config.staff.hold_slips == "number":
        name = ""
    elif ask and card and not name and txn.ils in services.backends:
        with suppress(IlsError, TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                patron = await lookups.patron(services, txn.ils, card, Call(urgent=True))
                name = patron.name if patron else ""
    return name or (f"Card ending {card[-4:]}" if card else "See the ILS")


ROUTES = (get("slip", _slip, KEY), get("pull-slips", _pull_slips))
