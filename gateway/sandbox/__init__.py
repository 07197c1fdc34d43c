"""Stateful stand-ins for an ILS and an INN-Reach central, for the demo, tests and benchmarks.

They listen on loopback only. Several faces may share one `Library`:

    library = Library()
    library.add_patron("21001", "Sample, Pat")
    library.add_item("31001", "A sample title")
    async with SandboxSip2(library) as ils:
        ils.fault = once(DropAfter(), lambda request: request.command == "15")
        ...  # point a gateway at ils.address
        assert len(library.holds_of("21001", "31001")) == 1
"""

from gateway.sandbox.alma.server import SandboxAlma
from gateway.sandbox.central import SandboxCentral
from gateway.sandbox.faults import DropAfter, DropBefore, Gate, Late, Reply, Rubbish, once
from gateway.sandbox.folio.server import SandboxFolio
from gateway.sandbox.library import Library
from gateway.sandbox.records import Entry, Reason, Refusal, Status
from gateway.sandbox.sierra import SandboxSierra
from gateway.sandbox.sip2_ils import SandboxSip2
from gateway.sandbox.voyager import SandboxVoyager

__all__ = [
    "DropAfter",
    "DropBefore",
    "Entry",
    "Gate",
    "Late",
    "Library",
    "Reason",
    "Refusal",
    "Reply",
    "Rubbish",
    "SandboxAlma",
    "SandboxCentral",
    "SandboxFolio",
    "SandboxSierra",
    "SandboxSip2",
    "SandboxVoyager",
    "Status",
    "once",
]
