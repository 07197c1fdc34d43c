"""Labels: the barcode on a book, and the number on a reader's card."""

from __future__ import annotations


def plain(label: str) -> str:
    """The form in which labels are compared. People and systems differ on blanks and case."""
    return "".join(label.split()).casefold()


def same(one: str | None, other: str | None) -> bool:
    """A missing label is like no other."""
    return bool(one and other) and (one == other or plain(str(one)) == plain(str(other)))
