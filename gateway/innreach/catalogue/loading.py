"""One load: read and check every file, and only then touch the store."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path

import attrs
from attrs import frozen

from gateway.config.model import CentralSettings, Config
from gateway.innreach.catalogue.marc.record import BadExport
from gateway.innreach.catalogue.reading import ExportReader
from gateway.innreach.catalogue.summary import Summary
from storage import queries
from storage.catalogue import notes, storing
from storage.catalogue.changes import Changes, Counts, Sample
from storage.catalogue.schema import lock
from storage.catalogue.staging import staging
from storage.database import Database
from storage.ids.importing import Importer, Progress, importer
from storage.opening import require_todays_format


@frozen(kw_only=True)
class Load:
    files: Sequence[Path]  # oldest first
    full: bool = False  # together they are the whole catalogue
    dry_run: bool = False
    allow_mass_withdrawal: bool = False
    exported_at: float | None = None  # default: when each file was last changed


@frozen
class Outcome:
    summary: Summary
    bibs: Counts
    items: Counts
    sample: Sample | None
    withdraws_too_much: bool  # and so nothing was stored


def load(
    database: Database,
    config: Config,
    central: CentralSettings,
    wanted: Load,
    progress: Progress = lambda stage, done: None,
    on_wait: Callable[[], None] = lambda: None,
) -> Outcome:
    """Raises `BadExport` or `StoreError`."""
    temporary: set[str] = set()
    if has_store := database.format() is not None:
        require_todays_format(database)
        with database.reading() as connection:
            temporary = queries.records_made(connection, central.ils)
    with staging() as staged, ExitStack() as stack:
        reader = ExportReader(config, central, staged, temporary)
        _read(reader, wanted, progress)
        summary = reader.summary
        if wanted.full and summary.damaged:
            summary.advice.append("A record is damaged, so nothing is withdrawn for being absent.")
        if not wanted.dry_run:
            database.migrate()  # which can only mean creating the store
            turn, has_store = stack.enter_context(importer(database, on_wait)), True
        progress("Comparing", 0)
        with database.reading() if has_store else nullcontext() as stored:
            complete = wanted.full and not summary.damaged
            changes = Changes(staged, stored, central.name, central.ils, complete, summary.skip)
        counts = changes.bibs, changes.items
        too_much = (
            wanted.full
            and not wanted.allow_mass_withdrawal
            and any(10 * each.withdrawn > each.before for each in counts)
        )
        outcome = Outcome(summary, *counts, changes.sample(), too_much)
        if not (wanted.dry_run or too_much):
            _store(turn, central, changes, reader.shows_loans, progress)
            with turn.briefly() as connection:
                notes.write(connection, central.name, "load", _note(wanted, outcome))
        return outcome


def _read(reader: ExportReader, wanted: Load, progress: Progress) -> None:
    before = 0
    try:
        sizes = [(path := each).stat().st_size for each in wanted.files]
        for path, size in zip(wanted.files, sizes, strict=True):
            reader.read(path, wanted.exported_at, partial(_show, progress, before, sum(sizes) or 1))
            before += size
    except BadExport as error:
        raise BadExport(f"{path}: {error}") from None
    except OSError as error:
        raise BadExport(f"{path}: {error.strerror}") from None


def _show(progress: Progress, before: int, total: int, read: int) -> None:
    progress("Reading", (before + read) / total)


def _store(
    turn: Importer,
    central: CentralSettings,
    changes: Changes,
    shows_loans: bool,
    progress: Progress,
) -> None:
    """Ids and locations go first, because the daemon sends each bib as soon as it is stored."""
    assert central.catalogue
    briefly = partial(turn.briefly, lock(central.name))
    turn.load_entries(central.ils, "item", changes.ids(), lambda _, done: progress("Ids", done))
    with briefly() as connection:
        notes.write(connection, central.name, "locations", central.catalogue.location_keys)
    storing.store(changes, central.name, briefly, partial(progress, "Storing"))
    storing.outdate_sightings(changes, central.name, briefly, shows_loans)


def _note(wanted: Load, outcome: Outcome) -> dict[str, object]:
    summary = outcome.summary
    return {
        "at": time.time(),
        "files": [path.name.encode(errors="replace").decode() for path in wanted.files[:20]],
        "full": wanted.full,
        "bibs": attrs.asdict(outcome.bibs) | {"skipped": summary.count_skipped("bib", "record")},
        "items": attrs.asdict(outcome.items) | {"skipped": summary.count_skipped("item")},
    }
