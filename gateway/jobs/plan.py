"""Whether a job is still worth doing, judged as late as possible."""

from __future__ import annotations

from gateway.circulation.machines import find_rule
from gateway.circulation.terms import ITEM, Kind
from gateway.config.model import Config
from storage.records import HoldRecord, Job, Transaction, Wish


def prepare(config: Config, txn: Transaction, job: Job) -> bool:
    """Fill in the job from the transaction as it stands. False if there is nothing to do."""
    if job.waited or job.kind in (Kind.TELL, Kind.CREATE_RECORD):
        return True
    if job.then and not find_rule(config, txn, job.then.event):
        return False
    if job.kind == Kind.HOLD:
        return txn.hold is None
    if job.kind == Kind.CANCEL_HOLD:
        job.hold = txn.hold
        return bool(txn.hold and (job.args.get("by_staff") or txn.hold.wish != txn.wants))
    if job.kind == Kind.CHECK_BARCODE:
        return bool(txn.barcode)
    if not (txn.item and txn.patron):
        return False
    job.args |= {"item": txn.item, "patron": txn.patron}
    match job.kind:
        case Kind.CHECKOUT:
            return not txn.loan and txn.journey != "returned"
        case Kind.CHECKIN if txn.type == ITEM and txn.loan:
            job.args["before"] = txn.loan.due
            return True
        case Kind.RENEW:
            job.args["before"] = txn.loan and txn.loan.due
            # A loan that staff were asked to make by hand is one that we have not seen yet.
            return bool(txn.loan or (txn.type == ITEM and txn.journey == "out"))
        case Kind.RECALL:
            central = config.central.get(txn.source)
            job.hold = HoldRecord(
                patron=(central and central.proxy_patron) or "",
                item=txn.item,
                pickup=config.ils[txn.ils].default_pickup,
                expires=job.args["due"],
                bib_id=txn.record_ids.get("bib_id", ""),
                item_id=txn.record_ids.get("item_id", ""),
                wish=Wish(),
            )
            return bool(txn.loan and not txn.hold)
        case _:
            return True
