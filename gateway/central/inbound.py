"""A central's circulation calls, already authenticated and validated."""

from __future__ import annotations

import hashlib

import orjson

from gateway.circulation import holds
from gateway.circulation.change import Change, Work
from gateway.circulation.machines import receives
from gateway.circulation.terms import ITEM, LOCAL, PATRON, Fields, Rejected, WrongState
from gateway.core import Core
from storage.records import Key
from storage.unit import Needs

OPENS = {"itemhold": ITEM, "patronhold": PATRON, "localhold": LOCAL}


class InvalidField(Rejected):
    def __init__(self, name: str, value: object, fault: str) -> None:
        super().__init__(f"{name} {fault}")
        self.name = name
        self.value = value
        self.fault = fault


async def receive(core: Core, name: str, key: Key, fields: Fields, request_line: str) -> None:
    """Returns once the call is durable. Raises `Rejected` if it cannot be applied."""
    body = orjson.dumps(fields, option=orjson.OPT_SORT_KEYS)
    digest = hashlib.blake2b(name.encode() + body, digest_size=8).hexdigest()
    call = f"{request_line} {body.decode()}"
    ils = core.config.central[key.source].ils

    def apply(work: Work) -> Rejected | None:
        change = work.get(key) or _open(work, name, key, ils, fields)
        if _is_repeat(change, name, digest):
            change.exchanges = ((call, "200"),)
            change.log(f"{name} repeated", trace=True)
        elif objection := _objection(change, name, fields):
            change.exchanges = ((call, f"400 {objection}"),)
            change.log(f"{name} refused", str(objection), trace=True)
            return objection
        else:
            change.exchanges = ((call, "200"),)
            change.fire(name, fields)
            change.txn.applied.append(digest)
        return None

    ids = holds.id_keys(ils, OPENS[name], fields) if name in OPENS else ()
    if objection := await core.change(apply, Needs(keys=(key,), ids=ids), key.source):
        raise objection


def _open(work: Work, name: str, key: Key, ils: str, fields: Fields) -> Change:
    if name not in OPENS:
        raise Rejected(f"Unknown transaction: tracking id {key.tracking_id} of {key.source}")
    change = work.on(work.unit.create(*key, OPENS[name], ils))
    # A local hold is answered 200 whatever it names, and asks for attention instead.
    if kind := {"itemhold": "item", "patronhold": "patron"}.get(name):
        try:
            holds.find(change, kind, fields[f"{kind}Id"])
        except holds.Obstacle:
            raise InvalidField(f"{kind}Id", fields[f"{kind}Id"], f"names no known {kind}") from None
    return change


def _is_repeat(change: Change, name: str, digest: str) -> bool:
    if name == "itemreceived":  # specified to be refused when repeated
        return False
    if name == "cancelrequest" and change.txn.state != "CANCEL_REQUEST":  # and to cancel always
        return False
    return digest in change.txn.applied


def _objection(change: Change, name: str, fields: Fields) -> Rejected | None:
    txn = change.txn
    if not receives(txn.type, name):
        return Rejected(f"Unexpected transaction type: {txn.type}")
    if not change.allows(name):
        return WrongState(txn.state)
    for field in ("itemId", "itemAgencyCode") if name == "transferrequest" else ():
        if fields[field] != txn.details[field]:
            return InvalidField(field, fields[field], "is not the transaction's")
    return None
