"""INN-Reach's circulation calls."""

from __future__ import annotations

from functools import partial
from typing import Any

from aiohttp import web

from gateway.circulation.vocabulary import Rejected
from gateway.ils.interface import NotSent
from gateway.innreach import calls
from gateway.innreach.catalogue.offer import find_bib
from gateway.innreach.verify import verify_patron
from gateway_http.innreach import oauth
from gateway_http.innreach.d2ir_fields import (
    BODIES,
    CENTRAL_CODE,
    RECORD_ID,
    TRACKING_ID,
    VERIFY_PATRON,
)
from gateway_http.plumbing.fields import BOOLEAN, INTEGER, STRING, Form, Violation, array, record
from gateway_http.plumbing.routes import (
    JSON,
    HttpCall,
    Interface,
    Refusal,
    Route,
    each_status,
    json_response,
)
from storage.records import Key

_OK = {"status": "ok", "reason": "success", "errors": []}
_FROM = "X-From-Code"


def _refuse(refusal: Refusal) -> web.Response:
    if refusal.status == 401:
        return oauth.refuse(refusal)
    errors = [
        {
            "type": "HeaderError" if each.name == _FROM else "FieldError",
            "name": each.name,
            "rejectedValue": _echo(each),
            "reason": f"{each.name} {each.reason}",
        }
        for each in refusal.violations
    ]
    return json_response(_failed(str(refusal), errors), refusal.status)


def _echo(violation: Violation) -> Any:
    if violation.name == "passcode":
        return None
    if violation.name == _FROM and violation.value:  # a header need not be valid Unicode
        return violation.value.encode(errors="replace").decode()
    return violation.value


def _failed(reason: str, errors: list[dict[str, Any]]) -> dict[str, Any]:
    return {"status": "failed", "reason": reason, "errors": errors}


def _check_sender(call: HttpCall) -> None:
    reason = f"must be {call.caller.name}, the central whose token this is"
    violations = [
        Violation(name, call.values[name], reason)
        for name in (_FROM, "centralCode")
        if call.values.get(name, call.caller.name) != call.caller.name
    ]
    if violations:
        raise Refusal(400, "Argument validation failed", violations)


async def _circulation(name: str, call: HttpCall) -> web.Response:
    _check_sender(call)
    if name in calls.OPENS and call.gateway.is_backlogged(call.caller.ils):
        raise Refusal(503, "Too many requests are waiting for the library's system")
    key = Key(call.caller.name, call.values["trackingId"])
    line = f"{call.request.method} {call.request.rel_url.raw_path}"
    try:
        await calls.receive(call.gateway.services, name, key, call.body, line)
    except calls.InvalidField as error:
        raise Refusal(400, str(error), [Violation(error.name, error.value, error.fault)]) from None
    except Rejected as error:
        raise Refusal(400, str(error)) from None
    return json_response(_OK)


async def _verify(call: HttpCall) -> web.Response:
    _check_sender(call)
    try:
        verdict = await verify_patron(call.gateway.services, call.caller, call.body)
    except NotSent as error:
        return _unverified(str(error), 503)
    if verdict.info:
        return json_response(_OK | {"requestAllowed": True, "patronInfo": verdict.info})
    if verdict.found:
        return json_response(_OK | {"reason": verdict.reason, "requestAllowed": False})
    return _unverified(verdict.reason, 200)


async def _get_bib(call: HttpCall) -> web.Response:
    _check_sender(call)
    central, id = call.caller, call.values["bibId"]
    if info := await find_bib(call.gateway.services.store, central.name, central.ils, id):
        return json_response(_OK | {"bibInfo": info})
    reason = f"No bib with the id {id} is contributed"
    return json_response(_failed(reason, [{"reason": reason, "messages": []}]))


def _unverified(why: str, status: int) -> web.Response:
    reason = "Unable to verify patron"
    body = _failed(reason, [{"reason": reason, "messages": [why]}])
    return json_response(body | {"requestAllowed": False}, status)


_ENVELOPE = {
    "status": {"enum": ["ok", "failed"]},
    "reason": STRING,
    "errors": array(record(reason=STRING)),
}
_VERDICT = record(**_ENVELOPE, requestAllowed=BOOLEAN)
_VERDICT["properties"]["patronInfo"] = record(
    **dict.fromkeys(("patronId", "patronAgencyCode", "patronName"), STRING),
    **dict.fromkeys(
        ("centralPatronType", "patronExpireDate", "localLoans", "nonLocalLoans"), INTEGER
    ),
)
_BIB = record(**_ENVELOPE)
_BIB["properties"]["bibInfo"] = record(
    **dict.fromkeys(("bibId", "marc21BibFormat", "marc21BibData", "suppress"), STRING),
    **dict.fromkeys(("titleHoldCount", "itemCount"), INTEGER),
)
_DOOR = Interface(
    "D2IR",
    _refuse,
    oauth.token_holder,
    enabled=lambda config: config.central,
    security={"type": "http", "scheme": "bearer"},
    refusals=each_status({JSON: record(**_ENVELOPE)}) | {401: {JSON: oauth.ERROR}},
)
_HEADERS = Form({_FROM: CENTRAL_CODE})
ROUTES = (
    Route(
        "POST",
        "/innreach/v2/circ/verifypatron",
        _verify,
        _DOOR,
        "Check a patron, and get the id by which later calls name them",
        in_headers=_HEADERS,
        body=VERIFY_PATRON,
        answers={200: {JSON: _VERDICT}},
    ),
    Route(
        "POST",
        "/innreach/v2/getbibrecord/{bibId}/{centralCode}",
        _get_bib,
        _DOOR,
        "Get a contributed bib again",
        in_path=Form({"bibId": RECORD_ID, "centralCode": CENTRAL_CODE}),
        in_headers=_HEADERS,
        answers={200: {JSON: _BIB}},
    ),
    *(
        Route(
            "POST" if name in ("patronhold", "itemhold") else "PUT",
            f"/innreach/v2/circ/{name}/{{trackingId}}/{{centralCode}}",
            partial(_circulation, name),
            _DOOR,
            f"D2IR {name}. Answered once it is stored, before any work in the ILS",
            in_path=Form({"trackingId": TRACKING_ID, "centralCode": CENTRAL_CODE}),
            in_headers=_HEADERS,
            body=body,
            answers={200: {JSON: record(**_ENVELOPE)}},
        )
        for name, body in BODIES.items()
    ),
)
