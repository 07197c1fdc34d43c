"""Rows of CSV, TSV and their kin."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice

from gateway.importing.cells import BadFile, Flawed, Rows
from gateway.importing.columns import HEADER_WITHIN, Columns

_SEPARATORS = ",\t;|^"
_MAX_LINE = 1 << 17
_REPEATED = re.compile(r'(?<=[^"])";"(?=[^"])')  # Sierra writes a repeated field as "a";"b"
_MARKS = (  # UTF-32's first, because one of them starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(file: io.BufferedReader, columns: Columns, encoding: str | None) -> Rows:
    """The header, then the rows below it."""
    lines = _lines(file, _encoding(file.peek(512)[:512], encoding))
    numbered = enumerate(lines, 1)
    number, header, separator = _find_header(numbered, columns)
    yield number, header
    for number, line in numbered:
        try:
            cells = _split(line, separator, lines) if '"' in line else line.split(separator)
        except csv.Error:
            raise BadFile(f"row {number} opens a quotation mark that is not closed") from None
        if len(cells) > len(header) and "".join(cells[len(header) :]).strip():
            why = f"may be in the wrong column: the row has more {separator!r} than the header"
            cells = [Flawed(cell, why) for cell in cells]
        yield number, cells


def _encoding(start: bytes, given: str | None) -> str:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    if given and codecs.lookup(given).name != "utf-16":
        return given
    if start.count(0) > len(start) // 8:
        return "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    return "utf-8"


def _lines(file: io.BufferedReader, encoding: str) -> Iterator[str]:
    # A byte that does not decode is kept as a surrogate. In a title it does no harm, and in an
    # id it is refused: so a legacy code page needs naming only where it would make a difference.
    with io.TextIOWrapper(file, encoding, errors="surrogateescape") as stream:
        try:
            while line := stream.readline(_MAX_LINE):
                if len(line) == _MAX_LINE:
                    raise BadFile(f"a line has over {_MAX_LINE:,} characters; this is no table")
                yield line
        except UnicodeError:
            raise BadFile(f"it is damaged, or is not {encoding} text; see --encoding") from None


def _find_header(
    numbered: Iterator[tuple[int, str]], columns: Columns
) -> tuple[int, list[str], str]:
    """The separator is the one that makes a header, so nothing is guessed from the data."""
    for number, line in islice(numbered, HEADER_WITHIN):
        for separator in _SEPARATORS:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            if columns.find(cells):
                return number, cells, separator
    raise columns.no_header()


def _split(line: str, separator: str, rest: Iterator[str]) -> list[str]:
    # Read leniently first, for exports that do not escape a title such as: "Sea" stories
    line = line.removesuffix("\n") + "\n"
    if separator != ";":
        line = _REPEATED.sub(";", line)
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    if not cells[-1].endswith("\n"):
        return cells
    # The cell goes on. Now be strict, or a stray quotation mark would swallow the rows below.
    lines = chain([line], rest)
    return next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
