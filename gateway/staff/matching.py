"""Which request a scanned barcode is about, and which step its book takes next."""

from __future__ import annotations

import time

from gateway.circulation import actions
from gateway.circulation.vocabulary import D2IR_TYPES, ITEM, PATRON, Event
from gateway.config.model import Config
from gateway.services import Services
from gateway.watcher import new_labels
from storage import queries
from storage.desk import requests
from storage.records import Key, Transaction
from storage.states import State

_DOUBLE_SCAN = 120  # seconds in which another scan of a shipped book is not its return


async def candidates(
    services: Services, barcode: str, chosen: Key | None = None
) -> list[Transaction]:
    live = await new_labels.live(services, [barcode])
    return _fitting([t for t in live if t.type in D2IR_TYPES and chosen in (None, t.key)])


async def cancelled_on_its_way(services: Services, barcode: str) -> Transaction | None:
    """The request of a borrowed book that arrives after it was cancelled."""
    last = await turned_up(services, barcode)
    return last if last and last.type == PATRON else None


async def turned_up(services: Services, barcode: str) -> Transaction | None:
    """The request that ended without its book, which is now here."""
    last = next(iter(await services.store.read(queries.recent, barcode)), None)
    return last if last and (last.book.journey == "shipped" or last.book.written_off) else None


async def still_here(services: Services, barcode: str) -> Transaction | None:
    """The cancelled request of a borrowed book that was scanned home, and has not left yet."""
    last = next(iter(await services.store.read(queries.recent, barcode)), None)
    leaving = last and last.type == PATRON and last.book.journey == "returned"
    return last if last and leaving and last.state == State.CANCEL_REQUEST else None


async def by_tracking_id(services: Services, text: str) -> Transaction | None:
    """Two centrals may use the same id. An open request is the likelier one."""
    found = await services.store.read(requests.with_tracking_id, text)
    return max(found, key=lambda txn: (txn.live, txn.id), default=None)


def next_step(config: Config, txn: Transaction) -> str | None:
    """A loan to a patron is never made by a scan alone, since the patron may not be there."""
    steps = [Event.BOOK_BACK]
    if txn.type == ITEM:
        just_shipped = txn.state == State.ITEM_SHIPPED and time.time() < txn.state_at + _DOUBLE_SCAN
        steps += [] if just_shipped else [Event.ITEM_SHIPPED, Event.FINAL_CHECKIN]
    elif txn.book.loan:
        steps += [Event.IN_TRANSIT]
    else:
        steps += [Event.ITEM_RECEIVED, Event.RECEIVE_UNSHIPPED]
        steps += [Event.RETURN_UNCIRCULATED] if txn.hold.unwanted else []
    allowed = actions.allowed(config, txn)
    return next((step for step in steps if step in allowed), None)


def _fitting(live: list[Transaction]) -> list[Transaction]:
    """A book that is out must come back before anything else can happen to it."""
    moving = [txn for txn in live if txn.book.journey != "returned"]
    active = [txn for txn in moving if not txn.closed or txn.book.journey == "out"]
    ours = [txn for txn in active if txn.type != PATRON]
    ours = [txn for txn in ours if txn.book.journey == "out"] or ours
    return ours + [txn for txn in active if txn.type == PATRON] or live[-1:]
