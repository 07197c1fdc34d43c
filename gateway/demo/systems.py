"""The systems around the demo's gateway, their books, and the traffic that reaches them."""

from __future__ import annotations

import json
from contextlib import AsyncExitStack
from functools import partial
from importlib.resources import files
from string import Template
from typing import NamedTuple
from urllib.parse import urlencode

from gateway.sandbox import Library, SandboxCentral, SandboxSierra, SandboxSip2, SandboxVoyager
from gateway.sandbox.central import ReceivedCall
from gateway.sandbox.web import HttpRequest


class Book(NamedTuple):
    barcode: str
    title: str
    author: str
    call_number: str


PATRON, SECOND_PATRON, PROXY = "21001", "21002", "21900"
PLACEHOLDERS = [f"ILL{number:04}" for number in range(1, 6)]

# PUL's
MIDDLEMARCH = Book("31001", "Middlemarch", "Eliot, George", "PR4662 .A1")
WALDEN = Book("31002", "Walden", "Thoreau, Henry David", "PS3048 .A1")
FLATLAND = Book("31003", "Flatland", "Abbott, Edwin A.", "QA699 .A13")
PERSUASION = Book("31004", "Persuasion", "Austen, Jane", "PR4034 .P4")
BEAGLE = Book("31005", "The Voyage of the Beagle", "Darwin, Charles", "QH11 .D2")
SOULS = Book("31006", "The Souls of Black Folk", "Du Bois, W. E. B.", "E185.6 .D797")
ANTONIA = Book("31007", "My Ántonia", "Cather, Willa", "PS3505.A87 M8")
CANDLE = Book("31008", "The Chemical History of a Candle", "Faraday, Michael", "QD39 .F2")
FRANKENSTEIN = Book("31009", "Frankenstein", "Shelley, Mary", "PR5397 .F7")
KIDNAPPED = Book("31010", "Kidnapped", "Stevenson, Robert Louis", "PR5484 .K5")
_PULS = (MIDDLEMARCH, WALDEN, FLATLAND, PERSUASION, BEAGLE, SOULS, ANTONIA, CANDLE, FRANKENSTEIN)
# CUL's and NYPL's
LEAVES = Book("32001", "Leaves of Grass", "Whitman, Walt", "PS3201")
MIRTH = Book("33001", "The House of Mirth", "Wharton, Edith", "PS3545.H16 H6")
# Other members' books, which PUL has never heard of
MOONSTONE = Book("39001", "The Moonstone", "Collins, Wilkie", "PR4494 .M6")
GITANJALI = Book("39002", "Gitanjali", "Tagore, Rabindranath", "PK1723 .G5")
RAIN = Book("39003", "The Land of Little Rain", "Austin, Mary", "F786 .A93")


class Message(NamedTuple):
    """Something that the gateway sent to a system, or else got back from it."""

    system: str
    sent: bool
    text: str


class Systems:
    def __init__(self) -> None:
        self.libraries = {
            "PUL": _library(*_PULS, KIDNAPPED),
            "CUL": _library(LEAVES),
            "NYPL": _library(MIRTH),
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
        }
        self.central = SandboxCentral()
        self._traffic: list[Message] = []
        # A fault hook that returns None is just an onlooker.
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
            central=self.central.url,
        )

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

    def _note_request(self, name: str, request: HttpRequest) -> None:
        self._note_frames()
        query = urlencode(request.query, safe="@,")
        target = f"{request.path}?{query}" if query else request.path
        self._traffic.append(Message(name, True, f"{request.method} {target}"))

    def _note_call(self, call: ReceivedCall) -> None:
        self._note_frames()
        path = f"/innreach/v2/circ/{call.name}/{call.tracking_id}/{call.central_code}"
        body = json.dumps(call.body, ensure_ascii=False) if call.body else ""
        self._traffic.append(Message("central", True, f"POST {path} {body}".rstrip()))


def _library(*books: Book) -> Library:
    library = Library()
    library.add_patron(PATRON, "Sample, Pat")
    library.add_patron(SECOND_PATRON, "Sample, Robin")
    for book in books:
        library.add_item(book.barcode, book.title, call_number=book.call_number)
    return library
