"""Keep the hold in the ILS equal to the hold that a transaction wants.

Events only say what is wanted. `reconcile` runs after each of them and after each job, and takes
one step at a time, so no order of repeats, moves and cancels can leave two holds or a stray one.
"""

from __future__ import annotations

from gateway.circulation import placeholders
from gateway.circulation.dates import hold_expiry
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import (
    ITEM,
    PATRON,
    Cause,
    Fields,
    Obstacle,
    StepKind,
    ils_pickup,
)
from gateway.config.model import CentralSettings
from storage.records import HoldRecord, IdKey, IdRow, Job, Wish

OBSTACLES = (Cause.UNKNOWN_ID, Cause.NO_PLACEHOLDER, Cause.NO_PROXY)
_STEPS = (StepKind.HOLD, StepKind.CANCEL_HOLD, StepKind.CREATE_RECORD)


def wish(type: str, details: Fields) -> Wish:
    """Only what shapes our hold: a lender's item id, or a borrower's desk, means nothing here."""
    if type == ITEM:
        return Wish(item_id=details["itemId"])
    pickup = details["pickupLocation"].partition(":")[0]
    return Wish(details["patronId"], "" if type == PATRON else details["itemId"], pickup)


def id_keys(ils: str, type: str, details: Fields) -> tuple[IdKey, ...]:
    """What placing this hold will look up."""
    wanted = wish(type, details)
    keys = [IdKey(ils, "item", wanted.item_id)]
    keys += (IdKey(ils, kind, wanted.patron_id) for kind in ("issued", "patron"))
    return tuple(key for key in keys if key.id)


def find(update: TransactionUpdate, kind: str, id: str) -> IdRow:
    """The item or patron that a central's id names. An unknown id is never guessed at."""
    for table in ("issued", "patron") if kind == "patron" else (kind,):
        if row := update.work.repository.id(IdKey(update.txn.ils, table, id)):
            return row
    if update.ils.ids_are_barcodes:
        return IdRow(id, id)
    raise Obstacle(
        Cause.UNKNOWN_ID,
        f'The {kind} id "{id}" is not known.'
        f' Load it with "sip2-gateway import {kind}s", then retry.',
    )


def proxy_patron(central: CentralSettings, details: Fields) -> str | None:
    return (
        central.proxy_patrons_by_agency.get(details.get("patronAgencyCode", ""))
        or central.proxy_patrons_by_type.get(str(details.get("centralPatronType")))
        or central.proxy_patron
    )


def has_expired(update: TransactionUpdate, hold: HoldRecord) -> bool:
    """A date that had passed before the request came is a mistake, and no expiry."""
    return bool(hold.expires and update.txn.created_at < hold.expires < update.now)


def reconcile(update: TransactionUpdate) -> None:
    txn = update.txn
    _withdraw(update)
    obstacle = None
    if not update.has_open(*_STEPS):
        if txn.hold.placed and txn.hold.placed.wish != txn.hold.wanted:
            update.queue(StepKind.CANCEL_HOLD)
        elif txn.hold.wanted and not txn.hold.placed:
            try:
                _place(update, txn.hold.wanted)
            except Obstacle as found:
                obstacle = found
                update.ask(found.cause, str(found))
    update.drop_tasks(lambda task: task.cause in OBSTACLES and task.text != str(obstacle))


def adopt(update: TransactionUpdate, hold: HoldRecord) -> None:
    """This is now the transaction's patron and item."""
    txn = update.txn
    txn.patron = hold.patron
    if txn.type != PATRON:
        txn.barcode = hold.item
        if not txn.cancellation:
            txn.records["item"]["barcode"] = hold.item


def hold_for(update: TransactionUpdate, wanted: Wish, patron: str, item: IdRow) -> HoldRecord:
    txn = update.txn
    return HoldRecord(
        patron=patron,
        item=item.barcode,
        pickup=ils_pickup(wanted.pickup, update.ils),
        expires=hold_expiry(txn.details.get("needBefore"), update.now, update.ils),
        bib_id=txn.borrowing.record_ids.get("bib_id", item.bib_id),
        item_id=txn.borrowing.record_ids.get("item_id", ""),
        wish=wanted,
    )


def _withdraw(update: TransactionUpdate) -> None:
    """Drop steps towards a hold that is no longer wanted, unless they may have happened."""
    txn = update.txn

    def unwanted(job: Job) -> bool:
        if job.kind == StepKind.HOLD and job.hold and not job.then:
            return job.hold.wish != txn.hold.wanted
        return job.kind in (StepKind.HOLD, StepKind.CREATE_RECORD) and txn.hold.wanted is None

    txn.jobs = [job for job in txn.jobs if job.sent or not unwanted(job)]
    for task in list(txn.tasks):
        if task.job and task.cause != Cause.UNKNOWN and unwanted(task.job):
            txn.tasks.remove(task)
            if task.cause == Cause.BY_HAND and task.job.hold and txn.cancellation:
                update.ask(
                    Cause.BY_HAND,
                    f"The request was cancelled. If you placed the hold on item"
                    f" {task.job.hold.item} by hand, cancel it in the ILS, then resolve this.",
                )


def _place(update: TransactionUpdate, wanted: Wish) -> None:
    txn = update.txn
    if txn.type != PATRON:
        txn.barcode = txn.records["item"]["barcode"] = None  # it may have been another item's
        item = find(update, "item", wanted.item_id)
        txn.barcode = txn.records["item"]["barcode"] = item.barcode
        txn.hold.behind_a_loan = True  # until the ILS shows otherwise
    txn.patron = patron = patron_for(update, wanted)
    if txn.type == PATRON:
        if not (txn.borrowing.placeholder or placeholders.reserve(update)):
            return  # its record is made first
        assert txn.borrowing.placeholder
        item = IdRow("", txn.borrowing.placeholder)
    update.queue(StepKind.HOLD, hold=hold_for(update, wanted, patron, item))


def patron_for(update: TransactionUpdate, wanted: Wish) -> str:
    if (
        update.txn.patron
        and wanted.patron_id
        and wanted.patron_id == update.txn.hold.card_given_for
    ):
        return update.txn.patron
    if update.txn.type != ITEM:
        return find(update, "patron", wanted.patron_id).barcode
    if proxy := proxy_patron(update.central, update.txn.details):
        return proxy
    raise Obstacle(
        Cause.NO_PROXY,
        f"No proxy patron fits this borrower. Set central.{update.txn.source}.proxy_patron,"
        " reload the gateway, then retry.",
    )
