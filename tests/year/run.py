"""Run one library through its year, and report on it."""

import asyncio
import random
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from tests.year import wiring
from tests.year.borrowing import Borrowing
from tests.year.clock import HOUR, Clock
from tests.year.lending import Lending
from tests.year.local import Local
from tests.year.sip_server import PRODUCTS
from tests.year.staff import Staff
from tests.year.world import HOURS, START, World, at

LIBRARIES = {
    f"{product.name}{'+lists' * lists_holds}": (product, lists_holds)
    for product in PRODUCTS
    for lists_holds in (True, False)
}
_LONGEST_STORY = 300  # days
_KINDS = {Lending: 45, Borrowing: 43, Local: 12}


@dataclass
class Finding:
    check: str
    text: str
    story: str


@dataclass
class Report:
    figures: Counter = field(default_factory=Counter)
    violations: list = field(default_factory=list)
    needless_tasks: list = field(default_factory=list)  # at most one for each request

    def add(self, other):
        self.figures.update(other.figures)
        self.violations += other.violations
        self.needless_tasks += other.needless_tasks

    @property
    def passed(self):
        return _passes(self.violations, self.needless_tasks, self.figures["requests"])


def _passes(violations, needless_tasks, requests):
    return not violations and 100 * len(needless_tasks) < requests


def run(library, seed, requests, days, watch_hours=12, stop_early=False):
    """The same arguments give the same year."""
    luck = random.getstate()
    random.seed(seed)  # the gateway's back-off
    with (
        tempfile.TemporaryDirectory(prefix="gateway-year-") as folder,
        asyncio.Runner(loop_factory=lambda: Clock(START)) as runner,
    ):
        try:
            year = _year(Path(folder), library, seed, requests, days, watch_hours, stop_early)
            return runner.run(year)
        finally:
            random.setstate(luck)


async def _year(folder, library, seed, requests, days, watch_hours, stop_early):
    product, lists_holds = LIBRARIES[library]
    world = World(product, lists_holds, seed, requests, days)
    checker = world.checker
    config = wiring.settings(
        {
            "timezone": "America/New_York",
            "lists_hold_barcodes": lists_holds,
            "watch_interval": watch_hours * HOUR,
            **product.keys,
        },
        {
            "proxy_patron": world.proxy.card,
            "placeholder_items": [item.barcode for item in world.placeholders],
        },
    )
    async with wiring.running(folder, config, world.sip, world.central) as world.gateway:
        world.import_labels()
        world.start_calendar()
        world.start(Staff(world).work(), world.background)
        world.start(_requests(world, requests, days))
        while world.stories and world.now() < at(days + _LONGEST_STORY, 0):
            await world.next_time_it_is(9)
            for task in (*world.stories, *world.background):
                if task.done():
                    task.result()  # a mistake in the world itself
            if stop_early and not _passes(checker.violations, checker.needless, requests):
                break
        else:
            checker.year_ended()
        for task in (*world.stories, *world.background):
            task.cancel()
        return _report(world, f"{library}, seed {seed}")


async def _requests(world, count, days):
    """By day and by night, and three times as many in the week of the reading lists."""
    luck = world.luck
    rush = luck.randrange(days)
    weights = [3 if rush <= day < rush + 7 else 1 for day in range(days)]
    moments = sorted(
        at(day, luck.choice(HOURS)) for day in luck.choices(range(days), weights, k=count)
    )
    kinds = luck.choices(list(_KINDS), list(_KINDS.values()), k=count)
    for number, (moment, kind) in enumerate(zip(moments, kinds, strict=True)):
        await world.clock.until(moment)
        world.start(kind(world, number).live())


def _report(world, where):
    checker = world.checker

    def finding(check, text, request):
        if isinstance(request, str):
            return Finding(check, f"{where}: {text}", "")
        return Finding(check, f"{where}, {request.id}: {text}", checker.story_of(request))

    figures = Counter(requests=len(world.requests))
    figures.update(f"requests: {type(each).__name__.lower()}" for each in world.requests.values())
    figures["calls to the central"] = checker.calls
    figures.update({f"tasks: {cause}": count for cause, count in checker.tasks.items()})
    figures.update({f"uncovered: {why}": len(met) for why, met in checker.uncovered.items()})
    return Report(
        figures,
        [finding(*what, request) for request, what in checker.violations.items()],
        [finding("needless task", text, request) for request, text in checker.needless.items()],
    )
