"""The slips that go into books, one at a time or for the whole pull list."""

from __future__ import annotations

from aiohttp import web
from attrs import frozen

from gateway.staff import pulling, routing
from gateway.staff.routing import Route
from gateway_http.console import barcodes
from gateway_http.console.session import get, show
from gateway_http.console.transaction import find
from gateway_http.plumbing.routes import HttpCall, Refusal
from gateway_http.staff_api import KEY
from storage.records import Transaction


@frozen
class Slip:
    txn: Transaction
    route: Route

    @property
    def stands_in(self) -> bool:
        """Whether it carries the placeholder's barcode, because the book's own will not do."""
        txn = self.txn
        scannable = barcodes.bars(txn.barcode or "") and not routing.may_clash(txn)
        return self.route == Route.HOLD_SHELF and bool(txn.borrowing.placeholder) and not scannable


async def _slip(call: HttpCall) -> web.Response:
    txn = await find(call)
    if not (route := routing.slip_for(txn)):
        raise Refusal(404, "This book is not on its way anywhere, so it has no slip")
    await pulling.describe(call.gateway.services, [] if txn.title else [txn], patience=1)
    return await show(call, "slips", slips=[Slip(txn, route)], batch=False)


ROUTES = (get("slip", _slip, KEY),)
