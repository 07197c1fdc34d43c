"""The chapter on the library systems that take holds over HTTP."""

from gateway.demo import books
from gateway.demo.books import PATRON
from gateway.demo.callers import Callers

_HOLDS = (
    ("CUL", books.LEAVES, "Voyager", "Voyager takes holds over vxws, by ids that SIP2 supplies."),
    ("NYPL", books.MIRTH, "Sierra", "Sierra takes them over REST. SCSB's call is the same."),
    ("FOLIO", books.PIONEERS, "FOLIO", "FOLIO wants the ids of the patron, the copy and the desk."),
)


async def tell(gateway: Callers) -> None:
    holders = gateway.systems.holders
    for ils, book, product, story in _HOLDS:
        gateway.explain(story)
        await gateway.scsb("holdItem", book, ils)
        gateway.check(f"The {product} holds {book.title}", holders(book.barcode, ils), [PATRON])
