"""Recognise a request that repeats an earlier one, so that the ILS does not do it twice."""

from __future__ import annotations

from gateway.circulation.update import TransactionUpdate, UnitOfWork
from gateway.circulation.vocabulary import D2IR_TYPES, StepKind
from gateway.direct import answers
from gateway.direct.request import Request, Result, unsettled
from storage.labels import same
from storage.records import Transaction
from storage.states import State

_REQUESTS = (StepKind.HOLD, StepKind.RECALL)


def earlier(work: UnitOfWork, request: Request) -> list[Transaction]:
    """The live requests on the same item whose order with this one matters."""
    return [
        txn
        for txn in work.repository.live(request.ils, request.item)
        if txn.type not in D2IR_TYPES and _interferes(txn, request)
    ]


def answer(work: UnitOfWork, request: Request, others: list[Transaction]) -> Result | None:
    """What the caller is told if this is a repeat."""
    repeated = [txn for txn in others if _would_repeat(txn, request)]
    for txn in repeated:
        if txn.state == State.UNSETTLED:
            why = "the ILS's answer to an earlier request for this item was lost"
            return _note(work.on(txn), request, unsettled(why))
    for txn in repeated:
        if txn.reply.answer and _stands(work, txn, request):
            first = answers.stored_answer(txn.reply.answer)
            tracking_id = txn.details.get("trackingId") if began_in_ils(work, request) else None
            return _note(
                work.on(txn), request, Result(True, first.message, first, (), True, tracking_id)
            )
    return None


def forget(work: UnitOfWork, request: Request) -> None:
    """The ILS no longer shows what the earlier request did, so this one is new."""
    for txn in earlier(work, request):
        if _would_repeat(txn, request):
            work.on(txn).txn.reply.repeat_until = 0


def began_in_ils(work: UnitOfWork, request: Request) -> bool:
    """NYPL's rule: a hold that comes with a tracking id is already in the ILS."""
    originates = request.tracking_id and work.config.ils[request.ils].abilities.originates_holds
    return bool(originates) and request.kind == StepKind.HOLD


def _interferes(txn: Transaction, request: Request) -> bool:
    """Different patrons' holds on one item do not depend on their order."""
    about_holds = {txn.type.lower(), request.kind} <= {*_REQUESTS, StepKind.CANCEL_HOLD}
    return same(txn.patron, request.patron) or not about_holds


def _would_repeat(txn: Transaction, request: Request) -> bool:
    kind = txn.type.lower()
    if kind == request.kind:
        return same(txn.patron, request.patron) or kind in (
            StepKind.CHECKIN,
            StepKind.CREATE_RECORD,
        )
    # While a cancel is in doubt, so is the hold that a new one might double.
    return kind == StepKind.CANCEL_HOLD and request.kind in _REQUESTS


def _stands(work: UnitOfWork, txn: Transaction, request: Request) -> bool:
    """Whether an earlier request's answer is this one's too."""
    if began_in_ils(work, request):
        return bool(txn.hold.placed) and txn.details.get("trackingId") == request.tracking_id
    return txn.reply.repeat_until > work.repository.now


def _note(update: TransactionUpdate, request: Request, result: Result) -> Result:
    update.exchanges = ((request.call, result.message),)
    update.log("repeat", trace=True)
    return result
