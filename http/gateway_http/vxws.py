"""Voyager's Hold Per Item resource, served in front of any ILS."""

from __future__ import annotations

import re
from datetime import datetime, time
from functools import partial
from ipaddress import IPv6Address, ip_address
from xml.etree.ElementTree import Element

import orjson
from aiohttp import web

from gateway.circulation.dates import default_expiry, local_day
from gateway.circulation.vocabulary import StepKind
from gateway.config.model import IlsSettings, VxwsSettings
from gateway.direct import lookups
from gateway.direct.lookups import ALREADY_PLACED, Eligibility
from gateway.direct.request import Request
from gateway.ils.interface import IlsError
from gateway.ils.web.plain_xml import BadXml, add, document, parse
from gateway_http.plumbing.fields import STRING, Form, Text
from gateway_http.plumbing.reading import read_body
from gateway_http.plumbing.routes import HttpCall, Interface, Refusal, Route, each_status

_XML = "text/xml"
_COMMENT_LENGTH = 100
_NOT_CREATED = 25


class _Declined(Exception):
    """The hold is not allowed, or was not placed. The text is the patron's note."""


def _reply(text: str = "ok", code: int = 0) -> Element:
    root = Element("response")
    add(root, "reply-text", text)
    add(root, "reply-code", str(code))
    return root


def _response(root: Element, status: int = 200) -> web.Response:
    return web.Response(body=document(root), status=status, content_type=_XML, charset="utf-8")


def _not_created(note: str, status: int = 200) -> web.Response:
    root = _reply("Failed to create request", _NOT_CREATED)
    add(add(root, "create-hold"), "note", note, type="error")
    return _response(root, status)


def _not_allowed(note: str) -> web.Response:
    root = _reply()
    add(add(root, "hold", allowed="N"), "note", note, type="error")
    return _response(root)


def _authenticate(call: HttpCall) -> VxwsSettings:
    """The protocol has no credentials. Only the socket's own address counts, never a header."""
    settings = call.gateway.config.vxws
    assert settings
    address = ip_address((call.request.remote or "0.0.0.0").partition("%")[0])
    if isinstance(address, IPv6Address):
        address = address.ipv4_mapped or address
    if not any(address in network for network in settings.allow_from):
        raise Refusal(403, f"{address} is not in vxws.allow_from")
    return settings


async def _hold(put: bool, call: HttpCall) -> web.Response:
    settings: VxwsSettings = call.caller
    ils, values = call.gateway.config.ils[settings.ils], call.values
    parameters = _parameters(await read_body(call.request)) if put else {}
    try:
        if values["patron_homedb"] != settings.dbkey:  # the same id there is somebody else
            raise lookups.UnknownPatron
        who = await lookups.eligibility(
            call.gateway.services, ils.name, values["record"], values["item"], values["patron"]
        )
        if who.refusal:
            raise _Declined(who.refusal)
        return _response(await _place(call, who, parameters) if put else _form(settings, ils))
    except lookups.UnknownItem:
        return _response(_reply("Item does not exist", 27))
    except lookups.UnknownPatron:
        return _response(_reply("Invalid patron id", 2))
    except (_Declined, IlsError) as error:
        return _not_created(str(error)) if put else _not_allowed(str(error))


def _form(settings: VxwsSettings, ils: IlsSettings) -> Element:
    root = _reply()
    hold = add(root, "hold", allowed="Y")
    places = add(hold, "pickup-locations", usage="Mandatory")
    for number, (code, name) in enumerate(settings.pickup_locations.items()):
        add(places, "pickup-location", name, code=code, default="N" if number else "Y")
    add(hold, "dbkey", settings.name, code=settings.dbkey, usage="Mandatory")
    add(hold, "instructions", settings.instructions, usage="read-only")
    last_day = local_day(default_expiry(datetime.now().timestamp(), ils), ils)
    add(hold, "last-interest-date", last_day, usage="Mandatory")
    add(hold, "comment", max_len=str(_COMMENT_LENGTH), usage="Optional")
    return root


async def _place(call: HttpCall, who: Eligibility, parameters: dict[str, str]) -> Element:
    settings: VxwsSettings = call.caller
    pickup, comment = parameters.get("pickup-location", ""), parameters.get("comment", "")
    if pickup not in settings.pickup_locations:
        raise _Declined("Your request failed. pickup-location must be a code from the form.")
    if parameters.get("dbkey") != settings.dbkey:
        raise _Declined("Your request failed. dbkey must be the code from the form.")
    if len(comment) > _COMMENT_LENGTH:
        raise _Declined(f"Your request failed. A comment has at most {_COMMENT_LENGTH} characters.")
    ils = call.gateway.config.ils[settings.ils]
    result = await call.gateway.direct.perform(
        Request(
            source="vxws",
            kind=StepKind.HOLD,
            ils=ils.name,
            item=who.item.barcode,
            patron=who.patron,
            pickup=pickup,
            expires=_last_interest(parameters.get("last-interest-date", ""), ils),
            bib_id=call.values["record"],
            note=comment,
            description={"title": who.title} if who.title else {},
            call=f"PUT {call.request.path_qs} {orjson.dumps(parameters).decode()}",
        )
    )
    if result.repeat or not result.success:
        raise _Declined(ALREADY_PLACED if result.repeat else result.message)
    root = _reply()
    add(add(root, "create-hold"), "note", "Your request was successful.", type="")
    return root


def _last_interest(text: str, ils: IlsSettings) -> float:
    try:
        day = datetime.strptime(text, "%Y%m%d")
        if re.fullmatch("[0-9]{8}", text) and 1971 <= day.year < 9999:
            return datetime.combine(day, time(23, 59, 59), ils.timezone).timestamp()
    except ValueError:
        pass
    raise _Declined("Your request failed. last-interest-date must be a date written yyyymmdd.")


def _parameters(body: bytes) -> dict[str, str]:
    try:
        root = parse(body)
    except BadXml as error:
        raise Refusal(400, f"The body is {error}") from None
    if root.tag != "hold-request-parameters":
        raise Refusal(400, "The body's root must be hold-request-parameters")
    known = ("pickup-location", "last-interest-date", "comment", "dbkey")
    return {child.tag: (child.text or "").strip() for child in root if child.tag in known}


_ID = Text(max_bytes=255)
_DOOR = Interface(
    "vxws",
    lambda refusal: _not_created(refusal.sentence, refusal.status),
    _authenticate,
    enabled=lambda config: config.vxws,
    refusals=each_status({_XML: STRING}, 403),
)
ROUTES = tuple(
    Route(
        method,
        "/vxws/record/{record}/items/{item}/hold",
        partial(_hold, method == "PUT"),
        _DOOR,
        summary,
        in_path=Form({"record": _ID, "item": _ID}),
        in_query=Form({"patron": _ID, "patron_homedb": _ID}, {"patron_group": _ID}),
        other_body={_XML: STRING} if method == "PUT" else None,
        answers={200: {_XML: STRING}},
    )
    for method, summary in (("GET", "Get the hold form"), ("PUT", "Place the hold"))
)
