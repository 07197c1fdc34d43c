"""Every check can fail: clean logs pass, and each way of doctoring them is named."""

from collections import Counter

import pytest

from storage.records import Job, Line, Transaction
from tests.faults.checker import CHECKS, WITH_STAFF, Checker
from tests.faults.evidence import DONE, FAILED, Attempt, Delivery, Evidence, Story, Upset, Write
from tests.faults.members import PLACEHOLDER


@pytest.fixture
def logs():
    """A lending that came through two lost answers, and an SCSB hold that is still wanted."""
    events = ["itemhold", "itemshipped", "finalcheckin"]
    lending = Story("t1", "lending", "p1", ("a", "b"), events, ["itemshipped", "finalcheckin"])
    lending.asked = Counter(hold=1, checkout=1)
    scsb = Story("t2", "scsb", "p2", ("c", "d"), asked=Counter(hold=1), held="c")
    scsb.attempts = [Attempt("hold", FAILED, 1, 2), Attempt("hold", DONE, 10, 12)]
    common = {"ils": "PUL", "created_at": 0}
    history = ["itemhold", "hold unsettled", "hold did not happen", "hold unsettled", *events[1:]]
    return Evidence(
        stories=[lending, scsb],
        requests=Counter(D2IR=25, SCSB=25, kiosk=25, staff=25),
        ledger=[
            Write("hold", "proxy", "a", 1),
            Write("checkout", "proxy", "a", 2),
            Write("checkin", "proxy", "a", 3),
            Write("hold", "p2", "c", 11),
        ],
        deliveries=[
            Delivery("t1", "itemshipped", 0, 2, reply_lost=True),
            Delivery("t1", "itemshipped", 0, 3, reply_lost=False),
            Delivery("t1", "finalcheckin", 0, 4, reply_lost=False),
        ],
        transactions=[
            Transaction(id=1, source="lakes", tracking_id="t1", type="ITEM", **common),
            Transaction(id=2, source="scsb", tracking_id="x", type="HOLD", barcode="c", **common),
        ],
        histories={1: [line(event) for event in history], 2: [line("done")]},
        faults=Counter(kill=1),
    )


def line(event):
    return Line(0, event, "gateway", "")


def a_second_hold_that_is_gone_by_the_end(logs):
    logs.ledger[1:1] = [Write("hold", "proxy", "a", 1), Write("cancel", "proxy", "a", 1)]


def one_placeholder_for_two(logs):
    logs.ledger += [Write("hold", patron, PLACEHOLDER, 20) for patron in ("p1", "p3")]


def a_hold_placed_after_the_refusal(logs):
    logs.ledger[-1] = logs.ledger[-1]._replace(at=2.5)


def a_record_removed_while_in_use(logs):
    logs.transactions[0].borrowing.placeholder = "IR1"
    logs.ledger.append(Write("remove", "", "IR1", 1))


def a_repeat(logs):
    logs.deliveries.append(Delivery("t1", "finalcheckin", 1, 9, reply_lost=False))


def a_repeat_after_another_daemon_s_kill(logs):
    a_repeat(logs)
    logs.upsets += [Upset(1, 5, 6), Upset(0, 1, 2)]


DOCTORED = {
    "acknowledged and lost": [
        lambda logs: logs.histories[1].pop(),
        lambda logs: logs.ledger.pop(),
        lambda logs: logs.ledger.pop(1),
        lambda logs: logs.transactions.pop(),
    ],
    "duplicate holds": [a_second_hold_that_is_gone_by_the_end, one_placeholder_for_two],
    "writes done twice": [lambda logs: logs.ledger.append(Write("renew", "proxy", "a", 2))],
    "stray holds": [
        lambda logs: setattr(logs.stories[1], "held", None),
        lambda logs: logs.ledger.append(Write("hold", "stranger", "z", 20)),
    ],
    "temporary records doubled, left or removed early": [
        lambda logs: logs.ledger.extend([Write("create", "", "IR1", 1)] * 2),
        lambda logs: logs.titles_made.update(folio=1),
        a_record_removed_while_in_use,
    ],
    "sent after a plain failure": [a_hold_placed_after_the_refusal],
    "calls to the central missing or out of order": [
        lambda logs: logs.deliveries.pop(),
        lambda logs: logs.deliveries.reverse(),
        lambda logs: logs.deliveries.append(logs.deliveries[0]),
    ],
    "unexplained repeats to the central": [a_repeat, a_repeat_after_another_daemon_s_kill],
    "neither settled nor shown to staff": [
        lambda logs: logs.transactions[0].jobs.append(Job("hold", "ils:PUL", unknown=True)),
        lambda logs: setattr(logs.transactions[1], "state", "UNSETTLED"),
        lambda logs: setattr(logs.stories[0], "unfinished", "it never ended"),
        lambda logs: setattr(logs.stories[0], "unfinished", WITH_STAFF),
    ],
    "over 1% of requests reached staff": [
        lambda logs: logs.histories[2].extend([line("attention")] * 2)
    ],
    "crashes": [lambda logs: logs.crashes.append("a daemon ended with status 1")],
    "too tame to prove anything": [
        lambda logs: logs.faults.subtract(kill=1),
        lambda logs: logs.requests.pop("kiosk"),
        lambda logs: logs.ils_faults.update(alma=0),
        lambda logs: logs.histories[1].remove(line("hold did not happen")),
    ],
}


def test_clean_logs_pass(logs):
    assert Checker(logs).violations() == {}


@pytest.mark.parametrize(
    ("check", "doctor"), [(check, doctor) for check in CHECKS for doctor in DOCTORED[check]]
)
def test_doctored_logs_fail(logs, check, doctor):
    doctor(logs)
    assert check in Checker(logs).violations()


def test_a_kill_of_its_sender_explains_a_repeat(logs):
    a_repeat(logs)
    logs.upsets.append(Upset(0, 5, 6))
    assert Checker(logs).violations() == {}


def test_a_stalled_store_explains_only_one_repeat(logs):
    a_repeat(logs)
    logs.stalled["t1"] = 1
    assert Checker(logs).violations() == {}
    a_repeat(logs)
    assert "unexplained repeats to the central" in Checker(logs).violations()
