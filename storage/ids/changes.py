"""What an import changes: its entries, compared with the ids that are stored."""

from __future__ import annotations

from collections.abc import Iterator

from attrs import Factory, define
from sqlalchemy import Connection

from storage.ids.lookup import AND, ISSUED, IdRecord, ever_labelled, records
from storage.ids.sierra import is_spelling_of
from storage.ids.staging import Entry, Staging
from storage.labels import plain


@define
class Counts:
    added: int = 0
    updated: int = 0
    unchanged: int = 0


@define
class Changes:
    """The rows to store for one chunk of entries."""

    records: list[tuple[str, ...]] = Factory(list)  # a kind, and then an IdRecord's fields
    labels: list[tuple[str, str, str]] = Factory(list)  # a plain label, a kind and an id

    def add(self, kind: str, new: IdRecord, old: IdRecord | None) -> None:
        self.records.append((kind, *new))
        had = old.labels if old else ()
        self.labels += [(label, kind, new.id) for label in {*new.labels} if label not in had]


class Comparison:
    def __init__(self, ils: str, kind: str, staged: Staging, any_stored: bool) -> None:
        self.counts = Counts()
        self.relabelled = False  # a known id has another barcode
        self._ils, self._kind, self._staged = ils, kind, staged
        self._any_stored = any_stored
        self._followed: set[tuple[str, str]] = set()

    def of(self, connection: Connection, entries: list[Entry]) -> Changes:
        kind, changes, moves = self._kind, Changes(), []
        wanted = [entry[0] for entry in entries] if self._any_stored else []
        known = records(connection, self._ils, kind, wanted)
        for id, barcodes, bib_ids in entries:
            old = known.get(id)
            if not old and AND not in barcodes and AND not in (bib_ids := bib_ids or ""):
                # The same as below, in a third of the time. A first import has little else.
                changes.records.append((kind, id, barcodes, bib_ids, "", ""))
                changes.labels.append((plain(barcodes), kind, id))
                continue
            barcode, _, more_barcodes = barcodes.partition(AND)
            bib_id, _, more_bib_ids = (bib_ids or "").partition(AND)
            if old and bib_ids is None:
                bib_id, more_bib_ids = old.bib_id, old.more_bib_ids
            if (fields := (id, barcode, bib_id, more_barcodes, more_bib_ids)) != old:
                changes.add(kind, new := IdRecord(*fields), old)
                if old and (old.barcode, old.more_barcodes) != (barcode, more_barcodes):
                    moves.append((old, new))
        added = len(entries) - len(known)
        self.counts.added += added
        self.counts.updated += len(changes.records) - added
        self.counts.unchanged += len(entries) - len(changes.records)
        if moves:
            self.relabelled = True
            for follower in self._followers(connection, moves):
                changes.add(*follower)
        return changes

    def _followers(
        self, connection: Connection, moves: list[tuple[IdRecord, IdRecord]]
    ) -> Iterator[tuple[str, IdRecord, IdRecord]]:
        """A relabelled record's other ids go with it: one that we issued, or an older spelling."""
        labels = [label for old, _ in moves for label in old.labels]
        for kind in (self._kind, ISSUED) if self._kind == "patron" else (self._kind,):
            holders = ever_labelled(connection, self._ils, kind, labels)
            for old, new in moves:
                for other in (other for label in old.labels for other in holders.get(label, ())):
                    is_its = kind == ISSUED or (
                        is_spelling_of(other.id, old.id) and not self._staged.has(other.id)
                    )
                    seen = (kind, other.id) in self._followed
                    if is_its and not seen and plain(other.barcode) in old.labels:
                        self._followed.add((kind, other.id))
                        moved = other._replace(barcode=new.barcode, more_barcodes=new.more_barcodes)
                        yield kind, moved, other
