"""Compare the clients' logs with the ILSs' ledger, the centrals' records and the store."""

import itertools
from collections import Counter, defaultdict

from tests.faults.evidence import DONE, FAILED
from tests.faults.fleet import ILS_TIMEOUT
from tests.faults.members import PLACEHOLDER, TEMPORARY_RECORDS

STAFF_SHARE = 0.01


class Checker:
    """Each check yields its violations. `CHECKS` names them all."""

    def __init__(self, evidence):
        self.evidence = evidence
        self._stories = evidence.stories
        owners = {key: s.name for s in self._stories for key in (s.name, s.patron, *s.items)}
        self._writes = _group(evidence.ledger, lambda w: owners.get(w.item) or owners.get(w.patron))
        self._calls = _group(evidence.deliveries, lambda call: call.tracking_id)
        self._stored = _group(
            evidence.transactions, lambda txn: owners.get(txn.tracking_id, owners.get(txn.barcode))
        )

    def violations(self):
        found = {name: list(check(self)) for name, check in CHECKS.items()}
        return {name: lines for name, lines in found.items() if lines}

    def lost(self):
        for story in self._stories:
            stored = self._stored[story.name]
            events = [line.event for line in self._lines(stored) if not line.trace]
            events += [job.then.event for job in _with_staff(stored) if job.then]
            if [event for event in events if event in story.acknowledged] != story.acknowledged:
                yield f"{story.name}: acknowledged {story.acknowledged}, but stored {events}"
            for attempt in (each for each in story.attempts if each.verdict == DONE):
                writes = self._writes[story.name]
                if not any(w.action == attempt.action and w.at <= attempt.ended for w in writes):
                    yield f"{story.name}: its acknowledged {attempt.action} is not in the ILS"
                kind = {"cancel": "CANCEL_HOLD"}.get(attempt.action, attempt.action.upper())
                if not any(txn.type == kind and txn.state != "FAILED" for txn in stored):
                    yield f"{story.name}: its acknowledged {attempt.action} is not stored"
            if self._is_judged(story):
                done = Counter(write.action for write in self._writes[story.name])
                for action in ("checkout", "renew"):
                    if done[action] < story.asked[action]:
                        yield f"{story.name}: its {action} never reached the ILS"
                if story.held and story.held not in _live_holds(self._writes[story.name]):
                    yield f"{story.name}: the hold on {story.held} is not in the ILS"

    def duplicates(self):
        """At any moment, and not only at the end."""
        for story in self._stories:
            writes = self._writes[story.name]
            if any(len(_live_holds(writes[: n + 1])) > 1 for n in range(len(writes))):
                yield f"{story.name}: two holds at once, in {[w.action for w in writes]}"
        shared = [write for write in self.evidence.ledger if write.item.startswith(PLACEHOLDER)]
        for item, writes in _group(shared, lambda write: write.item).items():
            users = set()
            for write in writes:
                if write.action == "hold" and users - {write.patron}:
                    yield f"placeholder {item} served {users} and {write.patron} at once"
                if write.action == "hold":
                    users.add(write.patron)
                elif write.action in ("cancel", "checkin"):
                    users.discard(write.patron)

    def done_twice(self):
        for story in self._stories:
            done = Counter(write.action for write in self._writes[story.name])
            for action in ("hold", "checkout", "renew"):
                if done[action] > story.asked[action]:
                    yield f"{story.name}: {action} {done[action]} times, for {story.asked[action]}"

    def strays(self):
        for story in filter(self._is_judged, self._stories):
            if extra := set(_live_holds(self._writes[story.name])) - {story.held}:
                yield f"{story.name}: nobody wants the hold on {extra}"
        if extra := _live_holds(self._writes[None]):
            yield f"nobody asked for the holds on {extra}"

    def temporary_records(self):
        """Each is made once, and only those of loans that are not over may remain."""
        made, removed = (
            Counter(write.item for write in self.evidence.ledger if write.action == action)
            for action in ("create", "remove")
        )
        yield from (f"{item} was made {count} times" for item, count in made.items() if count > 1)
        for ils in TEMPORARY_RECORDS:
            stories = [s for s in self._stories if (s.ils, s.kind) == (ils, "borrowing")]
            in_use = sum(not self._is_judged(story) for story in stories)
            if (left := self.evidence.titles_made[ils]) > in_use:
                yield f"{ils} still has {left} of them, for {in_use} loans that are not over"
        for txn in self.evidence.transactions:
            if not txn.closed and removed[txn.borrowing.placeholder]:
                yield f"{txn.tracking_id} is not over, and its record was removed"

    def sent_after_failure(self):
        """Each SCSB write must fall within a call that was not answered with a plain no."""
        for story in (story for story in self._stories if story.attempts):
            for write in self._writes[story.name]:
                if write.action != "checkout" and not any(
                    attempt.action == write.action
                    and attempt.verdict != FAILED
                    and attempt.began <= write.at <= attempt.ended + ILS_TIMEOUT
                    for attempt in story.attempts
                ):
                    yield f"{story.name}: a {write.action} was made for no caller who still waited"

    def outbound(self):
        for story in self._stories:
            got = [name for name, _ in itertools.groupby(c.name for c in self._calls[story.name])]
            # A story that stopped may have been about to cause its last call.
            if got != story.owed and (self._is_judged(story) or got != story.owed[:-1]):
                yield f"{story.name}: the central was owed {story.owed}, and got {got}"

    def unexplained_repeats(self):
        """On an overloaded machine the store stalls by itself. Each stall excuses one repeat."""
        stalls = self.evidence.stalled.copy()
        for first, again in self.repeats():
            if not first.reply_lost and not any(
                upset.daemon in (None, first.daemon)
                and upset.began <= again.at
                and first.at <= upset.ended
                for upset in self.evidence.upsets
            ):
                stalls[first.tracking_id] -= 1
                if stalls[first.tracking_id] < 0:
                    yield f"{first.tracking_id}: {first.name} was repeated for no reason"

    def unsettled(self):
        for txn in self.evidence.transactions:
            if txn.jobs or (txn.state in ("PENDING", "UNSETTLED") and not txn.tasks):
                yield f"{txn.tracking_id} stayed {txn.state} with {[j.kind for j in txn.jobs]}"
        for story in self._stories:
            asked = any(line.event == "attention" for line in self._lines(self._stored[story.name]))
            if story.unfinished and not (story.unfinished == WITH_STAFF and asked):
                yield f"{story.name} ({story.kind}) stopped: {story.unfinished}"

    def staff_load(self):
        asked, requests = self.reached_staff(), self.evidence.requests.total()
        if asked > STAFF_SHARE * requests:
            yield f"{asked} of {requests} requests reached staff"

    def crashes(self):
        yield from self.evidence.crashes

    def too_tame(self):
        counts = {**self.evidence.faults, **self.unknown_outcomes()}
        counts |= {name: self.evidence.requests[name] for name in PROTOCOLS}
        counts |= {f"faults in {ils}'s writes": n for ils, n in self.evidence.ils_faults.items()}
        del counts[LEFT]
        yield from (f"none of: {name}" for name, count in counts.items() if not count)

    # Figures

    def repeats(self):
        for calls in self._calls.values():
            yield from (pair for pair in itertools.pairwise(calls) if pair[0].name == pair[1].name)

    def requests(self, ils=None):
        return sum(story.requests for story in self._stories if ils in (None, story.ils))

    def writes(self, ils=None):
        """Those that belong to a story, which leaves out the making and removing of records."""
        return sum(len(self._writes[s.name]) for s in self._stories if ils in (None, s.ils))

    def reached_staff(self, ils=None):
        return sum(line.event == "attention" for line in self._lines(self._transactions(ils)))

    def unknown_outcomes(self, ils=None):
        total = absent = left = 0
        for txn in self._transactions(ils):
            lines = self._lines([txn])
            # An SCSB write logs "unsettled" once more when it is left to staff.
            total += sum(line.event.endswith(" unsettled") for line in lines)
            total += any(line.event == "unsettled" for line in lines)
            absent += sum(line.event.endswith(" did not happen") for line in lines)
            left += sum(
                line.event == "attention" and "outcome is unknown" in line.note for line in lines
            )
        return {HAPPENED: total - absent - left, ABSENT: absent, LEFT: left}

    def _transactions(self, ils):
        return [txn for txn in self.evidence.transactions if ils in (None, txn.ils)]

    def _lines(self, transactions):
        return [line for txn in transactions for line in self.evidence.histories[txn.id]]

    def _is_judged(self, story):
        """How a story ends is up to staff, once it has asked for them."""
        return not story.unfinished and not any(txn.tasks for txn in self._stored[story.name])


WITH_STAFF = "it asks for attention"
PROTOCOLS = ("D2IR", "SCSB", "kiosk", "staff")
HAPPENED = "unknown outcome: found to have happened"
ABSENT = "unknown outcome: found not to have happened"
LEFT = "unknown outcome: shown to staff"
CHECKS = {
    "acknowledged and lost": Checker.lost,
    "duplicate holds": Checker.duplicates,
    "writes done twice": Checker.done_twice,
    "stray holds": Checker.strays,
    "temporary records doubled, left or removed early": Checker.temporary_records,
    "sent after a plain failure": Checker.sent_after_failure,
    "calls to the central missing or out of order": Checker.outbound,
    "unexplained repeats to the central": Checker.unexplained_repeats,
    "neither settled nor shown to staff": Checker.unsettled,
    "over 1% of requests reached staff": Checker.staff_load,
    "crashes": Checker.crashes,
    "too tame to prove anything": Checker.too_tame,
}


def _group(things, key):
    groups = defaultdict(list)
    for thing in things:
        groups[key(thing)].append(thing)
    return groups


def _with_staff(transactions):
    return [task.job for txn in transactions for task in txn.tasks if task.job]


def _live_holds(writes):
    """Replay the ledger: the items still on hold, once for each hold."""
    live = []
    for write in writes:
        if write.action == "hold":
            live.append((write.patron, write.item))
        elif write.action in ("cancel", "checkout") and (write.patron, write.item) in live:
            live.remove((write.patron, write.item))
    return [item for _, item in live]
