"""Reading an export's files into the staging area, record by record."""

from __future__ import annotations

import os
from collections.abc import Callable, Set
from pathlib import Path
from typing import Any

import orjson

from gateway.config.model import CentralSettings, Config
from gateway.innreach.catalogue.bibs import BibWriter, Unfit
from gateway.innreach.catalogue.guessing import better_settings
from gateway.innreach.catalogue.items import MAX_ID, ItemMapper, central_id
from gateway.innreach.catalogue.layouts import Copy, Layout
from gateway.innreach.catalogue.marc import files
from gateway.innreach.catalogue.marc.iso2709 import MAX_RECORD
from gateway.innreach.catalogue.marc.record import BadExport, Damaged, Record
from gateway.innreach.catalogue.summary import Summary
from storage.catalogue.schema import digest
from storage.catalogue.staging import Staging
from storage.labels import plain

_NEARLY_FULL = MAX_RECORD - 1000  # an exporter may have stopped for want of room for an item
_NOT_BIBS = dict.fromkeys(b"uvxy", "it is a holdings record") | dict.fromkeys(
    b"qwz", "it is not a bibliographic record"
)
_DELETED = ord("d")
_AT_ONCE = 500
_FOR_GUESSING = 200
_MAX_BARCODE = 255


class ExportReader:
    """`temporary` are the plain barcodes of temporary records that look like any other."""

    def __init__(
        self, config: Config, central: CentralSettings, staged: Staging, temporary: Set[str]
    ) -> None:
        assert central.catalogue
        self.summary = Summary()
        self._encoding = central.catalogue.encoding
        self._layout = Layout(central.catalogue.layout, central.catalogue.fields)
        self._writer = BibWriter(central.catalogue, self._layout.tags)
        self._mapper = ItemMapper(config, central, self._layout)
        self.shows_loans = self._mapper.shows_loans
        self._staged = staged
        self._temporary = temporary
        # The rows of StagedBib and StagedItem, as plain tuples because there are millions.
        self._bibs: list[tuple[Any, ...]] = []
        self._marc: list[tuple[int, bytes]] = []
        self._items: list[tuple[Any, ...]] = []
        self._exported_at = 0.0
        self._found_an_item = False

    def read(self, path: Path, exported_at: float | None, done: Callable[[int], None]) -> None:
        """`done` is told how many of the file's bytes have been read. Raises `BadExport`."""
        self._found_an_item = False
        without_items: list[Record] = []
        number = damaged = 0
        with path.open("rb") as file:
            self._exported_at = exported_at or os.fstat(file.fileno()).st_mtime
            for number, record in enumerate(files.read(file, self._encoding), 1):
                self.summary.records += 1
                if isinstance(record, Damaged):
                    damaged += 1
                    self.summary.skip("record", record.why, _where(path, number))
                elif self._take(record, path, number) and len(without_items) < _FOR_GUESSING:
                    without_items.append(record)
                if number % _AT_ONCE == 0:
                    self._flush()
                    done(file.tell() if file.seekable() else 0)
        self._flush()
        self.summary.damaged += damaged
        if damaged and damaged == number:
            raise BadExport("none of its records can be read")
        if without_items and not self._found_an_item:
            self._explain_the_lack_of_items(path, without_items)

    def _take(self, record: Record, path: Path, place: int) -> bool:
        """Returns whether it is a bib that should have had items, while none has been found."""
        summary, layout = self.summary, self._layout
        exported_id = layout.bib_id(record)
        bib_id = central_id(exported_id)
        if reason := _NOT_BIBS.get(record.leader[6]):
            summary.skip("record", reason, exported_id or _where(path, place))
            return False
        copies, number = layout.copies(record), summary.records
        summary.items += len(copies)
        deleted = record.leader[5] == _DELETED
        if not 0 < len(bib_id) <= MAX_ID:
            reason = f"its id is over {MAX_ID} characters" if bib_id else "it has no id"
            summary.skip("bib", reason, exported_id or _where(path, place))
            self._skip_all(copies, "its bib was skipped")
        elif deleted or layout.hidden(record).strip("0"):
            self._bibs.append((number, bib_id, exported_id, True, False, "", ""))
            self._skip_all(copies, "its bib is deleted or hidden")
            self._found_an_item |= any(copy.barcode for copy in copies)
        else:
            self._take_bib(record, number, bib_id, exported_id)
            for copy in copies:
                if reason := self._take_item(copy, number, bib_id):
                    summary.skip("item", reason, copy.barcode or copy.item_id or f"on {bib_id}")
        return not (self._found_an_item or deleted)

    def _take_bib(self, record: Record, number: int, bib_id: str, exported_id: str) -> None:
        if cut := _NEARLY_FULL <= record.size <= MAX_RECORD:
            reason = "so near 99,999 bytes that items may be missing, so none is withdrawn"
            self.summary.warn("bib", reason, bib_id)
        try:
            marc, shortened = self._writer.write(record)
        except Unfit as unfit:
            self._bibs.append((number, bib_id, exported_id, False, cut, str(unfit), ""))
            return
        if shortened:
            self.summary.warn("bib", "too long for ISO 2709, so fields were dropped or cut", bib_id)
        self._bibs.append((number, bib_id, exported_id, False, cut, "", digest(marc)))
        self._marc.append((number, marc))

    def _take_item(self, copy: Copy, number: int, bib_id: str) -> str:
        """Returns why it is left out, if it is."""
        barcode, mapper = copy.barcode, self._mapper
        if not barcode:
            return "it has no barcode"
        self._found_an_item = True
        if len(barcode) > _MAX_BARCODE or not barcode.isprintable():
            return "its barcode is too long, or not text"
        item_id = central_id(copy.item_id or barcode)
        if not 0 < len(item_id) <= MAX_ID:
            return f"its id is over {MAX_ID} characters" if item_id else "it has no usable id"
        codes = mapper.codes(
            copy.location, copy.shelf, copy.item_type, copy.status, copy.flags, copy.marks
        )
        info, excluded = None, codes.excluded
        if mapper.is_stand_in(label := plain(barcode)) or label in self._temporary:
            excluded = "it is a placeholder or a temporary record"
        if not excluded:
            for remark, code in codes.remarks:
                self.summary.warn("item", remark, code or "(none)")
            info = orjson.dumps(mapper.info(item_id, copy, codes, self._due(copy))).decode()
        self._items.append(
            (number, bib_id, item_id, barcode, info, not copy.item_id, self._exported_at)
        )
        return excluded

    def _due(self, copy: Copy) -> int | None:
        """0 is a loan whose end is not known."""
        try:
            return self._mapper.due(copy.due) if copy.due else None
        except ValueError:
            reason = "a due date that cannot be read, so it is On Loan without one"
            self.summary.warn("item", reason, copy.due)
            return 0

    def _skip_all(self, copies: list[Copy], reason: str) -> None:
        for copy in copies:
            self.summary.skip("item", reason, copy.barcode or copy.item_id)

    def _flush(self) -> None:
        self._staged.add(self._bibs, self._marc, self._items)
        self._bibs, self._marc, self._items = [], [], []

    def _explain_the_lack_of_items(self, path: Path, records: list[Record]) -> None:
        name = self._layout.name
        if better := better_settings(records, self._layout):
            raise BadExport(f'layout "{name}" finds no items in it. What would fit is {better}')
        self.summary.advice.append(
            f"{path} has no items with barcodes, and no other layout would fit. Export it with"
            f' its items; layout "{name}" expects them in {self._layout.fields["item"]}.'
        )


def _where(path: Path, number: int) -> str:
    return f"record {number} of {path.name}"
