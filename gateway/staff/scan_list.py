"""Scans as staff read them: each with its request, and what to do with its book."""

from __future__ import annotations

import time
from collections.abc import Sequence
from functools import partial

from attrs import evolve, frozen
from msgspec.structs import replace

from gateway.circulation import actions
from gateway.circulation.vocabulary import Event
from gateway.config.model import Config
from gateway.services import Services
from gateway.staff import acting, matching, routing
from gateway.staff.routing import Instruction, Route
from storage import queries
from storage.desk import requests, scans
from storage.desk.scans import Outcome, Scan
from storage.records import Transaction
from storage.repository import Repository
from storage.states import State

_QUESTIONS: dict[str | None, str] = {
    Event.FINAL_CHECKIN: "Has it come back?",
    Event.IN_TRANSIT: "Has the patron handed it back?",
}
_WITHOUT_A_REQUEST = {
    Outcome.SEVERAL: Instruction(Route.NONE, "Which request is this book for?"),
    Outcome.CUT_OFF: Instruction(
        Route.NONE,
        "This scan was cut off",
        "The page was loading. Scan that book again, and any next to it that is not listed.",
    ),
}
_UNKNOWN = Instruction(Route.NONE, "No open INN-Reach request has this barcode")
_LENT_ALREADY = "It is on loan already. If it has come back, check it in with the ILS's own client."
_UNFINISHED = (Route.ASIDE, Route.SHIP_AGAIN)
_SLOW = 120  # seconds after which a step that is still under way counts as a problem


@frozen
class Entry:
    scan: Scan
    instruction: Instruction
    txn: Transaction | None = None
    choices: Sequence[Transaction] = ()
    working: bool = False  # the ILS is expected to answer in a moment

    @property
    def problem(self) -> bool:
        return self.scan.open and not self.working


async def recent(services: Services, by: str, most: int) -> list[Entry]:
    return await entries(services, await services.store.read(scans.recent, by, most))


async def finished(services: Services, scan: Scan) -> Entry:
    """The scan's entry, once the ILS has had its time to answer."""
    if scan.key and scan.outcome == Outcome.TAKEN:
        await acting.wait_for_ils(services, await acting.get(services, scan.key))
    return (await entries(services, [scan]))[0]


async def dismiss(services: Services, id: str) -> None:
    await services.store.write(lambda repository: repository.write(partial(scans.close, id=id)))


async def entries(services: Services, some: Sequence[Scan]) -> list[Entry]:
    """Also stores each instruction that has become final, since its request will move on."""
    store, found = services.store, []
    txns = await store.read(requests.by_key, [scan.key for scan in some if scan.key])
    home = [txn.barcode for txn in txns.values() if txn.closed and txn.barcode]
    others = await store.read(queries.live, home) if home else []
    for scan in some:
        if scan.key and scan.key in txns:
            found.append(_entry(services.config, scan, txns[scan.key], others))
        else:
            choosing = scan.outcome == Outcome.SEVERAL and (scan.open or not scan.id)
            choices = await matching.candidates(services, scan.barcode) if choosing else ()
            found.append(Entry(scan, _WITHOUT_A_REQUEST.get(scan.outcome, _UNKNOWN), None, choices))
    settled = [new.scan for new, old in zip(found, some, strict=True) if old.id and new.scan != old]

    def keep(repository: Repository) -> None:
        for scan in settled:
            repository.write(partial(scans.settle, scan=scan))

    if settled:
        await store.write(keep)
    return found


def _entry(config: Config, scan: Scan, txn: Transaction, others: list[Transaction]) -> Entry:
    if scan.outcome == Outcome.DOUBTED:
        question = _QUESTIONS.get(str(scan.action), "Is the book still at the desk?")
        return Entry(scan, Instruction(Route.NONE, question, scan.reason), txn)
    if scan.outcome == Outcome.POSTPONED:
        later = Instruction(Route.ASIDE, "Set the book aside and scan it again later", scan.reason)
        return Entry(scan, later, txn)
    if scan.outcome == Outcome.LOOKED_UP:
        now = routing.whereabouts(config, txn)
    else:
        now = routing.instruction(config, txn, others)
    if txn.state == State.LOCAL_CHECKOUT and scan.outcome == Outcome.TAKEN and not scan.action:
        now = evolve(now, detail=_LENT_ALREADY)
    if scan.headline:
        then = Instruction(Route(scan.route), scan.headline)
        return Entry(scan, now if now.headline == then.headline else then, txn)
    busy = actions.in_progress(txn) or not scan.action  # what follows an action is no concern
    if (
        scan.outcome == Outcome.TAKEN
        and busy
        and acting.ils_is_working(txn)
        and time.time() < scan.at + _SLOW
    ):
        return Entry(scan, now, txn, working=True)
    if now.route == Route.ASIDE:  # its step may yet go through, so there is no headline to keep
        return Entry(replace(scan, route=now.route), now, txn)
    # A book that was set aside is still lying there, so its entry stays open.
    stays_open = scan.open and (now.route in _UNFINISHED or scan.route in _UNFINISHED)
    return Entry(replace(scan, route=now.route, headline=now.headline, open=stays_open), now, txn)
