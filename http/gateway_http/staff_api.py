"""The staff API."""

from __future__ import annotations

from functools import partial
from typing import Any

from aiohttp import web

from gateway.circulation.machines import MACHINES, STATES
from gateway.circulation.vocabulary import Rejected, WrongState
from gateway.config import credentials
from gateway.config.model import Config
from gateway.staff import acting, desk, remedies, routing, scan_list, views
from gateway.staff.reports import periods
from gateway_http.innreach.d2ir_fields import BARCODE, CLAIM_TIME, RECORD_ID, TIME
from gateway_http.plumbing.fields import (
    INTEGER,
    MAYBE_STRING,
    STRING,
    Boolean,
    Choice,
    Day,
    Form,
    Integer,
    Text,
    array,
    record,
)
from gateway_http.plumbing.routes import (
    JSON,
    HttpCall,
    Interface,
    Refusal,
    Route,
    WrongCredentials,
    bearer_token,
    each_status,
    json_response,
)
from storage import queries
from storage.desk.scans import Outcome
from storage.ids import unknown
from storage.queries import Search
from storage.records import Key, Transaction

_TASK = {"task": Integer(0, 2**31)}
_BIB = {"localBibId": Text(max_bytes=255)}
_NOTE = {"text": Text(max_characters=2000)}
_COPY = {"itemBarcode": BARCODE, "callNumber": Text(max_bytes=256)}
# What each action takes: for a call to the central, that call's own fields.
ACTION_FIELDS = dict.fromkeys(acting.ACTIONS, Form()) | {
    "itemshipped": Form(optional={**_COPY, "dueDateTime": TIME}),
    "itemreceived": Form(optional=_COPY),  # the lender may have announced another copy, or none
    "receiveunshipped": Form(optional=_COPY),
    "transferrequest": Form({"newItemId": RECORD_ID}),
    "owningsitecancel": Form(
        optional=_BIB | dict.fromkeys(("reason", "patronName"), Text(max_bytes=256))
    ),
    "localcheckout": Form(optional=_BIB | {"itemBarcode": BARCODE}),
    "recall": Form(optional={"dueDateTime": TIME}),
    "borrowerrenew": Form(optional={"dueDateTime": TIME}),
    "claimsreturned": Form(optional={"claimsReturnedDate": CLAIM_TIME}),
    "retry": Form(optional=_TASK),
    "resolve": Form(optional={**_TASK, "happened": Boolean()}),
    "note": Form(_NOTE),
    "newcard": Form({"card": Text(max_bytes=255, numbers=True)}),
    "othercopy": Form({"itemBarcode": BARCODE}),
    "unclaimed": Form(),
    **dict.fromkeys(("damaged", "neverarrived", "lost"), Form(optional=_NOTE)),
}
KEY = Form({"source": Text(max_bytes=32), "trackingId": Text(max_bytes=128)})
SEARCH = Form(
    optional={
        "q": Text(max_bytes=1024),
        "state": Choice(STATES),
        "type": Choice(tuple(MACHINES)),
        "attention": Boolean(),
        "partner": Text(max_bytes=32),
        "from": Day(),
        "to": Day(),
        "limit": Integer(1, 2**31),
        "cursor": Integer(0, 2**63 - 1),
    }
)
SCAN = Form(
    {"barcode": Text(max_bytes=255, numbers=True)},
    {
        **KEY.required,
        "scanId": Text(max_bytes=128),
        "dueDateTime": TIME,
        "lookUp": Boolean(),
        "askFirst": Boolean(),
        "confirm": Choice(acting.ACTIONS),
    },
)
_LONGEST_PAGE = 1000


def search_for(config: Config, values: dict[str, Any]) -> Search:
    return Search(
        q=values.get("q", "").strip(),
        states=(values["state"],) if "state" in values else (),
        type=values.get("type", ""),
        attention=values.get("attention", False),
        partner=values.get("partner", "").strip().lower(),
        since=periods.start_of(config, values.get("from")),
        until=periods.end_of(config, values.get("to")),
        limit=min(values.get("limit", 50), _LONGEST_PAGE),
        before=values.get("cursor"),
    )


def key_in(values: dict[str, Any]) -> Key:
    return Key(values["source"], values["trackingId"])


def chosen_in(values: dict[str, Any]) -> Key | None:
    return key_in(values) if KEY.required.keys() <= values.keys() else None


def _authenticate(call: HttpCall) -> str:
    if not (token := bearer_token(call.request)):
        raise Refusal(401, "Send a secret from [staff.tokens] as a bearer token")
    if (name := credentials.staff_member(call.gateway.config, token)) is None:
        raise WrongCredentials("That is not a secret from [staff.tokens]")
    return name


def _refuse(refusal: Refusal) -> web.Response:
    return json_response({"error": refusal.sentence}, refusal.status)


async def _views(call: HttpCall, *txns: Transaction) -> list[dict[str, Any]]:
    histories = await call.gateway.services.store.read(queries.histories, [txn.id for txn in txns])
    return [views.as_json(call.gateway.config, txn, histories[txn.id]) for txn in txns]


async def _list(call: HttpCall) -> web.Response:
    wanted = search_for(call.gateway.config, call.values)
    page = await call.gateway.services.store.scan(queries.search, wanted)
    found = await _views(call, *page.transactions)
    return json_response({"transactions": found, "next": page.next and str(page.next)})


async def _show(call: HttpCall) -> web.Response:
    try:
        txn = await acting.get(call.gateway.services, key_in(call.values))
    except acting.NotFound as error:
        raise Refusal(404, str(error)) from None
    return json_response((await _views(call, txn))[0])


async def _act(name: str, call: HttpCall) -> web.Response:
    try:
        txn = await acting.act(
            call.gateway.services, key_in(call.values), name, call.body, call.caller
        )
    except WrongState as error:
        text = f"{error}. Allowed actions: {', '.join(error.allowed) or 'none'}"
        return json_response({"error": text, "allowed": error.allowed}, 409)
    except Rejected as error:
        raise Refusal(404 if isinstance(error, acting.NotFound) else 400, str(error)) from None
    return json_response((await _views(call, txn))[0])


async def _scan(call: HttpCall) -> web.Response:
    services, body = call.gateway.services, call.body
    request = desk.ScanRequest(
        barcode=body["barcode"].strip(),
        by=call.caller,
        id=body.get("scanId", ""),
        chosen=chosen_in(body),
        look_up=body.get("lookUp", False),
        asks_first=body.get("askFirst", False),
        confirmed=body.get("confirm", ""),
        shipping={"dueDateTime": body["dueDateTime"]} if "dueDateTime" in body else {},
    )
    try:
        entry = await scan_list.finished(services, await desk.scan(services, request))
    except Rejected as error:
        raise Refusal(400, str(error)) from None
    scan, instruction = entry.scan, entry.instruction
    if scan.outcome == Outcome.SEVERAL:
        choices = await _views(call, *entry.choices)
        text = "Several requests fit this barcode. Choose one."
        return json_response({"error": text, "choices": choices}, 409)
    if not entry.txn:
        raise Refusal(404, str(instruction))
    (view,) = await _views(call, entry.txn)
    if scan.outcome == Outcome.DOUBTED:
        question = f"{instruction.detail} {instruction.headline}"
        return json_response({"error": question, "choices": [view], "confirm": scan.action}, 409)
    answer = {"instruction": str(instruction), "route": instruction.route, "action": scan.action}
    return json_response(answer | {"transaction": view})


async def _unknown_ids(call: HttpCall) -> web.Response:
    found = await call.gateway.services.store.scan(unknown.newest_first)
    return json_response({"refused": [views.refused_as_json(each) for each in found]})


_REFUSED = record(
    **dict.fromkeys(("at", "source", "trackingId", "ils", "kind", "id", "reason"), STRING)
)
_TRANSACTION = record(
    **dict.fromkeys(("source", "trackingId", "ils"), STRING),
    type={"enum": list(MACHINES)},
    state={"enum": list(STATES)},
    details={"type": "object"},
    records=record(
        instance={"type": "object"}, holdings={"type": "object"}, item={"type": "object"}
    ),
    placeholder=MAYBE_STRING,
    pending=INTEGER,
    attention=MAYBE_STRING,
    tasks=array(record(task=INTEGER, cause=STRING, text=STRING)),
    actions=array({"enum": list(acting.ACTIONS)}),
    remedies=array({"enum": list(remedies.REMEDIES)}),
    notes=array(record(at=STRING, text=STRING, by=STRING)),
    history=array(record(at=STRING, event=STRING, by=STRING)),
)
_TRANSACTION["properties"]["cancellation"] = record(
    reason=STRING, additionalInformation=MAYBE_STRING
)
_ONE = {"$ref": "#/components/schemas/Transaction"}
_SCANNED = record(
    instruction=STRING, route={"enum": list(routing.Route)}, action=MAYBE_STRING, transaction=_ONE
)
_IN_DOUBT = record(error=STRING, choices=array(_ONE))
_IN_DOUBT["properties"]["confirm"] = STRING
SCHEMAS = {"Transaction": _TRANSACTION}
_DOOR = Interface(
    "staff",
    _refuse,
    _authenticate,
    enabled=lambda config: config.staff.tokens,
    security={"type": "http", "scheme": "bearer"},
    refusals=each_status({JSON: record(error=STRING)}, 401),
)
_PATH = "/staff/api/transactions/{source}/{trackingId}"
ROUTES = (
    Route(
        "GET",
        "/staff/api/transactions",
        _list,
        _DOOR,
        "Find transactions, newest first",
        in_query=SEARCH,
        answers={200: {JSON: record(transactions=array(_ONE), next=MAYBE_STRING)}},
    ),
    Route("GET", _PATH, _show, _DOOR, "One transaction", KEY, answers={200: {JSON: _ONE}}),
    *(
        Route(
            "POST",
            f"{_PATH}/{name}",
            partial(_act, name),
            _DOOR,
            f"Take the action {name}",
            KEY,
            body=fields,
            answers={200: {JSON: _ONE}, 409: {JSON: record(error=STRING, allowed=array(STRING))}},
        )
        for name, fields in ACTION_FIELDS.items()
    ),
    Route(
        "POST",
        "/staff/api/scan",
        _scan,
        _DOOR,
        "Take an item's next step. If several transactions fit, name one",
        body=SCAN,
        answers={
            200: {JSON: _SCANNED},
            409: {JSON: _IN_DOUBT},
        },
    ),
    Route(
        "GET",
        "/staff/api/unknown-ids",
        _unknown_ids,
        _DOOR,
        "The latest requests that were refused for an unknown id",
        answers={200: {JSON: record(refused=array(_REFUSED))}},
    ),
)
