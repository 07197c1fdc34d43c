"""What the readers of each format hand on."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Self

MAX_LENGTH = 255
HEADER_WITHIN = 100  # rows

Rows = Iterator[tuple[int, list[str]]]  # each with its number, as a spreadsheet shows it


class BadFile(Exception):
    """The text says what is wrong, where, and how to mend it."""


class Flawed(str):
    """A cell that cannot be trusted as an identifier. That matters only if its column is used."""

    why: str

    def __new__(cls, text: str, why: str) -> Self:
        cell = super().__new__(cls, text)
        cell.why = why
        return cell


def find_columns(cells: list[str], kind: str) -> dict[str, int] | None:
    """Where each column is, if this row is the header. "Item ID" will do for an item's "id"."""
    names = [re.sub("[^a-z0-9]", "", cell.lower()) for cell in cells]
    spellings = {"id": ("id", f"{kind}id"), "barcode": ("barcode", f"{kind}barcode")}
    if kind == "item":
        spellings["bib_id"] = ("bibid", "itembibid")
    found = {
        column: [n for n, name in enumerate(names) if name in accepted]
        for column, accepted in spellings.items()
    }
    if not (found["id"] and found["barcode"]):
        return None
    for column, places in found.items():
        if len(places) > 1:
            numbers = " and ".join(str(place + 1) for place in places)
            raise BadFile(f'columns {numbers} could each be "{column}"; rename or delete one')
    return {column: places[0] for column, places in found.items() if places}


def no_header() -> BadFile:
    return BadFile(
        f'none of the first {HEADER_WITHIN} rows is a header with the columns "id" and "barcode"'
    )
