"""What the `catalogue` commands print."""

from __future__ import annotations

import json
from datetime import datetime, tzinfo

from gateway.innreach.catalogue.loading import Outcome
from gateway.innreach.catalogue.marc import iso2709
from gateway.innreach.catalogue.marc.record import Record
from gateway.innreach.catalogue.offer import item_info
from gateway.innreach.catalogue.summary import Cases
from storage.catalogue.progress import Progress

_COUNTED = ("added", "changed", "unchanged", "withdrawn")
_SAMPLE_ITEMS = 3


def summary(outcome: Outcome, central: str) -> list[str]:
    told = outcome.summary
    lines = [
        f"Read {_some(told.records, 'record')} with {_some(told.items, 'item')} for {central}."
    ]
    for label, counts, skipped in (
        ("Bibs: ", outcome.bibs, told.count_skipped("bib", "record")),
        ("Items:", outcome.items, told.count_skipped("item")),
    ):
        counted = ", ".join(f"{getattr(counts, word):,} {word}" for word in _COUNTED)
        lines.append(f"{label} {counted}, {skipped:,} skipped")
    for heading, cases in (("Skipped", told.skipped), ("Warnings", told.warnings)):
        if cases:
            lines += ["", f"{heading}:"]
            lines += [_case(*about, each) for about, each in sorted(cases.items())]
    return [*lines, "", *told.advice] if told.advice else lines


def sample(outcome: Outcome) -> list[str]:
    if not (found := outcome.sample):
        return []
    lines = ["", f"A sample, as the central would get it. Bib {found.bib_id}:"]
    for record in iso2709.read([found.marc], "utf-8"):
        assert isinstance(record, Record)
        for tag, field in [(b"LDR", record.leader), *zip(record.tags, record.fields, strict=True)]:
            lines.append(f"  {tag.decode()} {field.decode().replace(chr(31), ' $')}")
    for barcode, info in found.items[:_SAMPLE_ITEMS]:
        lines.append(f"The item with the barcode {barcode}, which is not sent:")
        lines.append(f"  {json.dumps(item_info(info), ensure_ascii=False)}")
    return lines


def too_much(outcome: Outcome) -> str:
    bibs, items = outcome.bibs, outcome.items
    return (
        f"This would withdraw {bibs.withdrawn:,} of {_some(bibs.before, 'bib')} and"
        f" {items.withdrawn:,} of {_some(items.before, 'item')}, which is more than a tenth."
        " If the export is complete, add --allow-mass-withdrawal"
    )


def status(found: Progress, central: str, zone: tzinfo, no_daemon: bool) -> list[str]:
    lines = [
        f"Catalogue at {central}",
        f"Bibs:  {found.up_to_date:,} of {found.bibs:,} up to date, {found.waiting:,} waiting,"
        f" {found.put_off:,} put off",
        f"Items: {found.items_accepted:,} of {found.items:,} accepted",
    ]
    if last := found.last_load:
        when = datetime.fromtimestamp(last["at"], zone)
        kind = "full" if last["full"] else "partial"
        lines.append(f"Last load: {when:%Y-%m-%d %H:%M}, {kind}, from {', '.join(last['files'])}")
    else:
        lines.append("No load has finished yet.")
    lines += (
        ['Nothing is being sent, because "serve" is not running.'] if no_daemon else found.problems
    )
    if found.refusals:
        lines += ["", f'Refused: {found.refused:,}. "catalogue retry" sends them again.']
    for each in found.refusals:
        where = f" (barcode {each.barcode}, bib {each.bib_id})" if each.kind == "item" else ""
        lines.append(f"  {each.kind} {each.id}{where}: {each.words}")
    return lines


def _case(kind: str, reason: str, cases: Cases) -> str:
    more = ", …" if cases.count > len(cases.examples) > 4 else ""
    return f"  {_some(cases.count, kind)}: {reason} ({', '.join(cases.examples)}{more})"


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
