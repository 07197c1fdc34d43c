"""What a visitor finds after the tour: work waiting in the console, and the ways in."""

import json
import shlex

from gateway.demo import books, loans, screen
from gateway.demo.books import PATRON, PROXY, SECOND_PATRON
from gateway.demo.callers import Callers, scsb_body


async def stock_the_console(gateway: Callers) -> None:
    pul = gateway.systems.pul
    for loan in (
        loans.lent("510004", books.SOULS, "river"),
        loans.lent("510005", books.ANTONIA, "hills"),
    ):
        await gateway.central("itemhold", loan)
        gateway.check(
            "A book waits to be pulled", gateway.systems.holders(loan.book.barcode), [PROXY]
        )

    away = loans.lent("510006", books.CANDLE, "hills")
    await gateway.central("itemhold", away)
    await gateway.scan(away)
    await gateway.central("itemreceived", away, centralPatronType=200)
    await gateway.central("intransit", away)
    gateway.check("A book is on its way home", gateway.systems.borrower(away.book.barcode), PROXY)

    shelved = loans.borrowed("510007", books.GITANJALI, "hills", SECOND_PATRON)
    for loan in (shelved, loans.borrowed("510008", books.RAIN, "river", PATRON)):
        await gateway.central("patronhold", loan)
        await gateway.central("itemshipped", loan, itemBarcode=loan.book.barcode)
    await gateway.scan(shelved)
    gateway.check("A book is on the hold shelf", len(pul.ready_holds_of(SECOND_PATRON)), 1)

    stuck = loans.lent("510009", books.FRANKENSTEIN, "river")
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
