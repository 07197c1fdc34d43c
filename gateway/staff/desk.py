"""A scan at the desk: decide what it means, and store it together with the step that it takes."""

from __future__ import annotations

import hashlib
import time
from functools import partial

from attrs import Factory, evolve, frozen
from msgspec.structs import replace

from gateway.circulation.update import TransactionUpdate, UnitOfWork
from gateway.circulation.vocabulary import LOCAL, Event, Fields, StepKind, WrongState
from gateway.ils.interface import NotSent
from gateway.services import Services
from gateway.staff import acting, confirming, matching
from gateway.watcher import rounds
from storage import labels, queries
from storage.desk import scans
from storage.desk.scans import Outcome, Scan
from storage.records import Key, Transaction
from storage.repository import ReadSet


@frozen(kw_only=True)
class ScanRequest:
    barcode: str
    by: str
    id: str = ""  # the sender's. Without one, the scan is not kept and a repeat is a new scan
    station: str = ""
    chosen: Key | None = None
    look_up: bool = False
    asks_first: bool = False  # about a scan that is in doubt
    confirmed: str = ""  # the step that staff have said yes to
    waited: float = 0  # seconds in the sender's queue
    shipping: Fields = Factory(dict)  # for `itemshipped`, should that be the step

    @property
    def stored_id(self) -> str:
        """With the barcode in it, a form that is filled in again cannot swallow another book."""
        digest = hashlib.blake2b(f"{self.id}\0{self.barcode}".encode(), digest_size=16)
        return digest.hexdigest() if self.id else ""

    def became(self, outcome: Outcome, txn: Transaction | None = None) -> Scan:
        return Scan(
            id=self.stored_id,
            by=self.by,
            station=self.station,
            at=time.time(),
            barcode=self.barcode,
            outcome=outcome,
            key=txn.key if txn else None,
            open=outcome != Outcome.LOOKED_UP,
        )


async def scan(services: Services, request: ScanRequest) -> Scan:
    """Returns once the step is stored, before the ILS has done it. Raises `Rejected`."""
    if request.id and (earlier := await services.store.read(scans.get, request.stored_id)):
        return earlier
    decided = await decide(services, request)
    return await _store(services, decided, partial(_take_step, decided.action, request.shipping))


async def scan_across_a_gap(services: Services, request: ScanRequest, start: str) -> Scan:
    """A page load came after `start`, and keys may have been lost while there was no page.

    What follows it is the rest of that barcode, the same book scanned again, or another book.
    """
    rest = request.barcode.removeprefix(start).strip()
    if rest and (await decide(services, evolve(request, look_up=True))).key is None:
        if not labels.plain(rest).startswith(labels.plain(start)):
            await _store(services, evolve(request, barcode=start).became(Outcome.CUT_OFF))
        request = evolve(request, barcode=rest)
    return await scan(services, request)


async def list_step(services: Services, request: ScanRequest, txn: Transaction, step: str) -> None:
    """A step that was taken by a button belongs among the scans too."""
    await _store(services, replace(request.became(Outcome.TAKEN, txn), action=step))


async def decide(services: Services, request: ScanRequest) -> Scan:
    """What this scan would do. A look-up does not even ask the ILS."""
    barcode = request.barcode
    fitting = await matching.candidates(services, barcode, request.chosen)
    if request.look_up:
        fitting = fitting or await services.store.read(queries.recent, barcode)
    elif not fitting:
        late = await matching.turned_up(services, barcode)
        late = late or await matching.still_here(services, barcode)
        fitting = [late] if late else []
    if not fitting:
        # A slip is not its book, so its barcode never takes a step.
        slip = await matching.by_tracking_id(services, barcode)
        return request.became(Outcome.LOOKED_UP if slip else Outcome.UNKNOWN, slip)
    txn = fitting[0]
    if request.look_up:
        return request.became(Outcome.LOOKED_UP, txn)
    if len(fitting) > 1:
        return request.became(Outcome.SEVERAL)
    try:
        await rounds.look_for_loan(services, txn)
    except NotSent as error:
        if txn.book.journey == "out":  # it may be a return or a book from the hold shelf
            return replace(request.became(Outcome.POSTPONED, txn), reason=str(error))
    txn = await acting.get(services, txn.key)
    step, doubt = matching.next_step(services.config, txn), ""
    if step and request.asks_first and step != request.confirmed:
        doubt = await confirming.about(services, txn, step, request.waited)
    outcome = Outcome.DOUBTED if doubt else Outcome.TAKEN
    return replace(request.became(outcome, txn), action=step, reason=doubt)


def _take_step(step: str | None, shipping: Fields, update: TransactionUpdate) -> None:
    txn = update.txn
    if step:
        acting.take_action(update, step, shipping if step == Event.ITEM_SHIPPED else {})
    elif txn.type == LOCAL and txn.hold.placed and not txn.next_write:  # the checkin traps the hold
        update.queue(StepKind.CHECKIN)
    elif txn.type == LOCAL and txn.hold.wanted and not txn.hold.placed:  # that follows its hold
        txn.book.shelved_at = txn.book.shelved_at or update.now


async def _store(services: Services, new: Scan, step: acting.Action | None = None) -> Scan:
    """One commit holds both the scan and its step, so no repeat can take a second step."""

    def apply(work: UnitOfWork) -> Scan:
        if new.id and (earlier := work.repository.read(partial(scans.get, id=new.id))):
            return earlier
        stored = new
        if step and new.outcome == Outcome.TAKEN and new.key and (update := work.get(new.key)):
            try:
                step(update)
            except WrongState:  # a kiosk or a colleague was quicker
                stored = replace(new, action=None)
        if new.id:
            work.repository.write(partial(scans.add, scan=stored))
        return stored

    if not new.id and new.outcome != Outcome.TAKEN:
        return new
    return await services.update(
        apply, ReadSet((new.key,) if new.key else (), (new.barcode,)), new.by
    )
