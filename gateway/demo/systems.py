"""The systems around the demo's gateway, and the traffic that reaches them."""

from __future__ import annotations

import json
from contextlib import AsyncExitStack
from functools import partial
from importlib.resources import files
from string import Template
from typing import NamedTuple

from gateway.demo import books
from gateway.demo.books import PLACEHOLDERS, PROXY, library_of
from gateway.sandbox import (
    SandboxAlma,
    SandboxCentral,
    SandboxFolio,
    SandboxSierra,
    SandboxSip2,
    SandboxVoyager,
)
from gateway.sandbox.central import ReceivedCall
from gateway.sandbox.faults import Hook, Verdict
from gateway.sandbox.web import HttpRequest


class Message(NamedTuple):
    """Something that the gateway sent to a system, or else got back from it."""

    system: str
    sent: bool
    text: str


class Systems:
    def __init__(self) -> None:
        self.libraries = {
            "PUL": library_of(*books.PULS, books.KIDNAPPED),
            "CUL": library_of(books.LEAVES),
            "NYPL": library_of(books.MIRTH),
            "FOLIO": library_of(books.PIONEERS, books.FIRS),
            "ALMA": library_of(books.ORIGIN, books.OPTICKS),
        }
        self.pul = self.libraries["PUL"]
        self.pul.add_patron(PROXY, "Consortium, Lakes")
        for barcode in PLACEHOLDERS:
            self.pul.add_item(barcode, "Interlibrary loan")
        self.sip2 = {
            "PUL": SandboxSip2(self.pul, encoding="utf-8"),
            "CUL": SandboxSip2(self.libraries["CUL"], dialect="voyager", institution="CUL"),
        }
        self.web = {
            "CUL": SandboxVoyager(self.libraries["CUL"], keep_log=False),
            "NYPL": SandboxSierra(self.libraries["NYPL"], keep_log=False),
            "FOLIO": SandboxFolio(self.libraries["FOLIO"], keep_log=False),
            "ALMA": SandboxAlma(self.libraries["ALMA"], keep_log=False),
        }
        self.central = SandboxCentral()
        #: By the name of a system in `web`: how a chapter wants it to misbehave.
        self.faults: dict[str, Hook[HttpRequest]] = {}
        self._traffic: list[Message] = []
        # The fault hooks see every request, so they also serve as onlookers.
        self.central.fault = self._note_call
        for name, system in self.web.items():
            system.fault = partial(self._note_request, name)

    async def start(self, stack: AsyncExitStack) -> None:
        for ils in self.sip2.values():
            await stack.enter_async_context(ils)
        for system in (*self.web.values(), self.central):
            await stack.enter_async_context(system)

    def configuration(self, http: str, selfcheck: str) -> str:
        return Template(files("gateway.demo").joinpath("gateway.toml").read_text()).substitute(
            http=http,
            selfcheck=selfcheck,
            pul=self.sip2["PUL"].address,
            cul=self.sip2["CUL"].address,
            cul_web=self.web["CUL"].url,
            nypl=self.web["NYPL"].url,
            folio=self.web["FOLIO"].url,
            alma=self.web["ALMA"].url,
            central=self.central.url,
        )

    def holders(self, barcode: str, ils: str = "PUL") -> list[str]:
        return [hold.patron for hold in self.libraries[ils].holds_of(item=barcode)]

    def borrower(self, barcode: str, ils: str = "PUL") -> str | None:
        loan = self.libraries[ils].loans.get(barcode)
        return loan.patron if loan else None

    def traffic(self) -> list[Message]:
        """What has passed since the last time of asking, in order, with passwords masked."""
        self._note_frames()
        traffic, self._traffic = self._traffic, []
        return traffic

    def _note_frames(self) -> None:
        for name, ils in self.sip2.items():
            self._traffic += [Message(name, frame.inbound, frame.text) for frame in ils.log]
            ils.log.clear()
            ils.requests.clear()

    def _note_request(self, name: str, request: HttpRequest) -> Verdict:
        self._note_frames()
        query = "&".join(f"{name}={value}" for name, value in request.query.items())
        target = f"{request.path}?{query}" if query else request.path
        self._traffic.append(Message(name, True, f"{request.method} {target}"))
        return self.faults[name](request) if name in self.faults else None

    def _note_call(self, call: ReceivedCall) -> None:
        self._note_frames()
        path = f"/innreach/v2/circ/{call.name}/{call.tracking_id}/{call.central_code}"
        body = json.dumps(call.body, ensure_ascii=False) if call.body else ""
        self._traffic.append(Message("central", True, f"POST {path} {body}".rstrip()))
