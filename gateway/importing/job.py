"""One import: read and check the whole file, and only then touch the store."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

from attrs import Factory, frozen

from gateway.importing.cells import BadFile
from gateway.importing.columns import Columns
from gateway.importing.table import Remarks, Table
from storage.database import Database
from storage.ids.importing import CHUNK, Counts, Progress, importer
from storage.ids.staging import Staging, staging
from storage.opening import require_todays_format

T = TypeVar("T")


@frozen(kw_only=True)
class Source:
    path: Path
    kind: str  # "item" or "patron"
    headings: Mapping[str, str] = Factory(dict)  # of "id", "barcode" and "bib_id", if unusual
    encoding: str | None = None
    skip_incomplete: bool = False


@frozen
class Report:
    counts: Counts
    skipped: Remarks
    unnameable: Remarks
    shared_barcodes: Remarks


def import_ids(
    database: Database, ils: str, source: Source, progress: Progress, on_wait: Callable[[], None]
) -> Report:
    """Raises `BadFile` or `StoreError`."""
    is_new = database.format() is None
    if not is_new:
        require_todays_format(database)
    table, shared = Table(Columns(source.kind, source.headings), source.skip_incomplete), Remarks()
    with staging() as staged:
        total = _stage(source, table, staged, progress)
        for clash in staged.shared_barcodes():
            shared.add(clash.row, f"the same barcode as row {clash.earlier_row}")
        if is_new:
            database.migrate()
        with importer(database, on_wait) as turn:
            counts = turn.load(ils, source.kind, staged, total, progress)
    return Report(counts, table.skipped, table.unnameable, shared)


def _stage(source: Source, table: Table, staged: Staging, progress: Progress) -> int:
    try:
        with source.path.open("rb") as file:
            chunks = _watched(table.read(file, source.encoding), file, progress)
            total = staged.fill(chain.from_iterable(chunks))
    except OSError as error:
        raise BadFile(error.strerror or str(error)) from None
    mistakes = table.mistakes
    for row, earlier, id in staged.conflicting_ids():
        mistakes.add(row, f"the id {id!r} has a different barcode in row {earlier}")
    if mistakes.count:
        heading = "1 row is wrong" if mistakes.count == 1 else f"{mistakes.count:,} rows are wrong"
        raise BadFile("\n".join([heading, *mistakes.lines()]))
    if not total:
        raise BadFile("there are no ids below the header")
    return total


def _watched(rows: Iterator[T], file: io.BufferedReader, progress: Progress) -> Iterator[list[T]]:
    size = os.fstat(file.fileno()).st_size if file.seekable() else 0  # a pipe has none
    while chunk := list(islice(rows, CHUNK)):
        if size:  # a text file's reader closes it at its end
            progress("Reading", 1 if file.closed else file.tell() / size)
        yield chunk
