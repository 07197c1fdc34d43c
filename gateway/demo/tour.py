"""The tour. Each claim is checked against a sandbox's own records."""

from __future__ import annotations

import json
import shlex

import sip2
from gateway.demo import screen
from gateway.demo import systems as books
from gateway.demo.callers import Callers, Json, Loan, scsb_body
from gateway.demo.systems import PATRON, PLACEHOLDERS, PROXY, SECOND_PATRON, Book

_OUR_DESK = "elmcd:Elmwood Main Desk:ELMWOOD"
_STOPS = {"river": "riv:Riverside:RIVERSIDE:14", "hills": "hil:Hillcrest:HILLCREST:6"}


async def show(gateway: Callers) -> None:
    screen.heading("sip2-gateway")
    screen.say(
        "This is the real daemon, on a scratch SQLite store. Around it, over TCP, are sandboxes:"
        " three library systems (PUL speaks SIP2, CUL is a Voyager, NYPL a Sierra) and an"
        " INN-Reach central. Each ✓ is checked against a sandbox's own records."
    )
    for number, (title, chapter) in enumerate(_CHAPTERS, 1):
        screen.heading(f"{number}. {title}")
        await chapter(gateway)
    gateway.shown = False
    await _stock_the_console(gateway)
    screen.say("Every step of the tour held.")


async def _scsb(gateway: Callers) -> None:
    book, pul = books.MIDDLEMARCH, gateway.systems.pul
    screen.say(f"SCSB asks for {book.title}. The gateway logs in to PUL and sends a Hold (15).")
    await gateway.scsb("holdItem", book)
    gateway.check(f"PUL holds it for patron {PATRON}", _holders(gateway, book), [PATRON])

    screen.say("SCSB asks again. A second 15 would place a second hold, so the store answers.")
    sent = await gateway.scsb("holdItem", book)
    claim = "Nothing reached PUL, which still has one hold"
    gateway.check(claim, (sent, _holders(gateway, book)), ([], [PATRON]))

    screen.say(f"The patron cancels, and brings back {books.WALDEN.title}.")
    await gateway.scsb("cancelHoldItem", book)
    gateway.check("The hold is gone", _holders(gateway, book), [])
    pul.checkout(PATRON, books.WALDEN.barcode)
    await gateway.scsb("checkinItem", books.WALDEN)
    gateway.check("The loan has ended", _borrower(gateway, books.WALDEN.barcode), None)


async def _other_protocols(gateway: Callers) -> None:
    screen.say(
        "An INN-Reach central speaks D2IR. It gets its answer once the request is stored, even"
        " with the ILS down. A job then places the hold."
    )
    await gateway.central("localhold", _local("510001", books.FLATLAND, PATRON))
    gateway.check(f"PUL holds {books.FLATLAND.title}", _holders(gateway, books.FLATLAND), [PATRON])

    book = books.PERSUASION
    screen.say(
        "A catalogue written for Voyager's web services keeps working in front of PUL. The gateway"
        " asks about the item (17) and the patron (63) first."
    )
    await gateway.vxws_hold(book)
    gateway.check(f"PUL holds {book.title}", _holders(gateway, book), [PATRON])


async def _other_systems(gateway: Callers) -> None:
    for ils, book, story in (
        ("CUL", books.LEAVES, "Voyager takes holds over vxws, by record ids that SIP2 supplies."),
        ("NYPL", books.MIRTH, "Sierra takes them over its REST API. SCSB's call is the same."),
    ):
        screen.say(story)
        await gateway.scsb("holdItem", book, ils)
        gateway.check(f"{ils} holds {book.title}", _holders(gateway, book, ils), [PATRON])


async def _lending(gateway: Callers) -> None:
    book = books.BEAGLE
    loan = _lent("510002", book, "river")
    screen.say(f"A reader at Riverside wants our copy of {book.title}.")
    await gateway.central("itemhold", loan)
    gateway.check("PUL holds it for the consortium's card", _holders(gateway, book), [PROXY])

    screen.say("Staff pull it from the shelf and scan it.")
    await gateway.scan(loan)
    found = _borrower(gateway, book.barcode), _told(gateway, loan)
    gateway.check("It is on loan, and the central knows", found, (PROXY, ["itemshipped"]))

    screen.say("Riverside receives it, and in time sends it home. Staff scan it again.")
    await gateway.central("itemreceived", loan, centralPatronType=200)
    await gateway.central("intransit", loan)
    await gateway.scan(loan)
    found = _borrower(gateway, book.barcode), _told(gateway, loan)[1:]
    gateway.check("The loan has ended, and the central knows", found, (None, ["finalcheckin"]))


async def _borrowing(gateway: Callers) -> None:
    book, placeholder, pul = books.MOONSTONE, PLACEHOLDERS[0], gateway.systems.pul
    loan = _borrowed("510003", book, "river", PATRON)
    screen.say(
        f"Our patron wants {book.title} from Riverside. SIP2 cannot create a record for it, so a"
        " placeholder item stands in."
    )
    await gateway.central("patronhold", loan)
    found = [hold.patron for hold in pul.holds_of(item=placeholder)]
    gateway.check(f"PUL holds {placeholder} for the patron", found, [PATRON])

    screen.say(
        f"Riverside ships it, and a 17 makes sure that its barcode, {book.barcode}, is not also one"
        " of PUL's. Staff scan it when it arrives."
    )
    await gateway.central("itemshipped", loan, itemBarcode=book.barcode)
    await gateway.scan(loan)
    shelf = [hold.item for hold in pul.ready_holds_of(PATRON)], _told(gateway, loan)
    claim = "It is on the hold shelf, and the central knows"
    gateway.check(claim, shelf, ([placeholder], ["itemreceived"]))

    screen.say("The patron borrows it at a kiosk. The gateway swaps barcode and title on the way.")
    checkout = sip2.Checkout(institution_id="PUL", patron_id=PATRON, item_id=book.barcode)
    reply = await gateway.kiosk(checkout, loan)
    claim = f"PUL lent {placeholder}, and the kiosk's receipt says {book.title}"
    gateway.check(claim, (_borrower(gateway, placeholder), reply.get("AJ")), (PATRON, book.title))

    screen.say("Weeks later it comes back through the kiosk. No member of staff does anything.")
    checkin = sip2.Checkin(institution_id="PUL", current_location="MAIN", item_id=book.barcode)
    reply = await gateway.kiosk(checkin, loan)
    gateway.check(
        "The return reached the central, and the kiosk was told to set the book aside (CV03)",
        (_borrower(gateway, placeholder), _told(gateway, loan)[1:], reply.get("CV")),
        (None, ["intransit"], "03"),
    )

    screen.say("Riverside has its book again.")
    closed = await gateway.central("finalcheckin", loan)
    left = closed["state"], list(pul.holds_of(item=placeholder)), _borrower(gateway, placeholder)
    claim = f"The transaction is closed, with no hold or loan left on {placeholder}"
    gateway.check(claim, left, ("FINAL_CHECKIN", [], None))


_CHAPTERS = (
    ("A call from SCSB becomes a SIP2 hold", _scsb),
    ("Holds through D2IR and vxws", _other_protocols),
    ("Holds at a Voyager and a Sierra", _other_systems),
    ("Lending a book", _lending),
    ("Borrowing a book, with a kiosk return", _borrowing),
)


async def _stock_the_console(gateway: Callers) -> None:
    pul = gateway.systems.pul
    for loan in (_lent("510004", books.SOULS, "river"), _lent("510005", books.ANTONIA, "hills")):
        await gateway.central("itemhold", loan)
        gateway.check("A book waits to be pulled", _holders(gateway, loan.book), [PROXY])

    away = _lent("510006", books.CANDLE, "hills")
    await gateway.central("itemhold", away)
    await gateway.scan(away)
    await gateway.central("itemreceived", away, centralPatronType=200)
    await gateway.central("intransit", away)
    gateway.check("A book is on its way home", _borrower(gateway, away.book.barcode), PROXY)

    shelved = _borrowed("510007", books.GITANJALI, "hills", SECOND_PATRON)
    for loan in (shelved, _borrowed("510008", books.RAIN, "river", PATRON)):
        await gateway.central("patronhold", loan)
        await gateway.central("itemshipped", loan, itemBarcode=loan.book.barcode)
    await gateway.scan(shelved)
    gateway.check("A book is on the hold shelf", len(pul.ready_holds_of(SECOND_PATRON)), 1)

    stuck = _lent("510009", books.FRANKENSTEIN, "river")
    await gateway.central("itemhold", stuck)
    pul.patrons[PROXY].blocked = True
    refused = await gateway.scan(stuck)
    pul.patrons[PROXY].blocked = False  # so that a visitor's retry succeeds
    gateway.check("A refused checkout asks for attention", bool(refused["attention"]), True)


def invite(gateway: Callers) -> None:
    kiosks, user, password = gateway.kiosk_login
    screen.heading("Your turn")
    screen.line()
    screen.fact("Console", f"{gateway.url}/staff/")
    screen.fact("Sign in", f"name desk, secret {gateway.config.staff.tokens['desk']}")
    screen.fact("Kiosks", f"SIP2 on {kiosks}, login {user}, password {password}")
    screen.fact("API", f"{gateway.url}/openapi.json")
    screen.say("Type these barcodes at the console's desk:")
    screen.line()
    for book, story in (
        (books.SOULS, "is wanted by Riverside"),
        (books.RAIN, "has just arrived for one of our patrons"),
        (books.CANDLE, "has come home from Hillcrest"),
    ):
        screen.fact(book.barcode, f"{book.title} {story}")
    screen.say(
        f"{books.FRANKENSTEIN.title} needs attention: PUL refused to lend it on a blocked card."
        " The block is lifted now, so retry it. Or place a hold of your own:"
    )
    screen.line()
    headers = "-H", f"api_key: {gateway.api_key}", "-H", "Content-Type: application/json"
    body = json.dumps(scsb_body(books.KIDNAPPED), separators=(",", ":"))
    screen.line(shlex.join(["curl", f"{gateway.url}/requestItem/holdItem", *headers, "-d", body]))


def _local(tracking_id: str, book: Book, patron: str) -> Loan:
    return Loan(tracking_id, book, _fields(book, patron, "elmw1", "elmw1"))


def _lent(tracking_id: str, book: Book, to: str) -> Loan:
    visitor = {"pickupLocation": _STOPS[to], "patronName": "Sample, Alex", "centralPatronType": 200}
    return Loan(tracking_id, book, _fields(book, "far1", to, "elmw1") | visitor)


def _borrowed(tracking_id: str, book: Book, lender: str, patron: str) -> Loan:
    theirs = {"itemId": f"i{tracking_id}"}
    return Loan(tracking_id, book, _fields(book, patron, "elmw1", lender) | theirs)


def _fields(book: Book, patron: str, patron_agency: str, item_agency: str) -> Json:
    return {
        "patronId": patron,
        "patronAgencyCode": patron_agency,
        "itemId": book.barcode,
        "itemAgencyCode": item_agency,
        "pickupLocation": _OUR_DESK,
        "centralItemType": 1,
        "title": book.title,
        "author": book.author,
        "callNumber": book.call_number,
    }


def _holders(gateway: Callers, book: Book, ils: str = "PUL") -> list[str]:
    return [hold.patron for hold in gateway.systems.libraries[ils].holds_of(item=book.barcode)]


def _borrower(gateway: Callers, barcode: str) -> str | None:
    loan = gateway.systems.pul.loans.get(barcode)
    return loan.patron if loan else None


def _told(gateway: Callers, loan: Loan) -> list[str]:
    return gateway.systems.central.names(loan.tracking_id)
