"""The chapter on holds that come from an INN-Reach central and from a Voyager catalogue."""

from gateway.demo import books, loans
from gateway.demo.books import PATRON
from gateway.demo.callers import Callers


async def tell(gateway: Callers) -> None:
    book, holders = books.FLATLAND, gateway.systems.holders
    gateway.explain(
        "An INN-Reach central speaks D2IR. It gets its answer once the request is stored, even"
        " with the ILS down. A job then places the hold."
    )
    await gateway.central("localhold", loans.local("510001", book, PATRON))
    claim = f"An INN-Reach central asks for {book.title}, and PUL holds it"
    gateway.check(claim, holders(book.barcode), [PATRON])

    book = books.PERSUASION
    gateway.explain(
        "A catalogue written for Voyager's web services keeps working in front of PUL. The gateway"
        " asks about the item (17) and the patron (63) first."
    )
    await gateway.vxws_hold(book)
    claim = f"A catalogue written for Voyager asks for {book.title}, and PUL holds it"
    gateway.check(claim, holders(book.barcode), [PATRON])
