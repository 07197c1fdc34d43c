"""Keeping the item ids under which a library contributed by other means."""

from __future__ import annotations

from sqlalchemy import Connection

from storage.catalogue.staging import Staging
from storage.ids.importing import has_ids
from storage.ids.lookup import ever_labelled
from storage.ids.nameable import NAMEABLE
from storage.ids.sierra import is_spelling_of
from storage.labels import plain

_CHUNK = 2000
_IN_DOUBT = """
    SELECT rowid, id, barcode, id_is_barcode FROM items
    WHERE (id_is_barcode OR id GLOB 'i[0-9]*') AND id NOT IN (SELECT id FROM old_items)
"""
_RENAME = """
    UPDATE items SET id = ?1, id_is_barcode = 0, info = json_set(info, '$.itemId', ?1)
    WHERE rowid = ?2
"""


def keep_earlier_ids(staged: Staging, store: Connection, ils: str) -> None:
    """An imported id replaces one that we made of a barcode, or another spelling of Sierra's."""
    if not has_ids(store, ils, "item"):
        return
    for chunk in staged.chunks(_IN_DOUBT, _CHUNK):
        found = ever_labelled(store, ils, "item", {plain(barcode) for _, _, barcode, _ in chunk})
        store.rollback()
        for number, id, barcode, id_is_barcode in chunk:
            label = plain(barcode)
            earlier = [
                record.id
                for record in found.get(label, ())
                if label in record.labels and NAMEABLE.fullmatch(record.id)
                if record.id != id and (id_is_barcode or is_spelling_of(record.id, id))
            ]
            if earlier:  # the last is the oldest, so a later import changes nothing
                staged.rows(_RENAME, earlier[-1], number)
