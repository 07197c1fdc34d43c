"""CSV files that a spreadsheet reads as they were meant, sent a part at a time."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import AsyncIterator, Iterable, Sequence
from datetime import date

import structlog
from aiohttp import web

from gateway_http.console import pages
from gateway_http.plumbing.routes import HttpCall

log = structlog.get_logger()

Rows = Iterable[Sequence[object]]
# Where the list separator is a semicolon, Excel starts a cell after each one, quoted or not.
_FORMULA = re.compile(r'(^|;)(?=[ "]*[-=+@－＝＋＠])')
# Excel would round a long barcode, drop zeros from 005.10, and take 3-12 for a date.
_MISREAD = re.compile(r"(?![1-9][0-9]{0,10}$)[0-9][-0-9.,/:eE+]*")
_GAPS = re.compile(r"[\s\x00-\x1f\x7f]+")


async def send(
    call: HttpCall, name: str, columns: Sequence[str], parts: AsyncIterator[Rows]
) -> web.StreamResponse:
    first: Rows = await anext(parts, [])  # so that a store that is down gets an error page
    response = web.StreamResponse(headers=pages.HEADERS)
    response.headers["Content-Type"] = "text/csv; charset=utf-8"
    response.headers["Content-Disposition"] = f'attachment; filename="{name}.csv"'
    try:
        await response.prepare(call.request)
        await response.write(codecs.BOM_UTF8 + _encode([columns, *first]))  # the mark tells Excel
        async for rows in parts:
            await response.write(_encode(rows))
    except ConnectionError:
        log.info("export abandoned")
    except Exception:
        # The 200 has gone out. Only a cut tells the browser that the file is not whole.
        log.exception("export failed")
        if call.request.transport:
            call.request.transport.abort()
    return response


def _encode(rows: Rows) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode()


def _cell(value: object) -> str:
    """Numbers and dates are meant as such. Anything else must stay text."""
    if isinstance(value, int | float | date):
        return str(value)
    text = _GAPS.sub(" ", str(value or "")).strip()
    return f"'{text}" if _MISREAD.fullmatch(text) else _FORMULA.sub(r"\1'", text)
