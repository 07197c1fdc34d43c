"""Transactions as rows of a CSV file, and the export of a search. It names no patron."""

from __future__ import annotations

from collections.abc import AsyncIterator
from datetime import datetime

from aiohttp import web
from attrs import evolve

from gateway.config.model import Config
from gateway.staff import places
from gateway.staff.reports import milestones
from gateway_http.console import pages, spreadsheet, words
from gateway_http.console.session import get
from gateway_http.plumbing.routes import HttpCall
from gateway_http.staff_api import SEARCH, search_for
from storage import queries
from storage.records import Transaction

_PAGE = 250
COLUMNS = (
    *("Source", "Tracking id", "Type", "State", "State code", "Title", "Author", "Call number"),
    *("Barcode", "Lender", "Borrower", "Causes for attention", "Opened", "Changed"),
    *("Shipped", "Received", "Due", "Returned"),
)


def row(config: Config, txn: Transaction) -> list[object]:
    journey = (
        date(txn)
        for date in (milestones.shipped, milestones.received, milestones.due, milestones.returned)
    )
    return [
        txn.source,
        txn.tracking_id,
        words.TYPES.get(txn.type, txn.type),
        words.state(txn.state)[0],
        txn.state,
        txn.title,
        txn.details.get("author"),
        words.call_number(txn),
        txn.barcode,
        places.lender(config, txn),
        places.agency(config, txn, "patronAgencyCode"),
        ", ".join(words.CAUSES.get(task.cause, task.cause) for task in txn.tasks),
        *(local(config, txn, at) for at in (txn.created_at, txn.updated_at, *journey)),
    ]


def local(config: Config, txn: Transaction, moment: float | None) -> datetime | None:
    """Without its zone, which a spreadsheet would take for text."""
    if not moment:
        return None
    return datetime.fromtimestamp(int(moment), pages.zone(config, txn)).replace(tzinfo=None)


async def _export(call: HttpCall) -> web.StreamResponse:
    store, config = call.gateway.services.store, call.gateway.config

    async def parts() -> AsyncIterator[spreadsheet.Rows]:
        wanted = evolve(search_for(config, call.values), limit=_PAGE, before=None)
        while True:
            page = await store.scan(queries.search, wanted)
            yield [row(config, txn) for txn in page.transactions]
            if page.next is None:
                return
            wanted = evolve(wanted, before=page.next)

    return await spreadsheet.send(call, "transactions", COLUMNS, parts())


ROUTES = (get("transactions.csv", _export, SEARCH),)
