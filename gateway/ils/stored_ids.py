"""The imported ids in the store, as a back end asks for them."""

from __future__ import annotations

from attrs import frozen

from gateway.ils.interface import NotSent
from storage.errors import StoreError
from storage.ids import lookup as ids
from storage.records import IdRow
from storage.store import Store


@frozen
class StoredIds:
    store: Store
    ils: str

    async def item_ids(self, barcode: str) -> tuple[str, str] | None:
        row = await self._find("item", barcode)
        return (row.id, row.bib_id) if row else None

    async def patron_id(self, barcode: str) -> str | None:
        row = await self._find("patron", barcode)
        return row.id if row else None

    async def _find(self, kind: str, barcode: str) -> IdRow | None:
        try:
            return await self.store.read(ids.by_barcode, self.ils, kind, barcode)
        except StoreError as error:
            raise NotSent(f"Not sent to the ILS: {error}") from None
