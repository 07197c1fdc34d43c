"""The chapter on lending one of our books to another library."""

from gateway.demo import books, loans
from gateway.demo.books import PROXY
from gateway.demo.callers import Callers


async def tell(gateway: Callers) -> None:
    book, systems = books.BEAGLE, gateway.systems
    loan = loans.lent("510002", book, "river")
    gateway.explain(f"A reader at Riverside wants our copy of {book.title}.")
    await gateway.central("itemhold", loan)
    claim = "Riverside wants our book, and PUL holds it for the consortium's card"
    gateway.check(claim, systems.holders(book.barcode), [PROXY])

    gateway.explain("Staff pull it from the shelf and scan it.")
    await gateway.scan(loan)
    found = systems.borrower(book.barcode), gateway.told(loan)
    claim = "Staff ship it. It is on loan, and the central knows"
    gateway.check(claim, found, (PROXY, ["itemshipped"]))

    gateway.explain("Riverside receives it, and in time sends it home.")
    await gateway.central("itemreceived", loan, centralPatronType=200)
    await gateway.central("intransit", loan)
    claim = "Riverside sends it home. It stays on loan until it is here"
    gateway.check(claim, systems.borrower(book.barcode), PROXY)

    gateway.explain("Staff scan it again.")
    await gateway.scan(loan)
    found = systems.borrower(book.barcode), gateway.told(loan)[1:]
    claim = "It is back. The loan has ended, and the central knows"
    gateway.check(claim, found, (None, ["finalcheckin"]))
