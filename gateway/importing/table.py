"""From a file's rows to ids, with a word on each row that is wrong."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from operator import itemgetter

from attrs import Factory, define

from gateway.importing.cells import MAX_LENGTH, BadFile, Flawed, Rows
from gateway.importing.columns import Columns
from gateway.importing.text import read_text
from storage.ids.lookup import AND
from storage.ids.nameable import NAMEABLE
from storage.ids.sierra import record_id
from storage.ids.staging import Entry, Numbered

_SHOWN = 20
_is_plain = re.compile(f"[0-9A-Za-z]{{1,{MAX_LENGTH}}}").fullmatch
_BLANKS = " \t\r\n\x0c\x1a\xa0\u2007\u200b\u200e\u200f\u202f\u3000\ufeff"
_GUARDED = re.compile(r"""="(.*)"|'([^']*)'?""")  # how exports stop Excel from eating zeros
_BETWEEN = re.compile("[;,|~^]")
_SHORTEST_BARCODE = 8
_NOTHING = ("NULL", "(null)", r"\N")
_RULE = re.compile(r"[-=+|\s]*")
_MANGLED = re.compile(
    r"\d+([.,]\d+)?[Ee][+-]\d+|\d[.,]\d+[Ee]\d+|\d+(\.0{1,2}|,\d\d?)|\d{1,3}([.,]\d{3})+"
)
_FORMULA_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+)")


@define
class Remarks:
    """The first few remarks of one sort, and how many there were."""

    count: int = 0
    first: list[str] = Factory(list)

    def add(self, row: int, text: str) -> None:
        self.count += 1
        if self.count <= _SHOWN:
            self.first.append(f"row {row}: {text}")

    def lines(self, limit: int = _SHOWN) -> list[str]:
        more = [f"and {self.count - limit:,} more"] if self.count > limit else []
        return [f"  {line}" for line in self.first[:limit] + more]


class Table:
    def __init__(self, columns: Columns, skip_incomplete: bool) -> None:
        self.mistakes = Remarks()
        self.skipped = Remarks()
        self.unnameable = Remarks()  # ids that no central could send
        self._columns = columns
        self._skip_incomplete = skip_incomplete

    def read(self, file: io.BufferedReader, encoding: str | None) -> Iterator[Numbered]:
        """Each good row's number, id, barcodes and bib ids (None if there is no such column)."""
        rows = _rows(file, self._columns, encoding)
        _, header = next(rows)
        places = self._columns.find(header) or {}
        titles = {name: _clean(header[place]) for name, place in places.items()}
        pick, last = itemgetter(*places.values()), max(places.values())
        suspect = {"", *_NOTHING, *titles.values()}
        for number, cells in rows:
            picked = pick(cells) if len(cells) > last else ("", "")
            texts = [cell.strip(_BLANKS) for cell in picked if type(cell) is str]
            # Nearly every row is letters and digits, and needs no closer look.
            if (
                len(texts) == len(places)
                and suspect.isdisjoint(texts)
                and _is_plain("".join(texts))
            ):
                id, barcode, bib_id = texts[0], texts[1], texts[2] if len(texts) > 2 else None
            else:
                values = {
                    name: _clean(cells[place]) if place < len(cells) else ""
                    for name, place in places.items()
                }
                # Reports repeat the header on each page, and underline it.
                if values == titles or _is_blank(cells):
                    continue
                if not (entry := self._entry(number, values)):
                    continue
                id, barcode, bib_id = entry
            if not NAMEABLE.fullmatch(id):
                self.unnameable.add(number, repr(id))
            yield number, id, barcode, bib_id

    def _entry(self, number: int, values: dict[str, str]) -> Entry | None:
        parts = {
            name: [value] if name == "id" or _flaw(name, value) else _several(value)
            for name, value in values.items()
        }
        flaws = (_flaw(name, part) for name in parts for part in parts[name])
        id, barcodes = values["id"], parts["barcode"]
        if flaw := next(filter(None, flaws), None):
            self.mistakes.add(number, flaw)
        elif id and barcodes:
            bib_ids = AND.join(map(record_id, parts["bib_id"])) if "bib_id" in parts else None
            return record_id(id), AND.join(barcodes), bib_ids
        elif self._skip_incomplete:
            self.skipped.add(number, f"there is no {'barcode' if id else 'id'}")
        else:
            hint = "(--skip-incomplete leaves such rows out)"
            self.mistakes.add(number, f"there is no {'barcode' if id else 'id'} {hint}")
        return None


def _several(cell: str) -> list[str]:
    """The values in one cell. Blanks part them only if each is too long to be a group of digits."""
    words = cell.split()
    apart = len(words) > 1 and min(map(len, words)) >= _SHORTEST_BARCODE
    parts = _BETWEEN.split(";".join(words) if apart else cell)
    if len(parts) > 1:
        parts = [_clean(part.strip(_BLANKS).strip('"')) for part in parts]
    return list(dict.fromkeys(filter(None, parts)))


def _rows(file: io.BufferedReader, columns: Columns, encoding: str | None) -> Rows:
    """By content, since exports are often misnamed."""
    start = file.peek(8)[:8]
    if start.startswith(b"PK\x03\x04"):
        from gateway.importing.xlsx import read_xlsx

        return read_xlsx(file, columns)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise BadFile("it is an old .xls workbook, or has a password; save it as .xlsx or CSV")
    if start.lower().startswith((b"<?xml", b"<html", b"<!doc", b"<table")):
        raise BadFile("it is HTML or XML; open it in a spreadsheet, and save it as .xlsx or CSV")
    if start.startswith(b"\x1f\x8b"):
        raise BadFile("it is compressed; unpack it with gunzip first")
    return read_text(file, columns, encoding)


def _is_blank(cells: list[str]) -> bool:
    return all(_RULE.fullmatch(cell.strip(_BLANKS)) for cell in cells)


def _clean(cell: str) -> str:
    if isinstance(cell, Flawed):
        return cell
    text = cell.strip(_BLANKS)
    if guarded := _GUARDED.fullmatch(text):
        return (guarded[1] or guarded[2] or "").strip(_BLANKS)
    return "" if text in _NOTHING else text


def _flaw(column: str, value: str) -> str | None:
    if isinstance(value, Flawed):
        why = value.why
    elif len(value) > MAX_LENGTH:
        why = f"has over {MAX_LENGTH} characters"
    elif re.search("[\uff01-\uff5e]", value):
        why = "has full-width characters, which no scanner sends. Type it again"
    elif value.isalnum():
        return None
    elif re.search("[\udc80-\udcff\ufffd]", value):
        why = "does not decode. Name the file's code page, as in --encoding cp1252"
    elif not value.isprintable():
        why = "holds a control character or an invisible one"
    elif _MANGLED.fullmatch(value):
        why = "was rewritten as a number by a spreadsheet. Export it again with the column as text"
    elif _FORMULA_ERROR.fullmatch(value):
        why = "is a spreadsheet's error value"
    else:
        return None
    return f"the {column} {value.strip(_BLANKS)[:40]!r} {why}"
