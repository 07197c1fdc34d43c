"""Choose the back end for an [ils.*] table."""

from __future__ import annotations

from attrs import frozen

from gateway.config.model import IlsSettings
from gateway.ils.interface import Ids, Ils, NotSent
from gateway.ils.sierra.backend import SierraIls
from gateway.ils.sip2.backend import Sip2Ils
from gateway.ils.voyager.backend import VoyagerIls
from storage.errors import StoreError
from storage.ids import lookup as ids
from storage.records import IdRow
from storage.store import Store


def make_backend(settings: IlsSettings, known_ids: Ids) -> Ils:
    if settings.kind == "voyager":
        return VoyagerIls(settings, known_ids)
    if settings.kind == "sierra":
        return SierraIls(settings)
    return Sip2Ils(settings)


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
