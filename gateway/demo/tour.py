"""The tour. Each claim is checked against a sandbox's own records."""

from gateway.demo import history, screen, visitors
from gateway.demo.callers import Callers, Detail
from gateway.demo.chapters import (
    borrowing,
    catalogue,
    lending,
    other_protocols,
    other_systems,
    scsb,
)

# Only the first chapter shows its frames, unless the tour is verbose.
_CHAPTERS = (
    ("A call from SCSB becomes a SIP2 hold", scsb.tell),
    ("Holds through D2IR and vxws", other_protocols.tell),
    ("Holds at other library systems", other_systems.tell),
    ("Lending a book", lending.tell),
    ("Borrowing a book, with a kiosk return", borrowing.tell),
    ("From a MARC file to a loan", catalogue.tell),
)
# These run unseen after the chapters, to give the console something to show.
_BACKSTAGE = (visitors.stock_the_console, history.make_up)


async def show(gateway: Callers, verbose: bool) -> None:
    screen.heading("sip2-gateway")
    screen.say(
        "This is the real daemon, on a scratch SQLite store. Around it, over TCP, are sandboxes:"
        " an INN-Reach central and five library systems. PUL speaks SIP2, CUL is a Voyager,"
        " NYPL a Sierra, and there are a FOLIO and an Alma. Each ✓ is checked against a sandbox's"
        " own records."
    )
    for number, (title, tell) in enumerate(_CHAPTERS, 1):
        if number == 2 and not verbose:
            screen.say("From here on, each step gets one line. --verbose shows every frame.")
            gateway.detail = Detail.STEPS
        screen.heading(f"{number}. {title}")
        await tell(gateway)
    gateway.detail = Detail.NOTHING
    for prepare in _BACKSTAGE:
        await prepare(gateway)
    screen.say("Every step of the tour held.")
