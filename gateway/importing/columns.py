"""Which columns of a file hold the id, the barcode and the bib id."""

from __future__ import annotations

from collections.abc import Mapping

from attrs import Factory, frozen

from gateway.importing.cells import BadFile

HEADER_WITHIN = 100  # rows

# Headings without case or punctuation. Ours come first, and win over those of the ILSs.
_HEADINGS: dict[str, dict[str, tuple[tuple[str, ...], ...]]] = {
    "item": {
        "id": (
            ("id", "itemid"),
            ("recorditem", "itemnumber", "physicalitemid", "itemrecordid", "copyid"),
        ),
        "barcode": (("barcode", "itembarcode"), ("ibarcode",)),
        "bib_id": (
            ("bibid", "itembibid"),
            ("recordbiblio", "recordbibliographic", "recordbib", "biblionumber", "mmsid"),
            ("bibliographicrecordid",),
        ),
    },
    "patron": {
        "id": (("id", "patronid"), ("recordpatron", "borrowernumber")),
        "barcode": (("barcode", "patronbarcode"), ("pbarcode", "cardnumber")),
    },
}
OPTIONS = {"id": "--id-column", "barcode": "--barcode-column", "bib_id": "--bib-column"}


@frozen
class Columns:
    kind: str  # "item" or "patron"
    named: Mapping[str, str] = Factory(dict)  # the headings that the options gave

    def find(self, cells: list[str]) -> dict[str, int] | None:
        """Where each column is, if this row is the header."""
        headings = [_bare(cell) for cell in cells]
        found = {column: self._places(column, headings) for column in _HEADINGS[self.kind]}
        if not all(found[column] for column in ("id", "barcode", *self.named)):
            return None
        for column, places in found.items():
            if len(places) > 1:
                numbers = " and ".join(str(place + 1) for place in places)
                raise BadFile(
                    f'columns {numbers} could each be "{column}";'
                    f" rename or delete one, or choose with {OPTIONS[column]}"
                )
        return {column: places[0] for column, places in found.items() if places}

    def no_header(self) -> BadFile:
        wanted = {"id": "id", "barcode": "barcode", **self.named}.values()
        return BadFile(
            f"none of the first {HEADER_WITHIN} rows is a header with the columns "
            + " and ".join(f'"{heading}"' for heading in wanted)
            + f". Give the file's own headings with {OPTIONS['id']} and {OPTIONS['barcode']}"
        )

    def _places(self, column: str, headings: list[str]) -> list[int]:
        given = self.named.get(column)
        for accepted in ((_bare(given),),) if given else _HEADINGS[self.kind][column]:
            if places := [n for n, heading in enumerate(headings) if heading in accepted]:
                return places
        return []


def _bare(heading: str) -> str:
    """A heading that has no letter or digit, such as "#", stays as it is."""
    return "".join(filter(str.isalnum, heading.casefold())) or heading.strip()
