"""Take a staff action, and wait a moment for the ILS so that the answer shows its result."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress

import orjson

from gateway import watcher
from gateway.circulation import actions
from gateway.circulation.change import Change, Work
from gateway.circulation.terms import Fields, Kind, Rejected
from gateway.core import Core
from gateway.ils.base import NotSent
from gateway.staff import attention
from storage import queries
from storage.records import Key, Transaction
from storage.unit import Needs

ACTIONS = (*actions.ILS_WORK, "retry", "resolve")
_DEPEND_ON_A_LOAN = ("borrowerrenew", "claimsreturned", "returnuncirculated")
_POLL = 0.05  # another daemon may have taken the job, and then only the store knows


class NotFound(Rejected):
    def __init__(self, key: Key) -> None:
        super().__init__(f"No transaction has tracking id {key.tracking_id} from {key.source}")


async def get(core: Core, key: Key) -> Transaction:
    txn = await core.store.read(queries.get, key)
    if txn is None:
        raise NotFound(key)
    return txn


async def act(core: Core, key: Key, name: str, fields: Fields, by: str) -> Transaction:
    """Raises `NotFound`, `WrongState` (naming what is allowed) or `Rejected`."""
    if name in _DEPEND_ON_A_LOAN:
        with suppress(NotSent):
            await watcher.look_for_loan(core, await get(core, key))
    return await perform(core, key, lambda change: take_action(change, name, fields), by)


def take_action(change: Change, name: str, fields: Fields) -> None:
    change.exchanges = ((f"{name} {orjson.dumps(fields).decode()}", ""),) if fields else ()
    if name == "retry":
        attention.retry(change, fields.get("task"))
    elif name == "resolve":
        attention.resolve(change, fields.get("task"), fields.get("happened"))
    else:
        actions.start(change, name, fields)


async def perform(core: Core, key: Key, action: Callable[[Change], object], by: str) -> Transaction:
    def apply(work: Work) -> tuple[Transaction, float]:
        if not (change := work.get(key)):
            raise NotFound(key)
        action(change)
        return change.txn, 2 * change.ils.timeout

    txn, patience = await core.change(apply, Needs(keys=(key,)), by)
    deadline = time.monotonic() + patience
    while _ils_is_working(txn) and time.monotonic() < deadline:
        await core.store.wait_for(lambda t: t.key == key and not _ils_is_working(t), _POLL)
        txn = await get(core, key)
    return txn


def _ils_is_working(txn: Transaction) -> bool:
    """False once a job has met an outage: it will be tried again, but not while staff wait."""
    return any(job.kind != Kind.TELL for job in txn.jobs) and not txn.jobs[0].error
