"""The desk: its scans and their list. A scan is a POST with an id, so a repeat changes nothing."""

from __future__ import annotations

import secrets

from aiohttp import web
from attrs import evolve

from gateway.circulation.vocabulary import PATRON, Rejected
from gateway.staff import desk, scan_list
from gateway_http.console import forms
from gateway_http.console.pages import HEADERS, redirect, url, zone
from gateway_http.console.session import get, post, show, station
from gateway_http.plumbing.fields import Boolean, Form, Integer, Text
from gateway_http.plumbing.routes import HttpCall, Refusal
from gateway_http.staff_api import KEY, SCAN, SEARCH, chosen_in
from storage import queries
from storage.queries import Search
from storage.states import State

_LISTED = 100
_LARGEST_PILE = 200
_BARCODE = {"barcode": Text(max_bytes=255)}
_OPTIONS = {"look": Text(), "due": Text()}  # they last from one scan to the next
_SCAN = Form(
    optional={
        **_BARCODE,
        **_OPTIONS,
        "id": SCAN.all["scanId"],
        "confirm": SCAN.all["confirm"],
        "pile": Text(),  # barcodes, one to a line
        "start": Text(max_bytes=255),  # what had been typed when a page was left
        "waited": Integer(0, 2**63 - 1),
    }
)
_EXPECTED = (State.PATRON_HOLD, State.TRANSFER, State.ITEM_SHIPPED, State.OWNER_RENEW, State.RECALL)


async def _desk(call: HttpCall) -> web.Response:
    services = call.gateway.services
    entries = await scan_list.recent(services, call.caller, _LISTED)
    if barcode := call.values.get("barcode"):  # a link, which looks it up and leaves no trace
        asked = desk.ScanRequest(barcode=barcode, by=call.caller, station=station(call))
        found = await desk.decide(services, evolve(asked, look_up=True))
        entries = await scan_list.entries(services, [found]) + entries
    return await show(call, "desk", entries=entries, options=call.values)


async def _list(call: HttpCall) -> web.Response:
    """For the page's script: the list alone, or for pages other than the desk its last line."""
    brief = call.values.get("brief", False)
    entries = await scan_list.recent(call.gateway.services, call.caller, 10 if brief else _LISTED)
    return await show(call, "scan_list", entries=entries, brief=brief)


async def _scan(call: HttpCall) -> web.Response:
    services = call.gateway.services
    form, violations = _SCAN.parse(call.body)
    pile = form.get("pile", "").splitlines() or [form.get("barcode", "")]
    barcodes = [barcode.strip() for barcode in pile if barcode.strip()]
    violations += [found for each in barcodes for found in SCAN.parse({"barcode": each})[1]]
    if violations:
        raise Refusal(400, "That is not a barcode", violations[:1])
    if len(barcodes) > _LARGEST_PILE:
        raise Refusal(400, f"Nothing was done. Send at most {_LARGEST_PILE} barcodes at a time")
    id, stored = form.get("id") or secrets.token_hex(16), []
    try:
        due = {"dueDateTime": form.get("due")}
        request = desk.ScanRequest(
            barcode="",
            by=call.caller,
            station=station(call),
            chosen=chosen_in(call.values),
            look_up="look" in form,
            asks_first=True,
            confirmed=form.get("confirm", ""),
            waited=form.get("waited", 0),
            shipping=forms.fields("itemshipped", due, zone(services.config)),
        )
        for place, barcode in enumerate(barcodes):
            request = evolve(request, barcode=barcode, id=f"{id} {place}")
            if start := form.get("start", "").strip():
                stored.append(await desk.scan_across_a_gap(services, request, start))
            else:
                stored.append(await desk.scan(services, request))
    except Rejected as error:
        raise Refusal(400, str(error)) from None
    if _is_from_the_script(call):  # it asks for the list when it wants it
        return web.Response(status=204, headers=HEADERS)
    for scan in stored[-1:]:
        await scan_list.finished(services, scan)
    return redirect(url(**{name: form.get(name) for name in _OPTIONS}))


async def _dismiss(call: HttpCall) -> web.Response:
    await scan_list.dismiss(call.gateway.services, call.body.get("scan", ""))
    if _is_from_the_script(call):
        return web.Response(status=204, headers=HEADERS)
    return redirect(url())


def _is_from_the_script(call: HttpCall) -> bool:
    return "waited" in call.body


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
    get("", _desk, Form(optional={**_BARCODE, **_OPTIONS})),
    get("scans", _list, Form(optional={"brief": Boolean()})),
    post("dismiss", _dismiss),
    post("scan", _scan, Form(optional=KEY.required)),
    get("unannounced", _unannounced, Form(optional={**SEARCH.optional, **_BARCODE})),
)
