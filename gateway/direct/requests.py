"""Writes whose caller waits for the ILS: SCSB's and vxws's.

Each is a transaction of its own with one job, which runs at once or never.
"""

from __future__ import annotations

import asyncio
import time
from functools import partial
from typing import Any

from attrs import Factory, frozen

from gateway.circulation.update import TransactionUpdate, UnitOfWork
from gateway.circulation.vocabulary import (
    D2IR_TYPES,
    Exchanges,
    StepKind,
    hold_expiry,
    ils_pickup,
)
from gateway.ils.interface import Answer, NotSent, Refused
from gateway.jobs import direct_results
from gateway.jobs.runner import Finished, Runner, lease
from gateway.services import Services
from storage.errors import StoreError
from storage.records import HoldRecord, Key, Transaction
from storage.repository import ReadSet

_REQUESTS = (StepKind.HOLD, StepKind.RECALL)
_FLOWING = 0.05  # seconds since the ILS's last answer
_UNSETTLED = (
    "Outcome unknown: {why}. The request will not be sent again until the gateway,"
    " or library staff, have settled whether it took effect."
)


@frozen(kw_only=True)
class Request:
    source: str
    kind: StepKind
    ils: str
    item: str
    patron: str = ""
    pickup: str = ""  # the caller's code
    expires: float | None = None
    bib_id: str = ""
    note: str = ""
    tracking_id: str = ""
    description: dict[str, str] = Factory(dict)  # title, author, callNumber
    call: str = ""  # as it came, for the history


@frozen
class Result:
    success: bool
    message: str
    answer: Answer | None = None
    exchanges: Exchanges = ()
    repeat: bool = False  # the answer is an earlier request's
    tracking_id: str | None = None  # set when the hold began in the ILS itself


class Direct:
    def __init__(self, services: Services, runner: Runner) -> None:
        self._services = services
        self._runner = runner
        self._last_answer: dict[str, float] = {}  # by ILS

    async def perform(self, request: Request) -> Result:
        """Never raises for a refusal or an outage; success means done and stored."""
        ils = self._services.config.ils[request.ils]
        keys = (Key(request.source, request.tracking_id),) if request.tracking_id else ()
        read_set = ReadSet(keys, (request.item,))
        deadline, pause = time.monotonic() + 3 * ils.timeout, 0.005
        while True:
            try:
                admitted = await self._services.update(
                    partial(_admit, request, self._goes_out_at_once(request)),
                    read_set,
                    request.source,
                )
            except StoreError as error:
                return Result(False, f"Not sent to the ILS: {error}")
            if isinstance(admitted, Transaction):
                result = _result(await self._runner.run(admitted))
                if result.answer:
                    self._last_answer[request.ils] = time.monotonic()
                return result
            if admitted:
                return admitted
            if time.monotonic() > deadline:
                return Result(False, _UNSETTLED.format(why="an earlier request is still running"))
            # The request ahead of this one may be another daemon's, so only the store knows.
            await asyncio.sleep(pause := min(pause * 2, 0.2))

    def _goes_out_at_once(self, request: Request) -> bool:
        """Then the commit that stores the job also marks it as sent, which saves one of three.

        A crash in between makes its outcome unknown, and not simply failed. So this is only for
        a write with no read before it, to an ILS that has a connection free or is answering fast.
        """
        backend = self._services.backends[request.ils]
        ils, health = backend.settings, backend.health()
        if not ils.abilities.writes_at_once or not health.up:
            return False
        flowing = time.monotonic() - self._last_answer.get(request.ils, 0) < _FLOWING
        return health.in_use < health.open or (flowing and health.open > 0)


def _admit(request: Request, sent: bool, work: UnitOfWork) -> Transaction | Result | None:
    """A new transaction with its job leased, or an answer, or None to wait for another request."""
    others = [
        txn
        for txn in work.repository.live(request.ils, request.item)
        if txn.type not in D2IR_TYPES and _interferes(txn, request)
    ]
    for txn in others:
        if txn.state == "PENDING":
            return None
        if txn.state == "UNSETTLED" and _would_repeat(txn, request):
            why = "the ILS's answer to an earlier request for this item was lost"
            return _note_repeat(work.on(txn), request, Result(False, _UNSETTLED.format(why=why)))
    for txn in others:
        if txn.reply.answer and _would_repeat(txn, request) and _stands(work, txn, request):
            answer = direct_results.stored_answer(txn.reply.answer)
            tracking_id = txn.details.get("trackingId") if _began_in_ils(work, request) else None
            result = Result(True, answer.message, answer, (), True, tracking_id)
            return _note_repeat(work.on(txn), request, result)
    opened = _open(work, request)
    if isinstance(opened, Transaction):
        lease(opened.jobs[0], work.repository.now + work.config.jobs.lease)
        opened.jobs[0].sent = sent
    return opened


def _interferes(txn: Transaction, request: Request) -> bool:
    """Different patrons' holds on one item do not depend on their order."""
    about_holds = {txn.type.lower(), request.kind} <= {*_REQUESTS, StepKind.CANCEL_HOLD}
    return txn.patron == request.patron or not about_holds


def _would_repeat(txn: Transaction, request: Request) -> bool:
    kind = txn.type.lower()
    if kind == request.kind:
        return txn.patron == request.patron or kind in (StepKind.CHECKIN, StepKind.CREATE_RECORD)
    # While a cancel is in doubt, so is the hold that a new one might double.
    return kind == StepKind.CANCEL_HOLD and request.kind in _REQUESTS


def _stands(work: UnitOfWork, txn: Transaction, request: Request) -> bool:
    """Whether an earlier hold's answer is this request's too."""
    if _began_in_ils(work, request):
        return bool(txn.hold.placed) and txn.details.get("trackingId") == request.tracking_id
    return txn.reply.repeat_until > work.repository.now


def _began_in_ils(work: UnitOfWork, request: Request) -> bool:
    """NYPL's rule: a hold that comes with a tracking id is already in Sierra."""
    sierra = work.config.ils[request.ils].kind == "sierra"
    return sierra and request.kind == StepKind.HOLD and bool(request.tracking_id)


def _note_repeat(update: TransactionUpdate, request: Request, result: Result) -> Result:
    update.exchanges = ((request.call, result.message),)
    update.log("repeat", trace=True)
    return result


def _open(work: UnitOfWork, request: Request) -> Transaction | Result:
    repository, ils = work.repository, work.config.ils[request.ils]
    free = request.tracking_id and not repository.get(Key(request.source, request.tracking_id))
    tracking_id = request.tracking_id if free and request.kind == StepKind.HOLD else None
    update = work.on(
        repository.create(request.source, tracking_id, request.kind.upper(), request.ils)
    )
    txn = update.txn
    txn.barcode, txn.patron = request.item, request.patron or None
    details: dict[str, Any] = {
        **request.description,
        "itemBarcode": request.item,
        "patronId": request.patron,
        "bibId": request.bib_id,
        "trackingId": request.tracking_id,
    }
    began_in_ils = _began_in_ils(work, request)
    if request.kind in (*_REQUESTS, StepKind.CANCEL_HOLD):
        expires = hold_expiry(None if began_in_ils else request.expires, repository.now, ils)
        hold = HoldRecord(
            patron=request.patron,
            item=request.item,
            pickup=ils_pickup(request.pickup, ils),
            expires=expires,
            bib_id=request.bib_id,
            note=request.note,
        )
        details |= {"pickupLocation": hold.pickup, "needBefore": expires and int(expires)}
        job = update.queue(request.kind, hold)
    else:
        job = update.queue(request.kind, item=request.item, patron=request.patron)
        job.args |= request.description
    job.waited = True
    update.exchanges = ((request.call, ""),)
    update.fire("request", {name: value for name, value in details.items() if value})
    if not began_in_ils:
        return txn
    answer = direct_results.inferred(update, job, "Request placed.")
    direct_results.done(update, txn.jobs.pop(), answer, "Already placed in the ILS")
    return Result(True, answer.message, answer, tracking_id=request.tracking_id)


def _result(finished: Finished) -> Result:
    outcome, exchanges = finished.outcome, finished.exchanges
    if isinstance(outcome, Refused):
        return Result(False, str(outcome), outcome.answer, exchanges)
    if isinstance(outcome, NotSent):
        return Result(False, str(outcome), None, exchanges)
    if not isinstance(outcome, Answer):
        return Result(False, _UNSETTLED.format(why=str(outcome).rstrip(".")), None, exchanges)
    if not finished.stored:
        why = "the ILS accepted the request, but the gateway's store could not record it"
        return Result(False, _UNSETTLED.format(why=why), None, exchanges)
    return Result(True, outcome.message, outcome, exchanges)
