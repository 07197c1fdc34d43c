"""Make and remove temporary records in Sierra. Each is a bib and an item."""

from contextlib import suppress

from gateway.ils.interface import Call, IlsError, Refused, Unknown
from gateway.ils.sierra.api import NoRecord, SierraApi
from gateway.ils.sierra.records import record_id
from gateway.ils.sierra.settings import SierraSettings
from gateway.ils.web.messages import Json

_MARKER = "Temporary record made by sip2-gateway"
_NOT_OURS = "The record with this barcode is not one that the gateway made to be removed"


class TemporaryRecords:
    def __init__(self, settings: SierraSettings, api: SierraApi) -> None:
        self._settings = settings
        self._api = api

    async def create(self, call: Call, barcode: str, title: str, author: str) -> tuple[str, str]:
        """The new bib's id and the new item's."""
        settings = self._settings
        bib = {"titles": [title], "authors": [author] if author else []}
        bib_id = await self._make(call, "bibs", bib)
        call = call.announced()
        item: Json = {
            "bibIds": [int(bib_id)],
            "barcodes": [barcode],
            "itemType": settings.temporary_item_type,
            "location": settings.temporary_location or settings.default_pickup,
        }
        if settings.remove_temporary_records:
            item["internalNotes"] = [_MARKER]
        try:
            return bib_id, await self._make(call, "items", item)
        except IlsError as error:
            # Never NotSent: trying again would make another bib.
            outcome = Unknown if isinstance(error, Unknown) else Refused
            if outcome is Refused and settings.remove_temporary_records:
                with suppress(IlsError):
                    await self._delete(call, "bibs", bib_id)
                    bib_id = ""
            left = f"Bib {bib_id} was made and may be empty: " if bib_id else ""
            raise outcome(f"{left}{error}") from None

    async def remove(self, call: Call, bib_id: str, item_id: str) -> None:
        if not (bib_id and item_id):
            raise Refused(_NOT_OURS)
        if await self._may_go(call, bib_id, item_id):
            await self._delete(call, "items", item_id)
            call = call.announced()
        # Staff may have attached a copy of their own, which would go with the bib.
        if not await self._has_other_items(call, bib_id, item_id):
            await self._delete(call, "bibs", bib_id)

    async def _may_go(self, call: Call, bib_id: str, item_id: str) -> bool:
        """False if the item has gone already. Raises `Refused` if it must stay."""

        def read(item: Json) -> bool:
            if not item.get("deleted"):
                _check_removable(item, bib_id)
            return not item.get("deleted")

        query = {"fields": "id,deleted,bibIds,status,holdCount,varFields"}
        try:
            return await self._api.request(call, "GET", "items", item_id, query=query, read=read)
        except NoRecord:
            return False

    async def _has_other_items(self, call: Call, bib_id: str, item_id: str) -> bool:
        def read(page: Json) -> bool:
            return any(str(entry["id"]) != item_id for entry in page["entries"])

        query = {"bibIds": bib_id, "deleted": "false", "fields": "id", "limit": "2"}
        try:
            return await self._api.request(call, "GET", "items", query=query, read=read)
        except NoRecord:
            return False

    async def _make(self, call: Call, kind: str, body: Json) -> str:
        return await self._api.request(
            call, "POST", kind, body=body, writes=True, read=lambda made: record_id(made["link"])
        )

    async def _delete(self, call: Call, kind: str, id: str) -> None:
        with suppress(NoRecord):
            await self._api.request(call, "DELETE", kind, id, writes=True, read=dict)


def _check_removable(item: Json, bib_id: str) -> None:
    notes = [field.get("content") for field in item.get("varFields") or ()]
    if _MARKER not in notes or [*map(str, item.get("bibIds") or ())] != [bib_id]:
        raise Refused(_NOT_OURS)
    if (item.get("status") or {}).get("duedate"):
        raise Refused("The temporary record is on loan")
    if item.get("holdCount") != 0:
        raise Refused("The temporary record has a hold, or Sierra does not say that it has none")
