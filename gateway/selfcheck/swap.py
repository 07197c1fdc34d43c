"""A borrowed book is scanned by its lender's barcode, which the ILS knows as a placeholder."""

from __future__ import annotations

from collections.abc import Iterable

import sip2
from gateway.circulation.vocabulary import PATRON
from storage.labels import plain, same
from storage.records import Transaction

LISTS = ("AS", "AT", "AU", "AV", "BU", "CD", "BM", "BN")


def borrowed(live: Iterable[Transaction], barcode: str) -> list[Transaction]:
    """Those whose lender's barcode this is."""
    theirs = [txn for txn in live if txn.type == PATRON and same(txn.barcode, barcode)]
    return [txn for txn in theirs if not same(txn.borrowing.placeholder, barcode)]


def is_for(txn: Transaction, cards: Iterable[str]) -> bool:
    """Placeholders are used again, so in another reader's fines one stands for another book."""
    return any(same(txn.patron, card) for card in cards)


def listed(reply: sip2.Response) -> set[str]:
    return {_barcode(value) for code, value in reply.fields if code in LISTS} - {""}


def restore_item(reply: sip2.Response, txn: Transaction, scanned: str) -> sip2.Response:
    placeholder = str(txn.borrowing.placeholder)
    reply = reply.map_values(("AB",), lambda _: scanned)
    reply = reply.map_values(("AF", "AG"), lambda text: text.replace(placeholder, scanned))
    return reply.map_values(("AJ",), lambda title: txn.title or title)


def restore_lists(reply: sip2.Response, live: Iterable[Transaction]) -> sip2.Response:
    """A barcode that clashes stays a placeholder, or renewing it would touch the local book."""
    lenders = {
        plain(txn.borrowing.placeholder): txn.barcode
        for txn in live
        if txn.borrowing.placeholder
        and txn.barcode
        and txn.barcode.isprintable()
        and not txn.borrowing.clash
    }

    def restore(entry: str) -> str:
        barcode = _barcode(entry)
        return entry.replace(barcode, lenders.get(plain(barcode), barcode), 1)

    return reply.map_values(LISTS, restore) if lenders else reply


def _barcode(entry: str) -> str:
    """An entry may go on with a reason or an amount."""
    return entry.strip().partition(" ")[0].rstrip(":;,")
