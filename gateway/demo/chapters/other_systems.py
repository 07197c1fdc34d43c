"""The chapter on the library systems that take holds over HTTP."""

from gateway.demo import books
from gateway.demo.books import PATRON
from gateway.demo.callers import Callers
from gateway.sandbox import DropAfter, once

_HOLDS = (
    ("CUL", books.LEAVES, "Voyager", "Voyager takes holds over vxws, by ids that SIP2 supplies."),
    ("NYPL", books.MIRTH, "Sierra", "Sierra takes them over REST. SCSB's call is the same."),
    ("FOLIO", books.PIONEERS, "FOLIO", "FOLIO wants the ids of the patron, the copy and the desk."),
    ("ALMA", books.ORIGIN, "Alma", "Alma's request carries a marker, by which we know it again."),
)


async def tell(gateway: Callers) -> None:
    holders = gateway.systems.holders
    for ils, book, product, story in _HOLDS:
        gateway.explain(story)
        await gateway.scsb("holdItem", book, ils)
        gateway.check(f"The {product} holds {book.title}", holders(book.barcode, ils), [PATRON])

    book = books.FIRS
    gateway.explain(
        "FOLIO places a request, but the reply is lost. The gateway chose the request's id"
        " beforehand, so it asks for that id instead of sending the request again."
        " SCSB's repeat then gets its yes."
    )
    gateway.systems.faults["FOLIO"] = once(DropAfter(), lambda request: request.method == "POST")
    await gateway.scsb("holdItem", book, "FOLIO", failure="Outcome unknown")
    await gateway.scsb_settled(book)
    sent = await gateway.scsb("holdItem", book, "FOLIO")
    claim = "FOLIO's reply is lost. The request's id shows that it was placed"
    gateway.check(claim, (sent, holders(book.barcode, "FOLIO")), ([], [PATRON]))

    book = books.OPTICKS
    gateway.explain("The library's own catalogue has already placed this hold in Alma.")
    gateway.systems.libraries["ALMA"].place_hold(PATRON, book.barcode, "main")
    sent = await gateway.scsb("holdItem", book, "ALMA")
    found = {line.split()[0] for line in sent}, holders(book.barcode, "ALMA")
    gateway.check("Alma already has this hold, so none is sent", found, ({"GET"}, [PATRON]))
