"""Take a staff action, and wait a moment for the ILS so that the answer shows its result."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress

import orjson

from gateway.circulation import actions
from gateway.circulation.update import TransactionUpdate, UnitOfWork
from gateway.circulation.vocabulary import Event, Fields, Rejected
from gateway.ils.interface import NotSent
from gateway.services import Services
from gateway.staff import attention, remedies
from gateway.watcher import new_labels, rounds
from storage import queries
from storage.records import Key, Transaction
from storage.repository import ReadSet

Action = Callable[[TransactionUpdate], object]

ACTIONS = (*actions.ILS_WORK, "retry", "resolve")
_DEPEND_ON_A_LOAN = (Event.BORROWER_RENEW, Event.CLAIMS_RETURNED, Event.RETURN_UNCIRCULATED)
_POLL = 0.05  # another daemon may have taken the job, and then only the store knows


class NotFound(Rejected):
    def __init__(self, key: Key) -> None:
        super().__init__(f"No transaction has tracking id {key.tracking_id} from {key.source}")


async def get(services: Services, key: Key) -> Transaction:
    txn = await services.store.read(queries.get, key)
    if txn is None:
        raise NotFound(key)
    return txn


async def act(services: Services, key: Key, name: str, fields: Fields, by: str) -> Transaction:
    """Raises `NotFound`, `WrongState` (naming what is allowed) or `Rejected`."""
    await new_labels.wait(services)
    if name in remedies.REMEDIES:
        ready = await remedies.prepare(services, await get(services, key), name, fields)
        return await perform(services, key, lambda update: remedies.apply(update, name, ready), by)
    if name in _DEPEND_ON_A_LOAN:
        with suppress(NotSent):
            await rounds.look_for_loan(services, await get(services, key))
    return await perform(services, key, lambda update: take_action(update, name, fields), by)


def take_action(update: TransactionUpdate, name: str, fields: Fields) -> None:
    update.exchanges = ((f"{name} {orjson.dumps(fields).decode()}", ""),) if fields else ()
    if name == "retry":
        attention.retry(update, fields.get("task"))
    elif name == "resolve":
        attention.resolve(update, fields.get("task"), fields.get("happened"))
    else:
        actions.start(update, name, fields)


async def perform(services: Services, key: Key, action: Action, by: str) -> Transaction:
    def apply(work: UnitOfWork) -> Transaction:
        if not (update := work.get(key)):
            raise NotFound(key)
        action(update)
        return update.txn

    return await wait_for_ils(services, await services.update(apply, ReadSet(keys=(key,)), by))


async def wait_for_ils(services: Services, txn: Transaction) -> Transaction:
    key, ils = txn.key, services.config.ils.get(txn.ils)
    deadline = time.monotonic() + (2 * ils.timeout if ils else 0)
    while ils_is_working(txn) and time.monotonic() < deadline:
        await services.store.wait_for(lambda t: t.key == key and not ils_is_working(t), _POLL)
        txn = await get(services, key)
    return txn


def ils_is_working(txn: Transaction) -> bool:
    """False once a job has met an outage: it will be tried again, but not while staff wait."""
    return bool((job := txn.next_write) and not job.error)
