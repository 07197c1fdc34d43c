"""The first chapter: hold, cancel and checkin, from SCSB's call to SIP2's frames."""

from gateway.demo import books
from gateway.demo.books import PATRON
from gateway.demo.callers import Callers


async def tell(gateway: Callers) -> None:
    book, pul = books.MIDDLEMARCH, gateway.systems.pul
    gateway.explain(
        f"SCSB asks for {book.title}. The gateway logs in to PUL and sends a Hold (15)."
    )
    await gateway.scsb("holdItem", book)
    gateway.check(
        f"PUL holds it for patron {PATRON}", gateway.systems.holders(book.barcode), [PATRON]
    )

    gateway.explain("SCSB asks again. A second 15 would place a second hold, so the store answers.")
    sent = await gateway.scsb("holdItem", book)
    claim = "Nothing reached PUL, which still has one hold"
    gateway.check(claim, (sent, gateway.systems.holders(book.barcode)), ([], [PATRON]))

    gateway.explain(f"The patron cancels, and brings back {books.WALDEN.title}.")
    await gateway.scsb("cancelHoldItem", book)
    gateway.check("The hold is gone", gateway.systems.holders(book.barcode), [])
    pul.checkout(PATRON, books.WALDEN.barcode)
    await gateway.scsb("checkinItem", books.WALDEN)
    gateway.check("The loan has ended", gateway.systems.borrower(books.WALDEN.barcode), None)
