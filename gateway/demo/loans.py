"""The demo's INN-Reach transactions, as the central describes them."""

from typing import Any, NamedTuple

from gateway.demo.books import Book

Json = dict[str, Any]

_OUR_DESK = "elmcd:Elmwood Main Desk:ELMWOOD"
_STOPS = {
    "river": "riv:Riverside:RIVERSIDE:14",
    "hills": "hil:Hillcrest:HILLCREST:6",
    "marsh": "mar:Marshfield:MARSHFIELD:9",
    "coast": "coa:North Coast:COAST:21",
}


class Loan(NamedTuple):
    """`fields` are those that the central repeats in each call."""

    tracking_id: str
    book: Book
    fields: Json


def local(tracking_id: str, book: Book, patron: str) -> Loan:
    return Loan(tracking_id, book, _fields(book, patron, "elmw1", "elmw1"))


def lent(tracking_id: str, book: Book, to: str) -> Loan:
    visitor = {"pickupLocation": _STOPS[to], "patronName": "Sample, Alex", "centralPatronType": 200}
    return Loan(tracking_id, book, _fields(book, "far1", to, "elmw1") | visitor)


def borrowed(tracking_id: str, book: Book, lender: str, patron: str) -> Loan:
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
