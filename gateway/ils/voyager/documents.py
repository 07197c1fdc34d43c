"""Reading and writing the XML of Voyager's web services (vxws). No I/O.

Voyager refuses with HTTP 200, and often with reply code 0, so success needs positive evidence.
"""

from collections.abc import Mapping
from datetime import date
from typing import Literal
from xml.etree.ElementTree import Element

from attrs import frozen

from gateway.ils.interface import Refused
from gateway.ils.web.messages import Garbled, Reply
from gateway.ils.web.plain_xml import add, document

Kind = Literal["hold", "recall"]

_MAX_COMMENT = 100
_SERVICE = "http://www.endinfosys.com/Voyager/serviceParameters"
_ROOTS = {"hold": "hold-request-parameters", "recall": "recall-parameters"}
_EMPTY_LIST = 8
_MEANINGS = {
    2: "Voyager does not know the patron",
    19: "Voyager has no such record",
    25: "Voyager did not create the request",
    27: "The item does not exist in Voyager",
}


@frozen
class Form:
    """What Voyager offers for one patron and item. `pickups` maps codes to names."""

    pickups: Mapping[str, str]
    default_pickup: str
    dbkey: str
    last_day: date | None
    max_comment: int


@frozen
class Borrower:
    id: str
    homedb: str
    group: str = ""


@frozen
class Listed:
    """An entry in a patron's list of requests. `dbkey` lacks the `1@`."""

    id: str
    item_id: str
    dbkey: str
    local: bool
    recall: bool


def read_form(kind: Kind, reply: Reply) -> Form:
    form = _accepted(_response(reply)).find(kind)
    if form is None:
        raise Refused(f"Voyager offers no {kind}: it does not know the patron id or home database")
    if form.get("allowed") != "Y":
        raise Refused(_text(form.find("note")) or f"Voyager does not allow this {kind}")
    places = form.findall("pickup-locations/pickup-location")
    limit = _attribute(form.find("comment"), "max_len")
    try:
        last_day = date.fromisoformat(_text(form.find("last-interest-date")))
    except ValueError:
        last_day = None
    return Form(
        pickups={place.attrib["code"]: _text(place) for place in places},
        default_pickup=next((p.attrib["code"] for p in places if p.get("default") == "Y"), ""),
        dbkey=_attribute(form.find("dbkey"), "code"),
        last_day=last_day,
        max_comment=min(int(limit), _MAX_COMMENT) if limit.isdecimal() else _MAX_COMMENT,
    )


def write_request(kind: Kind, pickup: str, last_day: date, comment: str, dbkey: str) -> bytes:
    root = Element(_ROOTS[kind])
    add(root, "pickup-location", pickup)
    add(root, "last-interest-date", last_day.isoformat().replace("-", ""))
    add(root, "comment", comment)
    add(root, "dbkey", dbkey)
    return document(root)


def read_created(kind: Kind, reply: Reply) -> str:
    """Voyager's words for a request that it created."""
    created = _accepted(_response(reply)).find(f"create-{kind}")
    if created is None:
        raise Refused(f'Voyager answered "ok" without creating the {kind}')
    return _text(created.find("note")) or "Request placed."


def read_list(reply: Reply) -> list[Listed]:
    root = _response(reply)
    if _code(root) == _EMPTY_LIST:
        return []
    holds = _accepted(root).find("holds")
    if holds is None:
        # A bare "ok" is also how Voyager answers for an unknown patron, so it proves nothing.
        raise Refused("Voyager gave no list of requests: check the patron id and home database")
    listed = [
        Listed(
            id=_text(entry.find("holdRecallId")),
            item_id=_text(entry.find("itemId")),
            dbkey=_text(entry.find("dbKey")),
            local=institution.get("id") == "LOCAL",
            recall=_text(entry.find("holdType")) == "R",
        )
        for institution in holds.findall("institution")
        for entry in institution.findall("hold/requestItem")
    ]
    if len(listed) != len(holds.findall(".//hold")) or not all(entry.id for entry in listed):
        raise Garbled("the list of requests has entries of an unknown shape")
    return listed


def read_cancelled(reply: Reply) -> str:
    root = _accepted(_response(reply))
    if (words := _text(root.find("reply-text"))).lower() != "ok":
        raise Refused(words or "Voyager did not cancel the request")
    return "Request cancelled."


def write_authentication(barcode: str, last_name: str) -> bytes:
    root = Element("ser:serviceParameters", {"xmlns:ser": _SERVICE})
    add(root, "ser:parameters")
    add(add(root, "ser:patronIdentifier", lastName=last_name), "ser:authFactor", barcode, type="B")
    return document(root)


def read_borrower(barcode: str, reply: Reply) -> Borrower | None:
    """The patron, but only if the answer names this very barcode."""
    reply.check()
    root = reply.xml()
    if root.tag.rpartition("}")[2] != "voyagerServiceData":
        raise Garbled("the reply is not from Voyager's patron service")
    data = root.find("{*}serviceData")
    if data is None or barcode not in map(_text, data.findall(".//{*}barcode")):
        return None
    patron = data.find(".//{*}patronIdentifier")
    borrower = Borrower(
        _attribute(patron, "patronId"),
        _attribute(patron, "patronHomeUbId"),
        _text(data.find(".//{*}groupIds/{*}id")),
    )
    return borrower if borrower.id else None


def read_dbkey(reply: Reply) -> str:
    """The database's key, or "" from a server that offers holds but not `dbInfo`."""
    if reply.status == 404:
        return ""
    reply.check()
    return _text(reply.xml().find(".//{*}dbKey"))


def _response(reply: Reply) -> Element:
    if reply.status == 404:
        raise Refused("Voyager has no such record (HTTP 404): check the ids and the url setting")
    reply.check()
    root = reply.xml()
    if root.tag != "response":
        raise Garbled("the reply is not a vxws response")
    return root


def _code(root: Element) -> int:
    return int(_text(root.find("reply-code")))


def _accepted(root: Element) -> Element:
    code, error = _code(root), root.find(".//note[@type='error']")
    if code == 0 and error is None:
        return root
    words = _text(root.find("reply-text")) if code else ""
    meaning = f"{_MEANINGS.get(code, 'Voyager refused')} (code {code})"
    raise Refused(_text(error) or (f"{meaning}: {words}" if words else meaning))


def _text(element: Element | None) -> str:
    return "" if element is None else " ".join("".join(element.itertext()).split())


def _attribute(element: Element | None, name: str) -> str:
    return "" if element is None else element.get(name, "").strip()
