"""A search as a CSV file, a page at a time. It names no patron."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterable
from datetime import datetime

import structlog
from aiohttp import web
from attrs import evolve

from gateway.config.model import Config
from gateway.staff import places
from gateway_http.console import pages, words
from gateway_http.console.session import get
from gateway_http.plumbing.routes import HttpCall
from gateway_http.staff_api import SEARCH, search_for
from storage import queries
from storage.records import Transaction

log = structlog.get_logger()

_PAGE = 250
_COLUMNS = (
    *("Source", "Tracking id", "Type", "State", "State code", "Title", "Author", "Call number"),
    *("Barcode", "Lender", "Borrower", "Causes for attention", "Opened", "Changed"),
)
# Where the list separator is a semicolon, Excel starts a cell after each one, quoted or not.
_FORMULA = re.compile(r'(^|;)(?=[ "]*[-=+@－＝＋＠])')
# Excel would round a long barcode, drop zeros from 005.10, and take 3-12 for a date.
_MISREAD = re.compile(r"(?![1-9][0-9]{0,10}$)[0-9][-0-9.,/:eE+]*")
_GAPS = re.compile(r"[\s\x00-\x1f\x7f]+")


def _cell(value: object) -> str:
    text = _GAPS.sub(" ", str(value or "")).strip()
    return f"'{text}" if _MISREAD.fullmatch(text) else _FORMULA.sub(r"\1'", text)


def _row(config: Config, txn: Transaction) -> list[str]:
    texts = (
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
    )
    zone = pages.zone(config, txn)
    times = (datetime.fromtimestamp(at, zone) for at in (txn.created_at, txn.updated_at))
    return [*map(_cell, texts), *(f"{at:%Y-%m-%d %H:%M:%S}" for at in times)]


def _encode(rows: Iterable[Iterable[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


async def _export(call: HttpCall) -> web.StreamResponse:
    store, config = call.gateway.services.store, call.gateway.config
    wanted = evolve(search_for(call.values), limit=_PAGE, before=None)
    page = await store.scan(queries.search, wanted)
    response = web.StreamResponse(headers=pages.HEADERS)
    response.headers["Content-Type"] = "text/csv; charset=utf-8"
    response.headers["Content-Disposition"] = 'attachment; filename="transactions.csv"'
    try:
        await response.prepare(call.request)
        await response.write(codecs.BOM_UTF8 + _encode([_COLUMNS]))  # the mark tells Excel
        while True:
            await response.write(_encode(_row(config, txn) for txn in page.transactions))
            if page.next is None:
                break
            page = await store.scan(queries.search, evolve(wanted, before=page.next))
    except ConnectionError:
        log.info("export abandoned")
    except Exception:
        # The 200 has gone out. Only a cut tells the browser that the file is not whole.
        log.exception("export failed")
        if call.request.transport:
            call.request.transport.abort()
    return response


ROUTES = (get("transactions.csv", _export, SEARCH),)
