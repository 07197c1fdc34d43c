"""Rows of an Excel workbook, streamed.

openpyxl's read-only mode keeps every shared string and a trace of every row in memory, which
a million rows do not allow. So the two large parts are read here, with expat.
"""

from __future__ import annotations

import posixpath
import re
import tempfile
import zlib
from array import array
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import cache, lru_cache
from itertools import islice
from typing import IO
from xml.etree.ElementTree import Element, ParseError
from xml.parsers import expat
from zipfile import BadZipFile, ZipFile

from defusedxml.ElementTree import fromstring
from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.utils.cell import column_index_from_string

from gateway.importing.cells import MAX_LENGTH, BadFile, Flawed, Rows
from gateway.importing.columns import HEADER_WITHIN, Columns

_MAX_SMALL_PART = 8 << 20
_BLOCK = 64  # shared strings that are stored and fetched together
_AS_TEXT = "Export it again with the column formatted as text"
_DAMAGE = (
    *(BadZipFile, zlib.error, EOFError, RuntimeError),
    *(expat.ExpatError, ParseError, LookupError, ValueError, ArithmeticError),
)


def read_xlsx(file: IO[bytes], columns: Columns) -> Rows:
    """The header, then the rows below it, from the one visible sheet that has a header."""
    try:
        with ZipFile(file) as archive, tempfile.TemporaryFile() as scratch:
            book = _Workbook(archive, scratch)
            tables = {
                name: rows
                for name, part in book.sheets.items()
                if (rows := _from_header(book.rows(part), columns))
            }
            if len(tables) > 1:
                names = " and ".join(map(repr, tables))
                raise BadFile(f"the sheets {names} each have a table; save each in its own file")
            if not tables:
                raise columns.no_header()
            ((header, rest),) = tables.values()
            yield header
            yield from rest
    except _DAMAGE:
        raise BadFile("it is damaged, or is no .xlsx workbook; save it as .xlsx or CSV") from None


def _from_header(rows: Rows, columns: Columns) -> tuple[tuple[int, list[str]], Rows] | None:
    header = next((row for row in islice(rows, HEADER_WITHIN) if columns.find(row[1])), None)
    return (header, rows) if header else None


class _Workbook:
    def __init__(self, archive: ZipFile, scratch: IO[bytes]) -> None:
        self._archive = archive
        main = self._links("")["officeDocument"]
        links = self._links(main)
        self.sheets = {
            sheet.attrib["name"]: links[link]
            for sheet in self._tree(main).iterfind("{*}sheets/{*}sheet")
            for name, link in sheet.items()
            if name.endswith("}id") and sheet.get("state", "visible") == "visible"
        }
        self._formats = self._number_formats(links["styles"]) if "styles" in links else []
        self._strings = _Strings(scratch)
        if part := links.get("sharedStrings"):
            self._strings.fill(text for _, _, text in self._stream(part, "si"))

    def rows(self, part: str) -> Rows:
        number = 0
        cells: list[str] = []
        for tag, attributes, text in self._stream(part, "c", "row"):
            if tag == "row":
                yield (number := max(int(attributes.get("r", 0)), number + 1)), cells
                cells = []
                continue
            if place := attributes.get("r"):
                column = column_index_from_string(place.rstrip("0123456789"))
                cells += [""] * (column - 1 - len(cells))
            cells.append(self._cell(attributes, text) if text else "")

    def _cell(self, attributes: dict[str, str], text: str) -> str:
        match attributes.get("t", "n"):
            case "s":
                return self._strings[int(text)]
            case "n":
                style = int(attributes.get("s", 0))
                return _number(text, self._formats[style] if self._formats else "General")
            case "str" | "inlineStr":
                return text
            case _:
                return Flawed(text, "is a date, a truth value or a formula's error")

    def _stream(self, part: str, *wanted: str) -> Iterator[tuple[str, dict[str, str], str]]:
        """Each wanted element as it ends: its tag, its attributes and the value within it."""
        ended: list[tuple[str, dict[str, str], str]] = []
        opened: dict[str, dict[str, str]] = {}
        value, in_value, phonetic = "", False, False
        local: Callable[[str], str] = lru_cache(256)(lambda name: name.rpartition(":")[2])

        def start(name: str, attributes: dict[str, str]) -> None:
            nonlocal value, in_value, phonetic
            if (tag := local(name)) in wanted:
                opened[tag], value = attributes, ""
            phonetic = phonetic or tag == "rPh"
            in_value = tag in ("v", "t") and not phonetic

        def data(text: str) -> None:
            nonlocal value
            if in_value:
                value = (value + text)[: 2 * MAX_LENGTH]

        def end(name: str) -> None:
            nonlocal in_value, phonetic
            if (tag := local(name)) in wanted:
                ended.append((tag, opened[tag], _unescape(value) if "_x" in value else value))
            in_value, phonetic = False, phonetic and tag != "rPh"

        def doctype(*_: object) -> None:
            raise ValueError("a workbook has no DTD")

        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = data, doctype
        with self._archive.open(part) as source:
            while block := source.read(1 << 16):
                parser.Parse(block)
                yield from ended
                ended.clear()
            parser.Parse(b"", True)
            yield from ended

    def _tree(self, part: str) -> Element:
        if self._archive.getinfo(part).file_size > _MAX_SMALL_PART:
            raise BadFile("the workbook has too many sheets or styles; save it as CSV")
        return fromstring(self._archive.read(part))

    def _links(self, part: str) -> dict[str, str]:
        """The parts that this one refers to, by each link's id and by its type."""
        folder, name = posixpath.split(part)
        links = {}
        for link in self._tree(posixpath.join(folder, "_rels", f"{name}.rels")):
            target = posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
            links[link.attrib["Id"]] = links[posixpath.basename(link.attrib["Type"])] = target
        return links

    def _number_formats(self, part: str) -> list[str]:
        styles = self._tree(part)
        codes = dict(BUILTIN_FORMATS) | {
            int(each.attrib["numFmtId"]): each.attrib["formatCode"]
            for each in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        used = styles.iterfind("{*}cellXfs/{*}xf")
        return [codes.get(int(style.get("numFmtId", 0)), "General") for style in used]


class _Strings:
    """A workbook's shared strings, on disk. Cells name them mostly in order."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self._offsets = array("Q", [0])
        self._block = lru_cache(256)(self._read_block)

    def fill(self, strings: Iterator[str]) -> None:
        while block := list(islice(strings, _BLOCK)):
            size = self._scratch.write("\0".join(block).encode())  # XML cannot hold a NUL
            self._offsets.append(self._offsets[-1] + size)

    def __getitem__(self, number: int) -> str:
        return self._block(number // _BLOCK)[number % _BLOCK]

    def _read_block(self, number: int) -> list[str]:
        start = self._scratch.seek(self._offsets[number])
        return self._scratch.read(self._offsets[number + 1] - start).decode().split("\0")


def _unescape(text: str) -> str:
    """Excel writes a control character as _x000D_."""
    return re.sub("_x(?!0000)(00[0-9A-F]{2})_", lambda found: chr(int(found[1], 16)), text)


def _number(text: str, format: str) -> str:
    """The digits that the cell stands for, if they are certain."""
    width = _padding(format)
    if width is None:
        return Flawed(text, f"is a number shown as a date or in a pattern. {_AS_TEXT}")
    value = Decimal(text)
    if value >= 10**15:
        return Flawed(text, f"is a number, of which a spreadsheet keeps 15 digits. {_AS_TEXT}")
    if value < 0 or value != int(value):
        return Flawed(text, f"is a negative number or a fraction. {_AS_TEXT}")
    digits = str(int(value))
    # Excel shows a number of 12 digits or more as 3.21012E+13, and saves just that in a CSV.
    if len(digits) >= 12 and len(digits.rstrip("0")) <= 6:
        return Flawed(digits, f"looks like a number that was rounded to {value:.2E}. {_AS_TEXT}")
    return digits.zfill(width)


@cache
def _padding(format: str) -> int | None:
    """How many digits a format pads to. None if it shows what may be part of the identifier."""
    positive = re.sub(r"\[[^]]*]|[_*].", "", format.partition(";")[0]).strip()
    if positive.lower() in ("general", "@", ""):
        return 0
    plain = re.fullmatch(r"[#,]*(0*)(\.[0#]*)?(E\+0+)?", positive)
    return len(plain[1]) if plain else None
