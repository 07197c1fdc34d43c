"""Which transactions the watcher looks at next."""

from __future__ import annotations

import math

from gateway.circulation import evidence, urgency
from gateway.circulation.update import UnitOfWork
from gateway.circulation.urgency import Rank
from storage.records import Transaction

_NEVER = 1e18
# The rank that is served first in each turn. What is likely to move usually is, but none starves.
_FIRST = (*[Rank.HOMEWARD] * 7, Rank.EXPECTED, Rank.RESTING, Rank.DIRECT)


def take_due(work: UnitOfWork, name: str, turn: int) -> list[Transaction]:
    """Moving `watch_at` on is the claim: no other daemon looks at these until then."""
    if not (ils := work.config.ils.get(name)):
        return []
    now, interval, batch = work.repository.now, ils.watch_interval, ils.abilities.items_at_a_time
    limit = max(min(math.ceil(ils.watch_rate), 50), batch)
    ranks = sorted(Rank, key=lambda rank: rank != _FIRST[turn % len(_FIRST)])
    taken: list[Transaction] = []

    def take(start: float, end: float) -> None:
        for rank in ranks:
            if room := limit - len(taken):
                taken.extend(work.repository.to_watch_between(name, rank.value, start, end, room))

    take(0, now)
    if taken and batch > 1:  # a full batch costs no more calls than one item
        take(math.nextafter(now, math.inf), now + interval / 2)
    if not taken and interval:  # scheduled when the interval was longer
        take(now + 2 * interval + 60, _NEVER)
    for txn in taken:
        update = work.on(txn)
        txn.watch_at = urgency.next_look(update)
        evidence.check_age(update)
    return taken
