"""Whether a job is still worth doing, judged as late as possible."""

from __future__ import annotations

from gateway.circulation.machines import find_rule
from gateway.circulation.vocabulary import ITEM, StepKind
from gateway.config.model import Config
from storage.records import HoldRecord, Job, Transaction, Wish


def prepare(config: Config, txn: Transaction, job: Job) -> bool:
    """Fill in the job from the transaction as it stands. False if there is nothing to do."""
    if job.waited or job.kind in (StepKind.TELL, StepKind.CREATE_RECORD):
        return True
    if job.then and not find_rule(config, txn, job.then.event):
        return False
    if job.kind == StepKind.HOLD:
        return txn.hold.placed is None
    if job.kind == StepKind.CANCEL_HOLD:
        job.hold = txn.hold.placed
        return bool(
            txn.hold.placed
            and (job.args.get("by_staff") or txn.hold.placed.wish != txn.hold.wanted)
        )
    if job.kind == StepKind.CHECK_BARCODE:
        return bool(txn.barcode)
    if not (txn.item and txn.patron):
        return False
    job.args |= {"item": txn.item, "patron": txn.patron}
    match job.kind:
        case StepKind.CHECKOUT:
            return not txn.book.loan and txn.book.journey != "returned"
        case StepKind.CHECKIN if txn.type == ITEM and txn.book.loan:
            job.args["before"] = txn.book.loan.due
            return True
        case StepKind.RENEW:
            job.args["before"] = txn.book.loan and txn.book.loan.due
            # A loan that staff were asked to make by hand is one that we have not seen yet.
            return bool(txn.book.loan or (txn.type == ITEM and txn.book.journey == "out"))
        case StepKind.RECALL:
            central = config.central.get(txn.source)
            job.hold = HoldRecord(
                patron=(central and central.proxy_patron) or "",
                item=txn.item,
                pickup=config.ils[txn.ils].default_pickup,
                expires=job.args["due"],
                bib_id=txn.borrowing.record_ids.get("bib_id", ""),
                item_id=txn.borrowing.record_ids.get("item_id", ""),
                wish=Wish(),
            )
            return bool(txn.book.loan and not txn.hold.placed)
        case _:
            return True
