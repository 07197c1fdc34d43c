"""Temporary records in FOLIO: an instance, its holdings and an item, made and removed together.

Their ids follow from the barcode. So a second try finds what the first one made, FOLIO itself
refuses a double, and no record that anybody else made can be taken for ours.
"""

from contextlib import suppress
from typing import NamedTuple
from uuid import UUID, uuid5

from gateway.ils.folio import cql
from gateway.ils.folio.api import FolioApi
from gateway.ils.folio.errors import NoRecord
from gateway.ils.folio.finder import HOLDINGS, INSTANCES, ITEMS, Finder
from gateway.ils.folio.records import ItemRecord
from gateway.ils.folio.settings import FolioSettings
from gateway.ils.interface import Call, IlsError, NotSent, Refused, Unknown
from gateway.ils.web.messages import Json
from storage.labels import plain

# Never change this: records that were made before could no longer be removed.
_NAMESPACE = UUID("0d0b6f5e-7c1a-4d53-9a55-5e1f2b8c7a31")
_PERSONAL_NAME = "2b94c631-fca9-4892-a730-03ee529ffe2a"


class RecordIds(NamedTuple):
    instance: str
    holdings: str
    item: str


def ids_for(barcode: str) -> RecordIds:
    names = (f"{part} {plain(barcode)}" for part in RecordIds._fields)
    return RecordIds(*(str(uuid5(_NAMESPACE, name)) for name in names))


class TemporaryRecords:
    """Each operation must be made within a turn."""

    def __init__(self, settings: FolioSettings, api: FolioApi, find: Finder) -> None:
        self._settings, self._api, self._find = settings, api, find

    async def create(self, call: Call, barcode: str, title: str, author: str) -> RecordIds:
        """Make whichever of the three are missing."""
        if not cql.can_ask_for(barcode):
            raise Refused("FOLIO could not find an item with such a barcode again")
        ids = ids_for(barcode)
        if item := await self._find.item(call, barcode):
            if item.id == ids.item:
                return ids
            raise Refused("FOLIO already has an item with this barcode")
        if await self._item(call, ids):
            raise Refused("The record that had this barcode is still in FOLIO, under another")
        parts = [(ITEMS, self._item_body(ids, barcode))]
        if not await self._exists(call, f"{HOLDINGS}/{ids.holdings}"):
            parts.insert(0, (HOLDINGS, self._holdings_body(ids)))
            if not await self._exists(call, f"{INSTANCES}/{ids.instance}"):
                parts.insert(0, (INSTANCES, self._instance_body(ids, title or barcode, author)))
        for path, body in parts:
            try:
                await self._api.write(call, "POST", path, body)
            except (Refused, NotSent) as error:
                if path != INSTANCES:
                    await self._take_back(call.announced(), ids, error)
                raise
            call = call.announced()
        return ids

    async def finish(self, call: Call, barcode: str) -> None:
        """Complete a half-made record, whose maker may never come back. Otherwise do nothing."""
        if await self._exists(call, f"{INSTANCES}/{ids_for(barcode).instance}"):
            try:
                with suppress(Refused):  # what there was of it has then been taken back
                    await self.create(call.announced(), barcode, "", "")
            except Unknown as error:
                raise NotSent(f"ILS Connection Failed: {error}") from None

    async def remove(self, call: Call, barcode: str, bib_id: str, item_id: str) -> None:
        ids = ids_for(barcode)
        if bib_id not in ("", ids.instance) or item_id not in ("", ids.item):
            raise Refused("The gateway did not make this record")
        if item := await self._item(call, ids):
            if item.holdings_id != ids.holdings or plain(item.barcode) != plain(barcode):
                raise Refused("Staff have moved or relabelled this record, so it is theirs now")
            copy = (await self._find.copies_of(call, [item]))[item.id]
            if copy.loan or copy.requests:  # FOLIO would delete it all the same
                raise Refused(f"The record still has a {'loan' if copy.loan else 'hold'}")
            await self._delete(call, f"{ITEMS}/{ids.item}")
            call = call.announced()
        elif not item_id and await self._find.item(call, barcode):
            raise Refused("The gateway did not make this record")
        await self._delete_parents(call, ids)

    async def _take_back(self, call: Call, ids: RecordIds, cause: IlsError) -> None:
        """A plain failure promises that nothing was left behind."""
        try:
            await self._delete_parents(call, ids)
        except IlsError:
            text = f"Instance {ids.instance} was made, and has no item: {cause}"
            raise (Refused if isinstance(cause, Refused) else Unknown)(text) from None

    async def _delete_parents(self, call: Call, ids: RecordIds) -> None:
        """FOLIO refuses this while any item hangs on them."""
        await self._delete(call, f"{HOLDINGS}/{ids.holdings}")
        await self._delete(call.announced(), f"{INSTANCES}/{ids.instance}")

    async def _delete(self, call: Call, path: str) -> None:
        with suppress(NoRecord):
            await self._api.write(call, "DELETE", path)

    async def _exists(self, call: Call, path: str) -> bool:
        return await self._api.get(call, path, lambda record: record["id"]) is not None

    async def _item(self, call: Call, ids: RecordIds) -> ItemRecord | None:
        found = await self._api.find(call, ITEMS, cql.equals("id", ids.item), ItemRecord.read)
        return next((item for item in found if item.id == ids.item), None)

    def _instance_body(self, ids: RecordIds, title: str, author: str) -> Json:
        authors = [{"name": author, "contributorNameTypeId": _PERSONAL_NAME}]
        return {
            "id": ids.instance,
            "source": "FOLIO",
            "title": title,
            "discoverySuppress": True,
            "instanceTypeId": self._settings.temporary_instance_type,
        } | ({"contributors": authors} if author else {})

    def _holdings_body(self, ids: RecordIds) -> Json:
        return {
            "id": ids.holdings,
            "instanceId": ids.instance,
            "discoverySuppress": True,
            "sourceId": self._settings.temporary_holdings_source,
            "permanentLocationId": self._settings.temporary_location,
        }

    def _item_body(self, ids: RecordIds, barcode: str) -> Json:
        return {
            "id": ids.item,
            "holdingsRecordId": ids.holdings,
            "barcode": barcode,
            "status": {"name": "Available"},
            "discoverySuppress": True,
            "permanentLocation": {"id": self._settings.temporary_location},
            "materialType": {"id": self._settings.temporary_material_type},
            "permanentLoanType": {"id": self._settings.temporary_loan_type},
        }
