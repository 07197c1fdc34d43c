"""One fault run: start the systems, send traffic under faults, let it settle, gather evidence."""

import asyncio
import json
import random
import time
from contextlib import closing, suppress

import aiohttp

from gateway.circulation.vocabulary import central_lane, ils_lane
from storage import queries
from storage.database import Database
from tests.faults.checker import WITH_STAFF
from tests.faults.clients import Clients, WithStaff
from tests.faults.evidence import Evidence, Story
from tests.faults.fleet import Fleet
from tests.faults.members import CODES
from tests.faults.mischief import Mischief
from tests.faults.stories import WEIGHTS
from tests.faults.throttle import MOST_STORIES
from tests.support.waiting import until


async def run(
    folder,
    store_url,
    *,
    requests,
    kills,
    seed,
    limit,
    kinds=tuple(CODES),
    daemons=1,
    blind=False,
    settling=90,
    freezes=True,
):
    """Traffic and faults end after `limit` seconds, whether or not there have been enough.

    Then the stories get `settling` seconds to end, and the last jobs as long again.
    """
    evidence, began = Evidence(), time.monotonic()
    async with (
        Fleet(folder, store_url, daemons, kinds, blind) as fleet,
        aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session,
    ):
        callers = fleet.new_centrals()  # they only call, so the centrals' outages leave them alone
        mischief = Mischief(fleet, evidence, random.Random(seed), freezes)
        faults = asyncio.create_task(mischief.run(requests, kills))

        async def tell_stories(seat):
            while not faults.done():
                if (ahead := seat - fleet.throttle.allowed) >= 0:
                    await asyncio.wait([faults], timeout=0.25 + ahead / 8)
                    continue
                rng = random.Random(f"{seed} {len(evidence.stories)}")
                (plot,) = rng.choices(list(WEIGHTS), list(WEIGHTS.values()))
                member = fleet.members[len(evidence.stories) % len(fleet.members)]
                story = _new_story(plot.__name__, member.kind, evidence, fleet.library)
                caller = callers[member.kind]
                await _tell(plot, Clients(fleet, member, session, caller, evidence, story, rng))

        tellers = [asyncio.create_task(tell_stories(seat)) for seat in range(MOST_STORIES)]
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(faults, limit)
            await asyncio.wait(tellers, timeout=settling)
        finally:
            for task in (faults, *tellers):
                task.cancel()
            await asyncio.wait([faults, *tellers])
            await asyncio.gather(*(caller.stop() for caller in callers.values()))
        with closing(Database(store_url)) as database:
            with suppress(AssertionError):  # the checker names what is left
                await until(lambda: asyncio.to_thread(_is_idle, database, fleet.members), settling)
            await asyncio.to_thread(_read_store, database, evidence)
    evidence.ledger, evidence.deliveries = list(fleet.library.ledger), mischief.deliveries()
    evidence.titles_made.update({member.kind: member.titles_made() for member in fleet.members})
    for daemon in fleet.daemons:
        evidence.crashes += [f"a daemon ended with status {status}" for status in daemon.deaths]
        evidence.crashes += daemon.logged('"exception":')
        late = map(json.loads, daemon.logged('"job outlived its lease"'))
        evidence.stalled.update(event["tracking_id"] for event in late if event["job"] == "tell")
    evidence.seconds = time.monotonic() - began
    return evidence


def _new_story(kind, ils, evidence, library):
    number = f"{len(evidence.stories):06}"
    story = Story(f"f{number}", kind, f"28{number}", (f"38{number}", f"39{number}"), ils=ils)
    library.add_patron(story.patron)
    for item in story.items:
        library.add_item(item)
    evidence.stories.append(story)
    return story


async def _tell(plot, clients):
    story = clients.story
    story.unfinished = "it never ended"
    try:
        await plot(clients)
    except WithStaff:
        story.unfinished = WITH_STAFF
    except Exception as error:
        story.unfinished = repr(error)
    else:
        story.unfinished = ""


def _is_idle(database, members):
    lanes = [lane for each in members for lane in (ils_lane(each.kind), central_lane(each.code))]
    lanes *= 2  # jobs move between them
    with database.reading() as connection:
        return not any(queries.backlog(connection, lane).transactions for lane in lanes)


def _read_store(database, evidence):
    before = None
    while True:
        with database.reading() as connection:
            page = queries.search(connection, queries.Search(limit=500, before=before))
            evidence.histories |= queries.histories(connection, [t.id for t in page.transactions])
        evidence.transactions += page.transactions
        if (before := page.next) is None:
            return
