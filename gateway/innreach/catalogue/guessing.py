"""Saying which layout would fit a file in which the configured one finds no items."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from gateway.innreach.catalogue.layouts import Copy, Layout, presets
from gateway.innreach.catalogue.marc.record import Record

_SUBFIELD = re.compile(rb"\x1f([a-z0-9])([^\x1f]*)")
_LIKE_A_BARCODE = re.compile("[A-Z]?[0-9]{8,15} *")


def better_settings(records: Sequence[Record], used: Layout) -> str | None:
    """Settings to try, as they would be typed."""
    is_the_sites_own = used.fields["item"] != presets()[used.name]["fields"]["item"]
    if is_the_sites_own and _copies(used, records):
        return None  # the items are there, and the summary says what is wrong with them
    layouts = [Layout(name) for name in presets()]
    best = max(layouts, key=lambda layout: _fit(layout, records))
    found = [copy.barcode for copy in _copies(best, records) if copy.barcode]
    places = Counter(
        (tag.decode(errors="replace"), code.decode())
        for record in records
        for tag, field in zip(record.tags, record.fields, strict=True)
        if tag >= b"850"
        for code, text in _SUBFIELD.findall(field)
        if _LIKE_A_BARCODE.fullmatch(text.decode())
    )
    if found and (not places or any(map(_LIKE_A_BARCODE.fullmatch, found))):
        overrides = " without the overrides in fields" if best.name == used.name else ""
        return f'layout = "{best.name}"{overrides}'
    if not places:
        return None
    [((tag, code), _)] = places.most_common(1)
    # A bib id outside 001 gives the ILS away.
    known = [each for each in layouts if each.fields["bib_id"] != "001" and _has_ids(each, records)]
    fields = f'item = "{tag}", barcode = "{code}"'
    if known:
        return f'layout = "{known[-1].name}" with fields = {{ {fields} }}'
    return f'fields = {{ bib_id = "001", {fields} }}'


def _has_ids(layout: Layout, records: Sequence[Record]) -> bool:
    return len(set(map(layout.bib_id, records)) - {""}) == len(records)


def _copies(layout: Layout, records: Sequence[Record]) -> list[Copy]:
    return [copy for record in records if layout.bib_id(record) for copy in layout.copies(record)]


def _fit(layout: Layout, records: Sequence[Record]) -> tuple[int, int]:
    """How many items it finds, and how much about them."""
    found = [copy for copy in _copies(layout, records) if copy.barcode]
    return len(found), sum(bool(value) for copy in found for value in copy)
