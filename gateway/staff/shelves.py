"""The two lists of books on our shelves: those to pull, and those that wait to be collected."""

from __future__ import annotations

import time
from datetime import datetime, timedelta

from attrs import frozen

from gateway.circulation import actions
from gateway.circulation.dates import local_day
from gateway.circulation.vocabulary import LOCAL, PATRON
from gateway.config.model import Config
from gateway.services import Services
from gateway.staff import item_facts
from storage import labels, queries
from storage.desk import requests
from storage.queries import Search
from storage.records import Transaction
from storage.states import State

_LONGEST_PULL_LIST = 2000
_PATIENCE = 5
_WAITING = (State.ITEM_HOLD, State.LOCAL_HOLD, State.TRANSFER)


@frozen
class PullList:
    to_fetch: list[Transaction]
    away: int  # requests whose book is still lent, or on its way
    unasked: int  # of `to_fetch`, those about which the ILS has not answered
    has_more: bool


async def pull_list(services: Services) -> PullList:
    store = services.store
    page = await store.scan(queries.search, Search(states=_WAITING, limit=_LONGEST_PULL_LIST))
    wanted = [
        txn
        for txn in page.transactions
        if txn.type != PATRON
        and txn.barcode
        and not actions.in_progress(txn)
        and not waits_for_pickup(txn)
    ]
    others = await store.scan(queries.live, [str(txn.barcode) for txn in wanted])
    taken = {_copy(txn) for txn in others if txn.book.journey == "out" or waits_for_pickup(txn)}
    free = [txn for txn in wanted if _copy(txn) not in taken]
    await item_facts.refresh(services, free, _PATIENCE)
    here = [txn for txn in free if not _is_away(txn)]
    unasked = sum(txn.book.facts is None for txn in here)
    return PullList(here, len(wanted) - len(here), unasked, page.next is not None)


async def hold_shelf(services: Services) -> list[Transaction]:
    """The earliest deadline first."""
    config = services.config
    found = await services.store.scan(requests.maybe_on_the_hold_shelf)
    waiting = [txn for txn in found if waits_for_pickup(txn) and txn.ils in config.ils]
    await item_facts.refresh(services, waiting, _PATIENCE)
    return sorted(waiting, key=lambda txn: (pickup_by(config, txn) or 0, txn.id))


def waits_for_pickup(txn: Transaction) -> bool:
    if txn.type == LOCAL:
        return bool(txn.book.shelved_at) and not txn.closed
    return txn.type == PATRON and txn.book.journey == "out" and not txn.book.loan


def pickup_by(config: Config, txn: Transaction) -> float | None:
    """A moment on the last day for collecting the book."""
    if not waits_for_pickup(txn) or txn.ils not in config.ils:
        return None
    since, facts = txn.book.shelved_at or txn.state_at, txn.book.facts
    if facts and facts.pickup_by and facts.at >= since:
        return facts.pickup_by
    shelved = datetime.fromtimestamp(since, config.ils[txn.ils].timezone)
    return (shelved + timedelta(days=config.staff.pickup_days)).timestamp()


def is_unclaimed(config: Config, txn: Transaction) -> bool:
    if not (deadline := pickup_by(config, txn)):
        return False
    ils = config.ils[txn.ils]
    return local_day(deadline, ils) < local_day(time.time(), ils)


def _copy(txn: Transaction) -> tuple[str, str]:
    return txn.ils, labels.plain(txn.item or "")


def _is_away(txn: Transaction) -> bool:
    return txn.book.facts.away if txn.book.facts else txn.hold.behind_a_loan
