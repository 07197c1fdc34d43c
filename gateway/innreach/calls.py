"""A central's circulation calls, already authenticated and validated."""

from __future__ import annotations

import hashlib

import orjson

from gateway.circulation import holds
from gateway.circulation.machines import receives
from gateway.circulation.transitions import allows, fire, says_nothing_new
from gateway.circulation.update import TransactionUpdate, UnitOfWork
from gateway.circulation.vocabulary import (
    ITEM,
    LOCAL,
    PATRON,
    Event,
    Fields,
    Obstacle,
    Rejected,
    WrongState,
)
from gateway.direct import unknown_ids
from gateway.services import Services
from storage.records import Key
from storage.repository import ReadSet
from storage.states import State

OPENS = {Event.ITEM_HOLD: ITEM, Event.PATRON_HOLD: PATRON, Event.LOCAL_HOLD: LOCAL}
# Once applied, these would be refused. A central that sends one again may have dated it anew.
_REFUSED_ONCE_DONE = (Event.ITEM_HOLD, Event.TRANSFER_REQUEST)


class InvalidField(Rejected):
    def __init__(self, name: str, value: object, fault: str) -> None:
        super().__init__(f"{name} {fault}")
        self.name = name
        self.value = value
        self.fault = fault


class UnknownId(InvalidField):
    def __init__(self, kind: str, id: str) -> None:
        super().__init__(f"{kind}Id", id, f"names no known {kind}")
        self.kind = kind


async def receive(
    services: Services, name: str, key: Key, fields: Fields, request_line: str
) -> None:
    """Returns once the call is durable. Raises `Rejected` if it cannot be applied."""
    event, call = Event(name), f"{request_line} {_json(fields).decode()}"
    ils = services.config.central[key.source].ils

    def apply(work: UnitOfWork) -> Rejected | None:
        update = work.get(key) or _open(work, event, key, ils, fields)
        objection = _objection(update, event, fields)
        if _is_repeat(update, event, fields, refusable=bool(objection)):
            update.exchanges = ((call, "200"),)
            update.log(f"{name} repeated", trace=True)
        elif objection:
            update.exchanges = ((call, f"400 {objection}"),)
            update.log(f"{name} refused", str(objection), trace=True)
            return objection
        else:
            update.exchanges = ((call, "200"),)
            fire(update, event, fields)
            update.txn.applied.append(_digest(event, fields))
            if event in _REFUSED_ONCE_DONE:
                update.txn.applied.append(_digest(event, _undated(fields)))
        return None

    ids = holds.id_keys(ils, OPENS[event], fields) if event in OPENS else ()
    try:
        objection = await services.update(apply, ReadSet(keys=(key,), ids=ids), key.source)
    except UnknownId as unknown:
        await unknown_ids.report(services, key, ils, unknown.kind, str(unknown.value))
        raise
    if objection:
        raise objection


def _open(work: UnitOfWork, name: Event, key: Key, ils: str, fields: Fields) -> TransactionUpdate:
    if name not in OPENS:
        raise Rejected(f"Unknown transaction: tracking id {key.tracking_id} of {key.source}")
    update = work.on(work.repository.create(*key, OPENS[name], ils))
    # A local hold is answered 200 whatever it names, and asks for attention instead.
    if kind := {Event.ITEM_HOLD: "item", Event.PATRON_HOLD: "patron"}.get(name):
        try:
            holds.find(update, kind, fields[f"{kind}Id"])
        except Obstacle:
            raise UnknownId(kind, fields[f"{kind}Id"]) from None
    return update


def _is_repeat(update: TransactionUpdate, event: Event, fields: Fields, refusable: bool) -> bool:
    txn = update.txn
    if event == Event.ITEM_RECEIVED:  # specified to be refused when repeated
        return False
    if event == Event.CANCEL_REQUEST and txn.state != State.CANCEL_REQUEST:  # and to cancel always
        return False
    if txn.applied and _digest(event, fields) in txn.applied:
        return True
    if not refusable or txn.closed or event not in _REFUSED_ONCE_DONE:
        return False
    as_opened = OPENS.get(event) == txn.type and says_nothing_new(fields, txn.details)
    return as_opened or _digest(event, _undated(fields)) in txn.applied


def _json(fields: Fields) -> bytes:
    return orjson.dumps(fields, option=orjson.OPT_SORT_KEYS)


def _digest(event: Event, fields: Fields) -> str:
    return hashlib.blake2b(event.encode() + _json(fields), digest_size=8).hexdigest()


def _undated(fields: Fields) -> Fields:
    return {name: value for name, value in fields.items() if name != "transactionTime"}


def _objection(update: TransactionUpdate, name: Event, fields: Fields) -> Rejected | None:
    txn = update.txn
    if not receives(txn.type, name):
        return Rejected(f"Unexpected transaction type: {txn.type}")
    if not allows(update, name):
        return WrongState(txn.state)
    for field in ("itemId", "itemAgencyCode") if name == Event.TRANSFER_REQUEST else ():
        if fields[field] != txn.details[field]:
            return InvalidField(field, fields[field], "is not the transaction's")
    return None
