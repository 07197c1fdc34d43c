"""A folder into which the ILS drops its exports: which of them are still to be loaded.

It is only read, so the ILS's account can own it. The store remembers what has been loaded.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

from attrs import evolve

from gateway.innreach.catalogue.loading import Load
from gateway.innreach.catalogue.marc.record import BadExport
from storage.catalogue import notes
from storage.database import Database

FULL = "full"
_UNFINISHED = (".part", ".partial", ".filepart", ".tmp")


def waiting(database: Database, central: str, folder: Path, options: Load) -> Iterator[Load]:
    """Oldest first. Each counts as loaded when the next is asked for. Raises `BadExport`."""
    loaded: list[str] = []
    if database.format() is not None:
        with database.reading() as connection:
            loaded = notes.read(connection, central, "folder").get("loaded", [])
    whole = _exports(folder / FULL) if os.path.exists(folder / FULL) else {}
    since = min((path.stat().st_mtime for path in whole), default=0)
    changes = {p: mark for p, mark in _exports(folder).items() if p.stat().st_mtime >= since}
    loaded = [mark for mark in loaded if mark in {*whole.values(), *changes.values()}]
    batches = [({path: mark}, False) for path, mark in changes.items()]
    if not set(whole.values()) <= set(loaded):
        batches, loaded = [(whole, True), *batches], []  # it undoes any later changes
    for files, full in batches:
        if not set(files.values()) <= set(loaded):
            yield evolve(options, files=list(files), full=full)
            loaded += files.values()
            if not options.dry_run:
                with database.writing() as connection:
                    notes.write(connection, central, "folder", {"loaded": loaded})


def _exports(folder: Path) -> dict[Path, str]:
    """Each with a mark that changes when the file does."""
    try:
        found = {
            path: path.stat()
            for path in folder.iterdir()
            if path.is_file() and not path.name.startswith(".") and path.suffix not in _UNFINISHED
        }
    except OSError as error:
        raise BadExport(f"{error.filename}: {error.strerror}") from None
    return {
        path: f"{found[path].st_mtime_ns} {found[path].st_size} {folder.name!a} {path.name!a}"
        for path in sorted(found, key=lambda path: (found[path].st_mtime_ns, path.name))
    }
