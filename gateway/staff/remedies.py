"""What staff can do besides a request's ordinary steps: notes, new labels, and endings."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from contextlib import suppress

from attrs import frozen

from gateway.circulation import actions, endings
from gateway.circulation.relabelling import relabel
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import (
    D2IR_TYPES,
    LOCAL,
    PATRON,
    Event,
    Fields,
    Rejected,
    WrongState,
)
from gateway.direct import lookups
from gateway.ils.interface import Call, IlsError, NotSent, Unsupported
from gateway.services import Services
from gateway.staff import shelves
from gateway.watcher import rounds
from storage.ids import lookup as ids
from storage.records import Transaction


async def _as_given(services: Services, txn: Transaction, fields: Fields) -> Fields:
    return fields


@frozen
class Remedy:
    fits: Callable[[Transaction], bool]
    apply: Callable[[TransactionUpdate, Fields], None]
    # What must be asked of the ILS or the imported ids first. It returns the fields for `apply`.
    prepare: Callable[[Services, Transaction, Fields], Awaitable[Fields]] = _as_given


def available(txn: Transaction) -> list[str]:
    """Only a note can be added to a request that is not INN-Reach's, or has an action under way."""
    if txn.type not in D2IR_TYPES or actions.in_progress(txn):
        return ["note"]
    return [name for name, remedy in REMEDIES.items() if remedy.fits(txn)]


async def prepare(services: Services, txn: Transaction, name: str, fields: Fields) -> Fields:
    _require(txn, name)
    if name != "note" and txn.ils not in services.backends:
        raise Rejected(f"[ils.{txn.ils}] is no longer in the configuration")
    return await REMEDIES[name].prepare(services, txn, fields)


def apply(update: TransactionUpdate, name: str, fields: Fields) -> None:
    _require(update.txn, name)
    REMEDIES[name].apply(update, fields)


def _require(txn: Transaction, name: str) -> None:
    if name not in (names := available(txn)):
        raise WrongState(txn.state, names)


async def _after_a_look(services: Services, txn: Transaction, fields: Fields) -> Fields:
    """The reader may have collected the book in the ILS's own client."""
    try:
        if txn.type == LOCAL:
            await rounds.catch_up(services, txn, Call(urgent=True))
        else:
            await rounds.look_for_loan(services, txn)
    except NotSent as error:
        raise Rejected(f"Nothing was done. The ILS must be asked first: {error}") from None
    return fields


async def _known_card(services: Services, txn: Transaction, fields: Fields) -> Fields:
    if not (card := fields["card"].strip()):
        raise Rejected("card is required")
    try:
        with suppress(Unsupported):  # then the ILS judges it at the next step
            if not await lookups.patron(services, txn.ils, card, Call(urgent=True)):
                raise Rejected("The ILS does not know that card")
    except IlsError as error:
        raise Rejected(f"Nothing was done. The ILS must be asked first: {error}") from None
    return {"card": card}


def _give_card(update: TransactionUpdate, fields: Fields) -> None:
    update.txn.hold.card_given_for = update.txn.details["patronId"]
    relabel(update, patron=fields["card"])


async def _copy_s_id(services: Services, txn: Transaction, fields: Fields) -> Fields:
    """A central knows a copy only by its id."""
    barcode, read = fields["itemBarcode"].strip(), services.store.read
    new = await read(ids.by_barcode, txn.ils, "item", barcode)
    old = await read(ids.by_barcode, txn.ils, "item", txn.barcode or "")
    if new and old and new.bib_id and old.bib_id and new.bib_id != old.bib_id:
        raise Rejected(f"Item {barcode} is a copy of another title")
    if not (new or services.config.ils[txn.ils].ids_are_barcodes):
        raise Rejected(f"No imported item has barcode {barcode}, so INN-Reach cannot be told of it")
    if (id := new.id if new else barcode) == txn.details["itemId"]:
        raise Rejected("That is the copy that the request already has")
    return {"newItemId": id}


REMEDIES = {
    "note": Remedy(lambda txn: True, lambda update, fields: update.log("note", fields["text"])),
    "newcard": Remedy(
        lambda txn: txn.type in (PATRON, LOCAL) and (not txn.closed or txn.book.journey == "out"),
        _give_card,
        _known_card,
    ),
    "othercopy": Remedy(
        lambda txn: txn.type != PATRON and not txn.closed and txn.book.journey == "waiting",
        lambda update, fields: actions.start(update, Event.TRANSFER_REQUEST, fields),
        _copy_s_id,
    ),
    "unclaimed": Remedy(
        shelves.waits_for_pickup, lambda update, _: endings.unclaimed(update), _after_a_look
    ),
    "damaged": Remedy(
        endings.may_be_damaged,
        lambda update, fields: endings.damaged(update, fields.get("text", "")),
        _after_a_look,
    ),
    "neverarrived": Remedy(
        endings.may_never_arrive,
        lambda update, fields: endings.write_off(update, "never arrived", fields.get("text", "")),
        _after_a_look,
    ),
    "lost": Remedy(
        endings.may_be_lost,
        lambda update, fields: endings.write_off(update, "lost", fields.get("text", "")),
        _after_a_look,
    ),
}
