"""Calls, staff actions and scans in any order, with repeats, against the real daemon."""

import asyncio
import itertools
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from gateway.circulation import diagrams
from gateway.circulation.machines import MACHINES
from gateway.staff.acting import ACTIONS
from gateway_http.innreach.d2ir_fields import BODIES
from tests.support.site import PROXY, Site

OPENINGS = ("itemhold", "patronhold", "localhold")
ENDED = ("FINAL_CHECKIN", "CANCEL_REQUEST", "BORROWING_SITE_CANCEL", "LOCAL_CHECKOUT")
requests = st.integers(0, 1)
variants = st.integers(0, 1)
runs = itertools.count()


class AnyOrder(RuleBasedStateMachine):
    """Two requests at a time. Each has its own patrons and items, so its holds can be counted.

    A step does not wait for jobs unless it says so, which lets calls overtake them.
    """

    def __init__(self, site, run):
        super().__init__()
        self.site, self.run = site, run
        self.ids = [f"r{next(runs)}x" for _ in range(2)]
        self.sent = []
        self.ledger_start = len(site.library.ledger)
        self.kiosk = run(site.kiosk())

    @initialize(first=st.sampled_from(OPENINGS), second=st.sampled_from(OPENINGS))
    def open(self, first, second):
        self.call(first, 0, 0)
        self.call(second, 1, 0)

    @rule(name=st.sampled_from(sorted(BODIES)), which=requests, variant=variants)
    def call(self, name, which, variant):
        id = self.ids[which]
        fields = {"dueDateTime": 1_900_000_000, "claimsReturnedDate": -1, "newItemId": f"{id}i2"}
        if name in OPENINGS:
            fields |= {"itemId": f"{id}i{variant}", "patronId": f"{id}p{variant}"}
        self.send(name, id, self.site.body(name, id, itemBarcode=None, **fields))

    @rule(back=st.integers(1, 4))
    def repeat(self, back):
        self.send(*self.sent[-min(back, len(self.sent))])

    @rule(name=st.sampled_from(ACTIONS), which=requests)
    def any_action(self, name, which):
        id = self.ids[which]
        assert self.run(self.site.post_action(name, id, newItemId=f"{id}i3")).status < 500

    @rule(which=requests, choice=st.integers(0, 2))
    def allowed_action(self, which, choice):
        if allowed := self.run(self.site.transaction(self.ids[which]))["actions"]:
            self.any_action(allowed[choice % len(allowed)], which)

    @rule(which=requests, what=st.sampled_from(["desk", "checkin", "checkout", "cancel"]))
    def scan(self, which, what):
        txn = self.run(self.site.settled(self.ids[which]))
        item = txn["placeholder"] or txn["records"]["item"]["barcode"] or "none"
        patron = PROXY if txn["type"] == "ITEM" else txn["details"]["patronId"]
        if what == "desk":
            assert self.run(self.site.scan(item)).status < 500
        elif what == "cancel":
            self.run(self.kiosk.hold("-", patron, item))
        else:
            self.run(
                self.kiosk.checkin(item) if what == "checkin" else self.kiosk.checkout(patron, item)
            )

    def send(self, name, id, body):
        before = self.run(self.site.transaction(id)).get("state")
        assert self.run(self.site.central.send(name, id, body)).status in (200, 400)
        self.sent.append((name, id, body))
        if before in ENDED and name not in ("localhold", "cancelrequest"):
            assert self.run(self.site.transaction(id))["state"] == before

    def teardown(self):
        if self.sent:
            self.run(self.finish())
        self.kiosk.close()

    async def finish(self):
        site = self.site
        for id in self.ids:
            txn = await site.settled(id)
            if txn["state"] not in ENDED:
                txn = await site.d2ir("cancelrequest", id)
            if "bookback" in txn["actions"]:
                txn = await site.act("bookback", id)
            assert txn["placeholder"] is None, txn
        ledger = site.library.ledger[self.ledger_start :]
        ours = {(patron, item) for _, patron, item in ledger}
        assert ours.isdisjoint(site.holds()), ledger
        assert not any(item.startswith("ILL") for _, item in site.loans())
        held = Counter()
        for action, patron, item in ledger:
            if action == "hold":
                held[patron, item] += 1
            elif action in ("cancel", "checkout") and held[patron, item]:
                held[patron, item] -= 1
            for id in self.ids:
                assert sum(n for names, n in held.items() if id in "".join(names)) <= 1


def test_no_order_of_calls_breaks_the_invariants(tmp_path, store_url):
    with asyncio.Runner() as runner:
        site = runner.run(Site(tmp_path, store_url).__aenter__())
        try:
            site.library.invent = True
            site.ils.delay = 0.002
            runner.run(site.start())

            def run(step):
                return runner.run(asyncio.wait_for(step, 60))

            run_state_machine_as_test(
                lambda: AnyOrder(site, run),
                settings=settings(
                    max_examples=40,
                    stateful_step_count=25,
                    derandomize=True,
                    database=None,
                    deadline=None,
                    suppress_health_check=list(HealthCheck),
                ),
            )
        finally:
            runner.run(site.__aexit__())


def test_the_manual_s_diagrams_are_current():
    page = Path(__file__).parents[3] / "docs" / "reference" / "state-machines.md"
    assert page.read_text() == diagrams.page(), "run `make docs`"


@pytest.mark.parametrize("machine", MACHINES.values(), ids=MACHINES)
def test_only_localhold_leaves_a_terminal_state(machine):
    for row in machine.rules:
        if set(row.states) & set(machine.terminal) and row.event != "localhold":
            assert row.to in (None, *machine.terminal), row
    assert {row.to for row in machine.rules} - {None} == set(machine.states)
