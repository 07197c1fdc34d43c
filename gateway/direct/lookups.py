"""Questions that SCSB and vxws callers put to an ILS. Each raises `IlsError` if it cannot."""

from __future__ import annotations

import time

from attrs import frozen

from gateway.direct import unknown_ids
from gateway.ils.interface import Call, Hold, Item, Patron, Unsupported
from gateway.services import Services
from storage import queries
from storage.ids import lookup as ids
from storage.ids.lookup import IdRecord
from storage.ids.sierra import record_id
from storage.labels import same
from storage.records import IdRow, Key

ALREADY_PLACED = "You have already placed a request for this item."
_HOLDS_DENIED = 3


class UnknownItem(Exception):
    pass


class UnknownPatron(Exception):
    pass


@frozen
class Eligibility:
    patron: str
    item: IdRow
    title: str = ""
    refusal: str = ""


async def item(services: Services, ils: str, barcode: str, call: Call) -> Item | None:
    with services.metrics.ils_call(ils, "item"):
        return await services.backends[ils].item(call, barcode)


async def patron(
    services: Services, ils: str, barcode: str, call: Call, pin: str | None = None
) -> Patron | None:
    with services.metrics.ils_call(ils, "patron"):
        return await services.backends[ils].patron(call, barcode, pin)


async def eligibility(
    services: Services, ils: str, bib_id: str, item_id: str, who: str
) -> Eligibility:
    """Whether the patron with this id may ask for this item, as far as can be told beforehand."""

    async def unknown(kind: str, why: str = "") -> Exception:
        id, error = (item_id, UnknownItem()) if kind == "item" else (who, UnknownPatron())
        await unknown_ids.report(services, Key("vxws", ""), ils, kind, id, why)
        return error

    if not (record := await _by_id(services, ils, "item", item_id)):
        raise await unknown("item")
    if not record.is_on(bib_id):
        raise await unknown("item", f"The item is loaded for bib {record.bib_id}, not {bib_id}")
    if not (card := await _by_id(services, ils, "patron", who)):
        raise await unknown("patron")
    copy = record.row
    call, title = Call(urgent=True), ""
    try:
        if not (found := await item(services, ils, copy.barcode, call)):
            raise await unknown("item", f"The ILS has no item with the barcode {copy.barcode}")
        title = found.fields.get("AJ", "")
        if not (person := await patron(services, ils, card.barcode, call)):
            raise await unknown("patron", "The ILS has no patron with this id's card")
        if person.status[_HOLDS_DENIED : _HOLDS_DENIED + 1] == "Y":
            why = f"This patron may not place holds. {person.message}".strip()
            return Eligibility(card.barcode, copy, title, why)
    except Unsupported:
        pass  # a back end that cannot look things up judges the hold when it is placed
    hold = Hold(patron=card.barcode, item=copy.barcode, bib_id=bib_id)
    held = await services.backends[ils].has_hold(call, hold) or any(
        txn.ils == ils
        and same(txn.patron, card.barcode)
        and txn.hold.placed
        and txn.reply.repeat_until > time.time()
        for txn in await services.store.read(queries.live, [copy.barcode])
    )
    return Eligibility(card.barcode, copy, title, ALREADY_PLACED if held else "")


async def _by_id(services: Services, ils: str, kind: str, id: str) -> IdRecord | None:
    """The caller may write a Sierra id as its exports do, and as imports used to store it."""
    found = await services.store.read(ids.records, ils, kind, [record_id(id), id])
    guess = IdRecord(id, id) if services.config.ils[ils].ids_are_barcodes else None
    return found.get(record_id(id)) or found.get(id) or guess
