"""Look at the items that are due, at a pace that the ILS can bear, and store what they show."""

from __future__ import annotations

import asyncio
import itertools
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from gateway.circulation import doubts, evidence
from gateway.circulation.update import TransactionUpdate, UnitOfWork
from gateway.circulation.vocabulary import D2IR_TYPES, LOCAL, PATRON, StepKind
from gateway.ils.interface import Call, Ils, IlsError, NotSent, Refused
from gateway.services import Services
from gateway.watcher.loan_lists import LoanLists
from gateway.watcher.looking import look
from gateway.watcher.schedule import take_due
from storage.records import Transaction
from storage.repository import ReadSet


class Watcher:
    """Of one ILS."""

    def __init__(self, services: Services, name: str) -> None:
        self._services = services
        self._name = name
        self._turns = itertools.count()
        self._lists = LoanLists()

    async def watch(self) -> None:
        """Until nothing is due, or the ILS is down. What is left then comes round again."""
        services = self._services
        with suppress(IlsError):
            while (
                (ils := services.backends.get(self._name))
                and ils.may_watch()
                and (
                    due := await services.update(
                        partial(take_due, name=self._name, turn=next(self._turns)), ReadSet()
                    )
                )
            ):
                if ils.settings.watch_interval:
                    await self._look_at_all(ils, list(filter(_can_look_at, due)))

    async def _look_at_all(self, ils: Ils, txns: list[Transaction]) -> None:
        ahead = None
        if txns and ils.abilities.items_at_a_time > 1:
            began, call = time.monotonic(), Call()
            with suppress(IlsError):  # then each is asked about alone
                ahead = await ils.read_ahead(call, [str(txn.item) for txn in txns])
            await _pace(ils, call, began)
        for txn in txns:
            if not ils.may_watch():
                return
            began, call = time.monotonic(), Call(read_ahead=ahead)
            try:
                await catch_up(self._services, txn, call, self._lists)
            except NotSent as error:
                await ils.probe()  # if that fails too, it is not this item's fault
                if txn.type in D2IR_TYPES:
                    await _store(self._services, txn, partial(doubts.look_failed, why=str(error)))
            await _pace(ils, call, began)


async def look_for_loan(services: Services, txn: Transaction) -> None:
    """Before a scan of a reader's book is judged, catch up on a loan that the desk has made."""
    borrowed = txn.type == PATRON and txn.book.awaits_loan
    if borrowed or (txn.type == LOCAL and txn.hold.placed and not txn.book.loan):
        await catch_up(services, txn, Call(urgent=True))


async def catch_up(
    services: Services, txn: Transaction, call: Call, lists: LoanLists | None = None
) -> None:
    """Raises `NotSent` if the ILS cannot be asked."""
    if not (txn.ils in services.backends and _can_look_at(txn)):
        return
    try:
        with services.metrics.ils_call(txn.ils, StepKind.LOOK):
            found = await look(services.backends[txn.ils], call, txn, lists)
    except Refused:  # this back end cannot look items up
        return
    await _store(services, txn, partial(evidence.apply, look=found))


def _can_look_at(txn: Transaction) -> bool:
    followed = not txn.closed or txn.book.journey == "out"
    return bool(txn.item and txn.patron and followed) and not txn.next_write


async def _store(
    services: Services, txn: Transaction, rule: Callable[[TransactionUpdate], object]
) -> None:
    def apply(work: UnitOfWork) -> None:
        if (update := work.get(txn.key)) and not update.txn.next_write:
            rule(update)

    await services.update(apply, ReadSet((txn.key,), (str(txn.item),)), "watcher")


async def _pace(ils: Ils, call: Call, began: float) -> None:
    await asyncio.sleep(began + call.messages / ils.settings.watch_rate - time.monotonic())
