"""Take in a write whose caller waits, and answer when the ILS has.

Each is a transaction of its own with one job, which runs at once or never.
"""

from __future__ import annotations

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

from gateway.circulation.dates import hold_expiry
from gateway.circulation.look import is_lent
from gateway.circulation.transitions import fire
from gateway.circulation.update import UnitOfWork
from gateway.circulation.vocabulary import Event, Exchanges, StepKind, ils_pickup
from gateway.direct import answers, lookups, repeats
from gateway.direct.request import Request, Result, unsettled
from gateway.ils.interface import Answer, Call, IlsError, NotSent, Refused
from gateway.services import Services
from storage.errors import StoreError
from storage.records import Arguments, HoldRecord, Job, Key, Transaction
from storage.repository import ReadSet
from storage.states import State, TransactionType

_FLOWING = 0.05  # seconds since the ILS's last answer


class Finished(Protocol):
    """What the job runner reports."""

    @property
    def outcome(self) -> object: ...
    @property
    def exchanges(self) -> Exchanges: ...
    @property
    def stored(self) -> bool: ...


class Direct:
    def __init__(
        self, services: Services, run: Callable[[Transaction, Job], Awaitable[Finished]]
    ) -> None:
        self._services = services
        self._run = run
        self._last_answer: dict[str, float] = {}  # by ILS

    async def perform(self, request: Request) -> Result:
        """Never raises for a refusal or an outage; success means done and stored."""
        keys = (Key(request.source, request.tracking_id),) if request.tracking_id else ()
        read_set = ReadSet(keys, (request.item,))
        try:
            result = await self._perform(request, read_set)
            if result.repeat and request.kind == StepKind.CHECKOUT and await self._is_back(request):
                await self._services.update(partial(repeats.forget, request=request), read_set)
                return await self._perform(request, read_set)
        except StoreError as error:
            return Result(False, f"Not sent to the ILS: {error}")
        return result

    async def _perform(self, request: Request, read_set: ReadSet) -> Result:
        deadline = time.monotonic() + 3 * self._services.config.ils[request.ils].timeout
        pause = 0.005
        while True:
            admit = partial(_admit, request, self._goes_out_at_once(request))
            admitted = await self._services.update(admit, read_set, request.source)
            if isinstance(admitted, Transaction):
                result = _result(await self._run(admitted, admitted.jobs[0]))
                if result.answer:
                    self._last_answer[request.ils] = time.monotonic()
                return result
            if admitted:
                return admitted
            if time.monotonic() > deadline:
                return unsettled("an earlier request is still running")
            # The request ahead of this one may be another daemon's, so only the store knows.
            await asyncio.sleep(pause := min(pause * 2, 0.2))

    async def _is_back(self, request: Request) -> bool:
        """The book may have been checked in at the ILS's own desk since the first checkout."""
        with suppress(IlsError):
            item = await lookups.item(self._services, request.ils, request.item, Call(urgent=True))
            return item is not None and not is_lent(item)
        return False

    def _goes_out_at_once(self, request: Request) -> bool:
        """Then the commit that stores the job also marks it as sent, which saves one of three.

        A crash in between makes its outcome unknown, and not simply failed. So this is only for
        a write with no read before it, to an ILS that has a connection free or is answering fast.
        """
        backend = self._services.backends[request.ils]
        health = backend.health()
        if not (backend.abilities.writes_at_once and health.up):
            return False
        flowing = time.monotonic() - self._last_answer.get(request.ils, 0) < _FLOWING
        return health.in_use < health.open or (flowing and health.open > 0)


def _admit(request: Request, sent: bool, work: UnitOfWork) -> Transaction | Result | None:
    """A new transaction with its job leased, or an answer, or None to wait for another request."""
    others = repeats.earlier(work, request)
    if any(txn.state == State.PENDING for txn in others):
        return None
    opened = repeats.answer(work, request, others) or _open(work, request)
    if isinstance(opened, Transaction):
        opened.jobs[0].take_lease(work.repository.now + work.config.jobs.lease)
        opened.jobs[0].sent = sent
    return opened


def _open(work: UnitOfWork, request: Request) -> Transaction | Result:
    repository, ils = work.repository, work.config.ils[request.ils]
    free = request.tracking_id and not repository.get(Key(request.source, request.tracking_id))
    tracking_id = request.tracking_id if free and request.kind == StepKind.HOLD else None
    type = TransactionType(request.kind.upper())
    update = work.on(repository.create(request.source, tracking_id, type, request.ils))
    txn = update.txn
    txn.barcode, txn.patron = request.item, request.patron or None
    details: dict[str, Any] = {
        **request.description,
        "itemBarcode": request.item,
        "patronId": request.patron,
        "bibId": request.bib_id,
        "trackingId": request.tracking_id,
    }
    began_in_ils = repeats.began_in_ils(work, request)
    if request.kind in (StepKind.HOLD, StepKind.RECALL, StepKind.CANCEL_HOLD):
        # A waiting caller's date goes out even if it has passed, as in SCSB's published call.
        expires = (not began_in_ils and request.expires) or hold_expiry(None, repository.now, ils)
        hold = HoldRecord(
            patron=request.patron,
            item=request.item,
            pickup=ils_pickup(request.pickup, ils),
            expires=expires,
            bib_id=request.bib_id,
            note=request.note,
        )
        details |= {"pickupLocation": hold.pickup, "needBefore": expires and int(expires)}
        job = update.queue(request.kind, hold=hold)
    else:
        title, author = (request.description.get(name, "") for name in ("title", "author"))
        args = Arguments(item=request.item, patron=request.patron, title=title, author=author)
        job = update.queue(request.kind, args)
    job.waited = True
    update.exchanges = ((request.call, ""),)
    fire(update, Event.REQUEST, {name: value for name, value in details.items() if value})
    if not began_in_ils:
        return txn
    answer = answers.inferred(update, job, "Request placed.")
    answers.done(update, txn.jobs.pop(), answer, None, "Already placed in the ILS")
    return Result(True, answer.message, answer, tracking_id=request.tracking_id)


def _result(finished: Finished) -> Result:
    outcome, exchanges = finished.outcome, finished.exchanges
    if isinstance(outcome, Refused):
        return Result(False, str(outcome), outcome.answer, exchanges)
    if isinstance(outcome, NotSent):
        return Result(False, str(outcome), None, exchanges)
    if not isinstance(outcome, Answer):
        return unsettled(str(outcome).rstrip("."), exchanges)
    if not finished.stored:
        why = "the ILS accepted the request, but the gateway's store could not record it"
        return unsettled(why, exchanges)
    return Result(True, outcome.message, outcome, exchanges)
