"""A central's circulation calls, already authenticated and validated."""

from __future__ import annotations

import hashlib

import orjson

from gateway.circulation import holds
from gateway.circulation.machines import receives
from gateway.circulation.update import TransactionUpdate, UnitOfWork
from gateway.circulation.vocabulary import ITEM, LOCAL, PATRON, Fields, Rejected, WrongState
from gateway.services import Services
from storage.records import Key
from storage.repository import ReadSet

OPENS = {"itemhold": ITEM, "patronhold": PATRON, "localhold": LOCAL}


class InvalidField(Rejected):
    def __init__(self, name: str, value: object, fault: str) -> None:
        super().__init__(f"{name} {fault}")
        self.name = name
        self.value = value
        self.fault = fault


async def receive(
    services: Services, name: str, key: Key, fields: Fields, request_line: str
) -> None:
    """Returns once the call is durable. Raises `Rejected` if it cannot be applied."""
    body = orjson.dumps(fields, option=orjson.OPT_SORT_KEYS)
    digest = hashlib.blake2b(name.encode() + body, digest_size=8).hexdigest()
    call = f"{request_line} {body.decode()}"
    ils = services.config.central[key.source].ils

    def apply(work: UnitOfWork) -> Rejected | None:
        update = work.get(key) or _open(work, name, key, ils, fields)
        if _is_repeat(update, name, digest):
            update.exchanges = ((call, "200"),)
            update.log(f"{name} repeated", trace=True)
        elif objection := _objection(update, name, fields):
            update.exchanges = ((call, f"400 {objection}"),)
            update.log(f"{name} refused", str(objection), trace=True)
            return objection
        else:
            update.exchanges = ((call, "200"),)
            update.fire(name, fields)
            update.txn.applied.append(digest)
        return None

    ids = holds.id_keys(ils, OPENS[name], fields) if name in OPENS else ()
    if objection := await services.update(apply, ReadSet(keys=(key,), ids=ids), key.source):
        raise objection


def _open(work: UnitOfWork, name: str, key: Key, ils: str, fields: Fields) -> TransactionUpdate:
    if name not in OPENS:
        raise Rejected(f"Unknown transaction: tracking id {key.tracking_id} of {key.source}")
    update = work.on(work.repository.create(*key, OPENS[name], ils))
    # A local hold is answered 200 whatever it names, and asks for attention instead.
    if kind := {"itemhold": "item", "patronhold": "patron"}.get(name):
        try:
            holds.find(update, kind, fields[f"{kind}Id"])
        except holds.Obstacle:
            raise InvalidField(f"{kind}Id", fields[f"{kind}Id"], f"names no known {kind}") from None
    return update


def _is_repeat(update: TransactionUpdate, name: str, digest: str) -> bool:
    if name == "itemreceived":  # specified to be refused when repeated
        return False
    if name == "cancelrequest" and update.txn.state != "CANCEL_REQUEST":  # and to cancel always
        return False
    return digest in update.txn.applied


def _objection(update: TransactionUpdate, name: str, fields: Fields) -> Rejected | None:
    txn = update.txn
    if not receives(txn.type, name):
        return Rejected(f"Unexpected transaction type: {txn.type}")
    if not update.allows(name):
        return WrongState(txn.state)
    for field in ("itemId", "itemAgencyCode") if name == "transferrequest" else ():
        if fields[field] != txn.details[field]:
            return InvalidField(field, fields[field], "is not the transaction's")
    return None
