"""What a staged export changes. All of it is worked out in the scratch database."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from attrs import frozen
from sqlalchemy import Connection, Select, false, select

from storage.catalogue.earlier_ids import keep_earlier_ids
from storage.catalogue.schema import bibs, items, sightings
from storage.catalogue.staging import Skip, StagedBib, StagedItem, Staging
from storage.labels import plain

_PAGE = 5000
_BOUND = "it is bound with another bib, under which it is contributed"
_COLLIDES = "its id collides with another item's"


@frozen
class Counts:
    added: int
    changed: int
    unchanged: int
    withdrawn: int
    before: int  # how many were on offer


class Sample(NamedTuple):
    bib_id: str
    marc: bytes
    items: list[tuple[str, str]]  # barcode and info


class Changes:
    """`complete` says that whatever the export lacks is gone from the library."""

    def __init__(
        self,
        staged: Staging,
        store: Connection | None,
        central: str,
        ils: str,
        complete: bool,
        skip: Skip,
    ) -> None:
        self.staged = staged
        self._skip = skip
        self._complete = complete
        self._copy_the_stored(store, central)
        if store:
            keep_earlier_ids(staged, store, ils)
            store.rollback()  # PostgreSQL cuts a connection that idles in a transaction
        staged.run("""
            CREATE INDEX bibs_id ON bibs (id);
            CREATE INDEX items_id ON items (id);
            CREATE INDEX items_bib ON items (bib_id);
            CREATE TABLE other_bibs (id, bib_id, PRIMARY KEY (id, bib_id)) WITHOUT ROWID
        """)
        for (bib_id,) in staged.rows(_repeated("bibs")).fetchall():
            self._merge_bib(bib_id)
        self._set_unfit_bibs_aside()
        staged.run(f"CREATE TABLE repeated AS {_repeated('items')}")
        for (item_id,) in staged.rows("SELECT id FROM repeated"):
            self._choose_item(item_id)
        if not complete:
            self._defer_to_the_stored()
        self._compare()
        self.bibs, self.items = self._count()

    def ids(self) -> Iterator[tuple[str, str, str]]:
        """For the id table. The bib under which an item is contributed comes first."""
        yield from self.staged.rows("SELECT id, barcode, bib_id FROM items WHERE info NOT NULL")
        yield from self.staged.rows(
            "SELECT id, barcode, other_bibs.bib_id FROM other_bibs CROSS JOIN items USING (id)"
        )

    def sample(self) -> Sample | None:
        first = self.staged.rows("""
            SELECT bibs.id, data FROM items CROSS JOIN bibs ON bibs.id = bib_id
            CROSS JOIN marc USING (number) WHERE info NOT NULL LIMIT 1
        """).fetchone()
        if not first:
            return None
        query = "SELECT barcode, info FROM items WHERE bib_id = ? AND info NOT NULL"
        return Sample(first[0], first[1], self.staged.rows(query, first[0]).fetchall())

    def _copy_the_stored(self, store: Connection | None, central: str) -> None:
        self.staged.run("""
            CREATE TABLE old_bibs (id PRIMARY KEY, digest) WITHOUT ROWID;
            CREATE TABLE old_items (id PRIMARY KEY, bib_id, barcode, info, bound) WITHOUT ROWID;
            CREATE TABLE seen (label PRIMARY KEY, status, due, at) WITHOUT ROWID
        """)
        b, i, s = bibs.c, items.c, sightings.c
        queries: dict[str, Select[*tuple[object, ...]]] = {
            "old_bibs": select(b.id, b.digest).where(b.central == central),
            "old_items": select(i.id, i.bib_id, i.barcode, i.info, i.bound).where(
                i.central == central, i.withdrawn == false()
            ),
            "seen": select(s.label, s.status, s.due, s.at).where(
                s.central == central, s.status.is_not(None)
            ),
        }
        for table, query in queries.items():
            key, after = query.selected_columns[0], ""
            # In pages, because one long read would keep SQLite's log from being recycled.
            while store and (
                page := store.execute(query.where(key > after).order_by(key).limit(_PAGE)).all()
            ):
                store.rollback()
                self.staged.insert(table, page)
                after = str(page[-1][0])

    def _merge_bib(self, bib_id: str) -> None:
        """A bib may come again with further items. The last record says what it is now."""
        rows = self.staged.rows("SELECT * FROM bibs WHERE id = ? ORDER BY number", bib_id)
        records = [StagedBib(*row) for row in rows]
        parts: list[StagedBib] = []
        for record in records:
            if plain(record.exported_id) != plain(records[0].exported_id):
                self._skip("bib", "its id collides with another bib's", record.exported_id)
            else:
                parts = [record] if record.gone else [*(p for p in parts if not p.gone), record]
        last = max(parts, key=lambda record: (not record.fault, record.number))
        cut = any(part.cut for part in parts)
        self.staged.rows("DELETE FROM bibs WHERE id = ? AND number != ?", bib_id, last.number)
        self.staged.rows("UPDATE bibs SET cut = ? WHERE number = ?", cut, last.number)
        for number in {record.number for record in records} - {part.number for part in parts}:
            self.staged.rows("DELETE FROM items WHERE bib_id = ? AND record = ?", bib_id, number)

    def _set_unfit_bibs_aside(self) -> None:
        """Such a bib is not absent, so what the central has of it stays as it is."""
        for bib_id, fault in self.staged.rows("SELECT id, fault FROM bibs WHERE fault != ''"):
            self._skip("bib", fault, bib_id)
            theirs = "FROM items WHERE bib_id = ?"
            for (barcode,) in self.staged.rows(
                f"SELECT barcode {theirs} AND info NOT NULL", bib_id
            ):
                self._skip("item", "its bib was skipped", barcode)
            self.staged.rows(f"DELETE {theirs}", bib_id)

    def _choose_item(self, item_id: str) -> None:
        """One id is one book under one bib: the one that it has now, if that is among them."""
        query = "SELECT rowid, * FROM items WHERE id = ? ORDER BY rowid"
        rows = {row[0]: StagedItem(*row[1:]) for row in self.staged.rows(query, item_id)}
        old = self.staged.rows("SELECT barcode, bib_id FROM old_items WHERE id = ?", item_id)
        old_barcode, old_bib = old.fetchone() or ("", "")
        labels = [plain(item.barcode) for item in rows.values()]
        label = plain(old_barcode) if plain(old_barcode) in labels else labels[0]
        latest = {item.bib_id: n for n, item in rows.items() if plain(item.barcode) == label}
        bib_id = min(latest, key=lambda bib: (not rows[latest[bib]].info, bib != old_bib, bib))
        for number, item in rows.items():
            if number == latest[bib_id]:
                continue
            self.staged.rows("DELETE FROM items WHERE rowid = ?", number)
            if not item.info:
                continue  # and counted already
            if plain(item.barcode) != label:
                self._skip("item", _COLLIDES, item.barcode)
            elif item.bib_id == bib_id or number != latest[item.bib_id]:
                self._skip("item", "it comes again, and the later one counts", item.barcode)
            else:
                self._skip("item", _BOUND, item.barcode)
                self.staged.rows("INSERT INTO other_bibs VALUES (?, ?)", item_id, item.bib_id)

    def _defer_to_the_stored(self) -> None:
        """A partial export does not show the other side of a collision, or of a binding."""
        for why, condition in (
            (_COLLIDES, "id_is_barcode AND new.barcode != old.barcode"
             " AND plain(new.barcode) != plain(old.barcode)"),
            (_BOUND, "bound AND NOT EXISTS (SELECT 1 FROM bibs WHERE bibs.id = old.bib_id)"),
        ):  # fmt: skip
            query = f"""
                SELECT new.rowid, new.barcode FROM items new CROSS JOIN old_items old USING (id)
                WHERE new.info NOT NULL AND {condition}
            """
            for number, barcode in self.staged.rows(query).fetchall():
                self._skip("item", why, barcode)
                self.staged.rows("DELETE FROM items WHERE rowid = ?", number)

    def _compare(self) -> None:
        self.staged.run(
            """
            -- The items to write, in the order of their bibs.
            CREATE TABLE to_write AS SELECT * FROM (
                SELECT new.rowid AS item, new.bib_id, old.bib_id AS old_bib, old.bound AS was_bound,
                    new.id IN (SELECT id FROM other_bibs)
                        OR (old.bound IS 1 AND NOT :complete) AS bound,
                    (new.bib_id, new.barcode, new.info)
                        IS NOT (old.bib_id, old.barcode, old.info) AS differs
                FROM items new INDEXED BY items_bib LEFT JOIN old_items old USING (id)
                WHERE new.info NOT NULL ORDER BY new.bib_id
            ) WHERE differs OR bound != was_bound;
            CREATE INDEX to_write_bib ON to_write (bib_id);

            -- Stored items that the export does not offer.
            CREATE TABLE not_offered AS
                SELECT old.id, old.bib_id, new.id NOT NULL OR bibs.gone IS 1
                    OR (:complete AND (bibs.id IS NULL OR NOT (cut OR fault != ''))) AS withdrawn
                FROM old_items old LEFT JOIN items new USING (id)
                LEFT JOIN bibs ON bibs.id = old.bib_id
                WHERE new.info IS NULL;

            CREATE TABLE before (id PRIMARY KEY) WITHOUT ROWID;
            INSERT INTO before SELECT DISTINCT bib_id FROM old_items ORDER BY 1;
            CREATE TABLE after (id PRIMARY KEY) WITHOUT ROWID;
            INSERT OR IGNORE INTO after SELECT bib_id FROM items WHERE info NOT NULL ORDER BY 1;
            INSERT OR IGNORE INTO after SELECT bib_id FROM not_offered WHERE NOT withdrawn;

            CREATE TABLE offered_bibs AS
                SELECT id, number, new.digest, id NOT IN before AS added,
                    new.digest IS NOT old.digest AS differs
                FROM after CROSS JOIN bibs new USING (id) LEFT JOIN old_bibs old USING (id)
                WHERE fault = '' AND NOT gone ORDER BY id
            """,
            complete=self._complete,
        )
        for (bib_id,) in self.staged.rows("""
            SELECT id FROM bibs
            WHERE fault = '' AND NOT gone AND id NOT IN after AND id NOT IN before
        """):
            self._skip("bib", "it has no items to contribute", bib_id)
        for (bib_id,) in self.staged.rows("SELECT id FROM bibs WHERE gone AND id NOT IN before"):
            self._skip("bib", "it is deleted or hidden, and was not contributed", bib_id)

    def _count(self) -> tuple[Counts, Counts]:
        count = self.staged.count
        added = count("offered_bibs WHERE added")
        changed = count("offered_bibs WHERE differs AND NOT added")
        unchanged = count("offered_bibs") - added - changed
        withdrawn = count("before WHERE id NOT IN after")
        of_bibs = Counts(added, changed, unchanged, withdrawn, count("before"))
        added = count("to_write WHERE old_bib IS NULL")
        changed = count("to_write WHERE differs") - added
        unchanged = count("items WHERE info NOT NULL") - added - changed
        withdrawn = count("not_offered WHERE withdrawn")
        return of_bibs, Counts(added, changed, unchanged, withdrawn, count("old_items"))


def _repeated(table: str) -> str:
    return f"SELECT id FROM {table} GROUP BY id HAVING count(*) > 1"
