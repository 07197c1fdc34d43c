"""People and books are ids. When a card or a barcode is replaced, a transaction follows it."""

from __future__ import annotations

from collections.abc import Mapping

from msgspec.structs import replace

from gateway.circulation import records
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import PATRON
from storage.records import HoldRecord, Job

Renamed = Mapping[str | None, str | None]  # the old label, and the new


def relabel(
    update: TransactionUpdate, *, patron: str | None = None, item: str | None = None
) -> None:
    """Give the transaction its patron's new card, or our own item's new barcode."""
    txn = update.txn
    cards: Renamed = {}
    barcodes: Renamed = {}
    if patron and patron != txn.patron:
        cards, txn.patron = {txn.patron: patron}, patron
        update.log("card replaced")
    if item and item != txn.barcode and txn.type != PATRON:
        update.log("item relabelled", f"{txn.barcode} is now {item}")
        barcodes, txn.barcode = {txn.barcode: item}, item
        if not txn.cancellation:
            records.describe(txn)
    if not (cards or barcodes):
        return
    if txn.hold.placed:
        txn.hold.placed = _relabelled(txn.hold.placed, cards, barcodes)
    for job in txn.open_jobs:
        relabel_job(job, cards, barcodes)
    txn.relabelled += 1
    if txn.watch_at:
        txn.watch_at = update.now  # the ILS may have lent the book under its new label


def relabel_job(job: Job, cards: Renamed, barcodes: Renamed) -> None:
    args = job.args
    job.hold = job.hold and _relabelled(job.hold, cards, barcodes)
    job.args = replace(
        args,
        patron=cards.get(args.patron) or args.patron,
        item=barcodes.get(args.item) or args.item,
    )


def _relabelled(hold: HoldRecord, cards: Renamed, barcodes: Renamed) -> HoldRecord:
    return replace(
        hold,
        patron=cards.get(hold.patron) or hold.patron,
        item=barcodes.get(hold.item) or hold.item,
    )
