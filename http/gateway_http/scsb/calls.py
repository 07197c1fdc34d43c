"""SCSB's /requestItem calls. A refusal or an outage is a 200 with `success: false`."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

from aiohttp import web
from attrs import evolve

from gateway.circulation.vocabulary import StepKind
from gateway.config import credentials
from gateway.config.model import IlsSettings
from gateway.direct import lookups
from gateway.direct.request import Result
from gateway.ils.interface import Call, IlsError, Patron
from gateway.jobs.steps.temporary_records import ALREADY_EXISTS
from gateway_http.plumbing.fields import BOOLEAN, STRING, Form
from gateway_http.plumbing.routes import (
    JSON,
    HttpCall,
    Interface,
    Refusal,
    Route,
    WrongCredentials,
    json_response,
    text_refusal,
)
from gateway_http.scsb import bodies
from gateway_http.scsb.request import BODY, QUERY, REFILE_QUERY, CannotAsk, ScsbRequest

Json = dict[str, Any]
PerItem = Callable[[ScsbRequest, IlsSettings, str], Awaitable[Json]]

_NO_BARCODE = "Please check the Item Barcode provided"
_NO_ITEM_ID = "Item Id not found"


def _authenticate(call: HttpCall) -> tuple[str, ...]:
    key = call.request.headers.get("api_key")
    if not key:
        raise Refusal(401, "Authentication Failed")
    if (institutions := credentials.scsb_institutions(call.gateway.config, key)) is None:
        raise WrongCredentials("Authentication Failed")
    return institutions


def _refuse(body: bodies.Body | None, refusal: Refusal) -> web.Response:
    if refusal.status < 500:
        return text_refusal(refusal)
    return json_response(body.fill(Result(False, str(refusal)), None) if body else False)


async def _each_item(body: bodies.Body, act: PerItem, empty: str, call: HttpCall) -> web.Response:
    asked = ScsbRequest(call)
    barcodes = asked.barcodes()
    try:
        ils = asked.ils()
        if not barcodes:
            raise CannotAsk(empty)
        # Once for each item: a second checkout would be a renewal.
        answers = {barcode: await act(asked, ils, barcode) for barcode in dict.fromkeys(barcodes)}
        results = [answers[barcode] for barcode in barcodes]
    except CannotAsk as error:
        results = [body.fill(Result(False, str(error)), each or None) for each in barcodes or [""]]
    first = next((result for result in results if not result["success"]), results[0])
    return json_response(first | {"results": results} if len(results) > 1 else first)


def _perform(
    kind: StepKind, asked: ScsbRequest, ils: IlsSettings, barcode: str
) -> Awaitable[Result]:
    return asked.call.gateway.direct.perform(asked.request(kind, ils, barcode))


async def _write(
    kind: StepKind, body: bodies.Body, asked: ScsbRequest, ils: IlsSettings, barcode: str
) -> Json:
    result = await _perform(kind, asked, ils, barcode)
    if kind == StepKind.CHECKIN and not result.success:
        result = evolve(result, answer=None)  # a refused checkin describes nothing
    answer = body.fill(result, barcode)
    return answer | {"trackingId": result.tracking_id} if result.tracking_id else answer


async def _refile(asked: ScsbRequest, ils: IlsSettings, barcode: str) -> Json:
    if not ils.abilities.refiles:
        why = f"{ils.name} has no refile call. Use checkinItem"
        return bodies.REFILE.fill(Result(False, why), barcode)
    return bodies.REFILE.fill(await _perform(StepKind.CHECKIN, asked, ils, barcode), barcode)


async def _create_bib(asked: ScsbRequest, ils: IlsSettings, barcode: str) -> Json:
    result = await _perform(StepKind.CREATE_RECORD, asked, ils, barcode)
    # SCSB leaves a new record's barcode empty. Among several, it must say which is meant.
    alone = result.success and result.message != ALREADY_EXISTS and len(asked.barcodes()) == 1
    return bodies.CREATE_BIB.fill(result, barcode) | ({"itemBarcode": ""} if alone else {})


async def _item_information(asked: ScsbRequest, ils: IlsSettings, barcode: str) -> Json:
    result = await _look_up(lookups.item, asked, ils, barcode)
    if result.success and not result.answer:
        missing = evolve(result, success=False, message="Item barcode not found.")
        return bodies.ITEM.fill(missing, barcode) | {"circulationStatus": bodies.NOT_FOUND}
    body = bodies.DETAILED_ITEM if ils.abilities.has_item_details else bodies.ITEM
    return body.fill(result, barcode)


async def _patron_information(call: HttpCall) -> web.Response:
    result = await _patron(asked := ScsbRequest(call))
    if result.success and not result.answer:  # as published: the lookup worked, and found nobody
        nobody = Patron(
            message="Patron barcode not found",
            status="YYYY".ljust(14),
            fields={"AA": asked.patron()},
        )
        result = evolve(result, answer=nobody)
    if isinstance(patron := result.answer, Patron):
        flags = "".join(str(flag == "Y").lower() for flag in patron.status[:4])
        result = evolve(result, message=f"{flags} - {patron.message}")
    return json_response(bodies.PATRON.fill(result, None))


async def _validate_patron(call: HttpCall) -> web.Response:
    patron = (await _patron(ScsbRequest(call), "requestingInstitution")).answer
    return json_response(isinstance(patron, Patron) and patron.valid)


async def _patron(asked: ScsbRequest, *routing: str) -> Result:
    try:
        return await _look_up(lookups.patron, asked, asked.ils(*routing), asked.patron())
    except CannotAsk as error:
        return Result(False, str(error))


async def _look_up(
    look: Callable[..., Awaitable[Any]], asked: ScsbRequest, ils: IlsSettings, barcode: str
) -> Result:
    """Success with no answer means that the ILS does not know the barcode."""
    call = Call(urgent=True)
    try:
        found = await look(asked.call.gateway.services, ils.name, barcode, call)
    except IlsError as error:
        return Result(False, str(error), None, tuple(call.exchanges))
    return Result(True, found.message if found else "", found, tuple(call.exchanges))


def _route(
    name: str,
    summary: str,
    body: bodies.Body | None,
    handler: Callable[[HttpCall], Awaitable[web.Response]],
    query: Form = QUERY,
) -> Route:
    interface = Interface(
        "SCSB",
        partial(_refuse, body),
        _authenticate,
        enabled=lambda config: config.scsb,
        security={"type": "apiKey", "in": "header", "name": "api_key"},
        refusals={s: {"text/plain": STRING} for s in (400, 401, 403, 404, 408, 413, 415, 429)},
        wants_json_type=True,
    )
    answers = {200: {JSON: body.schema() if body else BOOLEAN}}
    path = f"/requestItem/{name}"
    return Route(
        "POST", path, handler, interface, summary, in_query=query, body=BODY, answers=answers
    )


def _writing(name: str, summary: str, kind: StepKind, body: bodies.Body, empty: str) -> Route:
    return _route(
        name, summary, body, partial(_each_item, body, partial(_write, kind, body), empty)
    )


def _per_item(
    name: str, summary: str, body: bodies.Body, act: PerItem, query: Form = QUERY
) -> Route:
    return _route(name, summary, body, partial(_each_item, body, act, _NO_BARCODE), query)


ROUTES = (
    _writing("holdItem", "Place a hold", StepKind.HOLD, bodies.HOLD, _NO_BARCODE),
    _writing("cancelHoldItem", "Cancel a hold", StepKind.CANCEL_HOLD, bodies.HOLD, _NO_BARCODE),
    _writing("recall", "Recall an item", StepKind.RECALL, bodies.RECALL, _NO_BARCODE),
    _writing("recallItem", "The same as recall", StepKind.RECALL, bodies.RECALL, _NO_BARCODE),
    _writing("checkoutItem", "Check an item out", StepKind.CHECKOUT, bodies.CHECKOUT, _NO_ITEM_ID),
    _writing("checkinItem", "Check an item in", StepKind.CHECKIN, bodies.CHECKIN, _NO_ITEM_ID),
    _per_item("createBib", "Create a temporary record", bodies.CREATE_BIB, _create_bib),
    _per_item("itemInformation", "Look an item up", bodies.ITEM, _item_information),
    _per_item("refileItemInILS", "Refile an item in Sierra", bodies.REFILE, _refile, REFILE_QUERY),
    _route("patronInformation", "Look a patron up", bodies.PATRON, _patron_information),
    _route("patronValidationBulkRequest", "Whether a patron is valid", None, _validate_patron),
)
