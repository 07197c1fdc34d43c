"""The desk. A scan is a POST that redirects to its result, so a reload repeats nothing."""

from __future__ import annotations

from aiohttp import web

from gateway.circulation import actions
from gateway.circulation.vocabulary import PATRON, Rejected
from gateway.staff import desk, pulling
from gateway_http.console.pages import redirect, url
from gateway_http.console.session import get, post, show
from gateway_http.console.transaction import NOTICE, find
from gateway_http.plumbing.fields import Boolean, Choice, Form, Text
from gateway_http.plumbing.routes import HttpCall, Refusal
from gateway_http.staff_api import KEY, SCAN, SEARCH, key_in
from storage import queries
from storage.queries import Search

_BARCODE = {"barcode": Text(max_bytes=255)}
_RESULT = Form(
    optional={
        **_BARCODE,
        **KEY.required,
        **NOTICE,
        "step": Choice(tuple(actions.ILS_WORK)),
        "postponed": Boolean(),
        "choose": Boolean(),
    }
)
_EXPECTED = ("PATRON_HOLD", "TRANSFER", "ITEM_SHIPPED", "OWNER_RENEW", "RECALL")
_POSTPONED = "Set the book aside. The ILS is not answering, so scan it again later."


async def _desk(call: HttpCall) -> web.Response:
    services, values = call.gateway.services, call.values
    barcode, txn, instruction, choices = values.get("barcode", ""), None, "", []
    if KEY.required.keys() <= values.keys():
        txn = await find(call)
        await pulling.describe(services, [] if txn.title else [txn], patience=1)
        instruction = (
            _POSTPONED if values.get("postponed") else desk.instruction(services.config, txn)
        )
    elif barcode and values.get("choose"):
        choices = await desk.candidates(services, barcode)
    headline, _, more = instruction.partition("aside. ")
    return await show(
        call,
        "desk",
        barcode=barcode,
        txn=txn,
        headline=f"{headline}aside" if more else headline,
        aside=more,
        step=values.get("step"),
        notice=values.get("notice"),
        choices=choices,
    )


async def _scan(call: HttpCall) -> web.Response:
    if not (barcode := call.body.get("barcode", "").strip()):
        return redirect(url())
    _, violations = SCAN.parse({"barcode": barcode})
    if violations:
        raise Refusal(400, "That is not a barcode", violations)
    chosen = key_in(call.values) if KEY.required.keys() <= call.values.keys() else None
    try:
        scan = await desk.scan(call.gateway.services, barcode, call.caller, chosen)
    except Rejected as error:
        raise Refusal(400, str(error)) from None
    return redirect(
        url(
            "",
            scan.transaction,
            barcode=barcode,
            step=scan.action,
            postponed=scan.postponed and "true",
            choose=bool(scan.choices) and "true",
        )
    )


async def _unannounced(call: HttpCall) -> web.Response:
    q, cursor = call.values.get("q", "").strip(), call.values.get("cursor")
    wanted = Search(q=q, states=_EXPECTED, type=PATRON, before=cursor)
    page = await call.gateway.services.store.scan(queries.search, wanted)
    return await show(
        call,
        "unannounced",
        barcode=call.values.get("barcode", ""),
        q=q,
        txns=[txn for txn in page.transactions if txn.book.journey in ("waiting", "shipped")],
        cursor=cursor,
        next=page.next,
    )


ROUTES = (
    get("", _desk, _RESULT),
    post("scan", _scan, Form(optional=KEY.required)),
    get("unannounced", _unannounced, Form(optional={**SEARCH.optional, **_BARCODE})),
)
