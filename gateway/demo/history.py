"""A made-up year of requests, so that each report and chart has something to show.

The real rules handle every one, with the clock set back and an ILS and a central that agree to
everything. The few that are still open get their holds and loans in the sandbox too.
"""

from __future__ import annotations

import asyncio
import random
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple

from gateway.circulation import actions, consequences, refusals
from gateway.circulation.dates import DAY
from gateway.circulation.transitions import fire
from gateway.circulation.update import TransactionUpdate
from gateway.circulation.vocabulary import GATEWAY, Event, StepKind
from gateway.config.model import Config
from gateway.demo import books, loans
from gateway.demo.books import Book
from gateway.demo.callers import Callers
from gateway.ils.interface import Answer
from gateway.jobs import outcomes
from gateway.jobs.steps import step_for
from gateway.jobs.steps.step import Needless
from storage.database import Database
from storage.records import Transaction
from storage.repository import Repository, id_at
from storage.states import TransactionType
from storage.store import Store

_CENTRAL, _DESK, _SCSB = "lakes", "desk", "scsb"
_LOAN_DAYS = 21
_PARTNERS = {"river": 2.0, "hills": 3.5, "marsh": 5.0, "coast": 7.0}  # and their couriers' days
_TERM_TIME = (3, 5, 6, 6, 4, 2, 2, 3, 6, 7, 6, 4)  # how busy each month is

# Each event of a request's life, with who brings it about.
Life = tuple[tuple[Event, str], ...]
_LIVES: dict[TransactionType, Life] = {
    TransactionType.ITEM: (
        (Event.ITEM_HOLD, _CENTRAL),
        (Event.ITEM_SHIPPED, _DESK),
        (Event.ITEM_RECEIVED, _CENTRAL),
        (Event.IN_TRANSIT, _CENTRAL),
        (Event.FINAL_CHECKIN, _DESK),
    ),
    TransactionType.PATRON: (
        (Event.PATRON_HOLD, _CENTRAL),
        (Event.ITEM_SHIPPED, _CENTRAL),
        (Event.ITEM_RECEIVED, _DESK),
        (Event.CHECKOUT, _DESK),
        (Event.IN_TRANSIT, _DESK),
        (Event.FINAL_CHECKIN, _CENTRAL),
    ),
    TransactionType.HOLD: tuple(
        (event, _SCSB)
        for event in (Event.REQUEST, Event.DONE, Event.CHECKIN, Event.CHECKOUT, Event.CHECKIN)
    ),
}
_UNFILLED = {
    TransactionType.ITEM: (Event.OWNING_SITE_CANCEL, GATEWAY),
    TransactionType.PATRON: (Event.CANCEL_REQUEST, _CENTRAL),
    TransactionType.HOLD: (Event.FAILED, _SCSB),
}


class Story(NamedTuple):
    type: TransactionType
    book: Book
    partner: str
    days_ago: list[float]  # of each event, as far as it has come
    filled: bool = True


_EMMA = Book("36001", "Emma", "Austen, Jane", "PR4034 .E5")
_DUBLINERS = Book("36002", "Dubliners", "Joyce, James", "PR6019.O9 D8")
_MOBY_DICK = Book("36003", "Moby-Dick", "Melville, Herman", "PS2384 .M6")
_SILAS = Book("36004", "Silas Marner", "Eliot, George", "PR4670 .A1")
_CRANFORD = Book("38001", "Cranford", "Gaskell, Elizabeth", "PR4710 .C7")
_KIM = Book("38002", "Kim", "Kipling, Rudyard", "PR4854 .K4")
_AWAKENING = Book("38003", "The Awakening", "Chopin, Kate", "PS1294.C63 A6")
_STILL_OPEN = (
    Story(TransactionType.ITEM, _EMMA, "marsh", [5]),
    Story(TransactionType.ITEM, _DUBLINERS, "coast", [13, 12]),
    Story(TransactionType.ITEM, _MOBY_DICK, "river", [29, 28, 25]),
    Story(TransactionType.ITEM, _SILAS, "hills", [45, 44, 40, 18]),
    Story(TransactionType.PATRON, _CRANFORD, "coast", [11]),
    Story(TransactionType.PATRON, _KIM, "marsh", [12, 10]),
    Story(TransactionType.PATRON, _AWAKENING, "hills", [29, 28, 24, 23]),
)


async def make_up(gateway: Callers) -> None:
    store, now = Store(Database(gateway.config.storage.url)), time.time()
    try:
        plays = (
            partial(_play, gateway.config, now, str(400_001 + number), story)
            for number, story in enumerate((*_finished(now), *_STILL_OPEN))
        )
        txns = await asyncio.gather(*map(store.write, plays))
    finally:
        await store.close()
    pul = gateway.systems.pul
    for story, txn in zip(_STILL_OPEN, txns[-len(_STILL_OPEN) :], strict=True):
        if story.type == TransactionType.ITEM:
            pul.add_item(story.book.barcode, story.book.title, call_number=story.book.call_number)
        if hold := txn.hold.placed:
            pul.place_hold(hold.patron, hold.item, hold.pickup)
        if txn.book.loan:
            due = datetime.fromtimestamp(txn.book.loan.due or now, UTC)
            pul.checkout(str(txn.patron), str(txn.item), due)


def _finished(now: float) -> Iterator[Story]:
    """The same in every run. Recent loans are short, so that all of these have ended."""
    pick = random.Random(1)
    for age in range(365, 4, -1):
        month = datetime.fromtimestamp(now - age * DAY, UTC).month
        if pick.randrange(7) < _TERM_TIME[month - 1]:
            type = pick.choices(list(_LIVES), (5, 4, 2))[0]
            partner = pick.choices(list(_PARTNERS), (4, 3, 2, 1))[0]
            courier = _PARTNERS[partner] * pick.uniform(0.6, 1.4)
            after = [0, 1, 1 + courier, 2 + courier, 19 + courier, 19 + 2 * courier]
            if type == TransactionType.ITEM:
                del after[3]  # the borrowing library does not tell of its checkout
            elif type == TransactionType.HOLD:
                after = [0, 0, 1.5, 3, 20]
            haste = min(1, (age - 1) / after[-1])
            # Another copy, so that it is no news to the requests that the tour has left open.
            book = pick.choice(books.PULS)._replace(barcode=str(37_000 + age))
            start = age + pick.uniform(-0.2, 0.2)
            days_ago = [start - day * haste for day in after]
            yield Story(type, book, partner, days_ago, filled=pick.random() < 0.87)


def _play(
    config: Config, now: float, tracking_id: str, story: Story, repository: Repository
) -> Transaction:
    life = _LIVES[story.type]
    if not story.filled:
        life = life[0], _UNFILLED[story.type]
    repository.now = now - story.days_ago[0] * DAY
    txn = repository.create(life[0][1], tracking_id, story.type, "PUL")
    txn.id = id_at(repository.now) + int(tracking_id) % 1024

    def apply(by: str, rule: Callable[[TransactionUpdate], None]) -> None:
        consequences.apply(config, by, lambda work: rule(work.on(txn)), repository)

    for (event, by), days_ago in zip(life, story.days_ago, strict=False):
        repository.now = now - days_ago * DAY
        apply(by, partial(_happen, event=event, story=story))
        while txn.jobs:
            apply(GATEWAY, _finish_a_job)
    if txn.watch_at:
        txn.watch_at = now + DAY  # so that every frame on the screen has a cause that is shown
    return txn


def _happen(update: TransactionUpdate, event: Event, story: Story) -> None:
    txn, book = update.txn, story.book
    if update.work.by == _DESK:
        actions.start(update, event, {})
    elif update.work.by == GATEWAY:
        refusals.cancel(update, "The item may not be lent")
    elif event == Event.ITEM_HOLD:
        fire(update, event, loans.lent(txn.tracking_id, book, story.partner).fields)
    elif event == Event.PATRON_HOLD:
        loan = loans.borrowed(txn.tracking_id, book, story.partner, books.SECOND_PATRON)
        fire(update, event, loan.fields | {"patronName": "Sample, Robin"})
    elif event == Event.REQUEST:
        txn.barcode, txn.patron = book.barcode, books.SECOND_PATRON
        fire(update, event, {"title": book.title, "author": book.author})
    else:
        fire(update, event, {"itemBarcode": book.barcode} if event == Event.ITEM_SHIPPED else {})


def _finish_a_job(update: TransactionUpdate) -> None:
    job = update.txn.jobs[0]
    writes = job.track != "questions" and job.kind not in (StepKind.LOOK, StepKind.CHECK_BARCODE)
    needed = writes and step_for(update.work.config, update.txn, job).prepare()
    due = datetime.fromtimestamp(update.now + _LOAN_DAYS * DAY, UTC)
    outcomes.record(update, job, Answer(due=due) if needed else Needless())
