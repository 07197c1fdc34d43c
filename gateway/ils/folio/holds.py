"""Place and cancel requests in FOLIO, which calls them pages, holds and recalls."""

from gateway.ils.folio.api import FolioApi
from gateway.ils.folio.errors import FolioRefused
from gateway.ils.folio.finder import REQUESTS, Finder
from gateway.ils.folio.records import ItemRecord, ItemRequest, User, stamp
from gateway.ils.folio.settings import FolioSettings
from gateway.ils.interface import Answer, Call, Hold, NoSuchHold, Refused, Unsupported, now, present
from gateway.ils.web.dates import moment
from gateway.ils.web.messages import Json

_ALREADY_REQUESTED = "ITEM_ALREADY_REQUESTED"
_WRONG_TYPE_OR_POLICY = "REQUEST_NOT_ALLOWED_FOR_PATRON_ITEM_COMBINATION"


class Holds:
    """Each operation must be made within a turn."""

    def __init__(self, settings: FolioSettings, api: FolioApi, find: Finder) -> None:
        self._settings, self._api, self._find = settings, api, find

    async def place(self, call: Call, hold: Hold, *, recall: bool) -> Answer:
        user, item = await self._find.known(call, hold.patron, hold.item)
        # Sending an id that FOLIO already has would page the item again before it is refused.
        there = await self._ours(call, hold) or await self._standing(call, user, item, recall)
        if there:
            # Its pickup is not the one that was asked for, unless by chance.
            record, message, pickup = there.record, "The patron already has this request.", ""
        else:
            pickup = hold.pickup or self._settings.default_pickup or self._settings.service_point
            body = await self._body(call, hold, user, item, pickup)
            record = body | await self._post(call, body, user, item, recall)
            message = "Request placed."
        zone = self._settings.timezone
        fields = present(
            AA=hold.patron, BR=record.get("position"), BS=pickup, MA=record.get("instanceId")
        )
        return Answer(
            message=message,
            at=now(zone),
            expires=moment(record.get("requestExpirationDate"), zone),
            fields=item.fields | fields,
            flags={"available": item.is_available},
        )

    async def cancel(self, call: Call, hold: Hold) -> None:
        reason = await self._find.reason_id(call, self._settings.cancellation_reason)
        # Read last of all, because a PUT to an id that has gone would make a new request.
        request = await self._ours(call, hold) or await self._find.open_request(
            call, *await self._find.known(call, hold.patron, hold.item)
        )
        if request is None or not request.is_open:
            raise NoSuchHold("FOLIO lists no such request on this item for the patron")
        changes = present(
            status="Closed - Cancelled", cancelledDate=stamp(), cancellationReasonId=reason
        )
        path, private = f"{REQUESTS}/{request.id}", (hold.patron, hold.item)
        try:
            await self._api.write(call, "PUT", path, request.record | changes, private=private)
        except FolioRefused as refusal:
            if "REQUEST_ALREADY_CLOSED" in refusal.codes:
                raise NoSuchHold("The request ended just before the cancellation") from None
            raise

    async def _ours(self, call: Call, hold: Hold) -> ItemRequest | None:
        """There is none if the patron had the hold before we were asked for it."""
        return await self._find.request(call, hold.request_id) if hold.request_id else None

    async def _standing(
        self, call: Call, user: User, item: ItemRecord, recall: bool
    ) -> ItemRequest | None:
        """A request that the patron has already, and that does what is asked."""
        request = await self._find.open_request(call, user, item)
        return request if request and (request.is_recall or not recall) else None

    async def _body(
        self, call: Call, hold: Hold, user: User, item: ItemRecord, pickup: str
    ) -> Json:
        point_id = await self._pickup_id(call, pickup)
        return present(
            id=hold.request_id,
            requestLevel="Item",
            requestDate=stamp(),
            fulfillmentPreference="Hold Shelf",
            requesterId=user.id,
            itemId=item.id,
            holdingsRecordId=item.holdings_id,
            instanceId=await self._find.instance_id(call, item),
            pickupServicePointId=point_id,
            requestExpirationDate=hold.expires and stamp(hold.expires),
            patronComments=hold.note,
        )

    async def _pickup_id(self, call: Call, code: str) -> str:
        point, settings = await self._find.service_point(call, code), self._settings
        if point and point.is_pickup:
            return point.id
        lack = f'FOLIO has no pickup location with the code "{code}"'
        ours = settings.default_pickup, settings.service_point, *settings.pickup_locations.values()
        if code in ours:  # a task for our staff, and no reason to cancel another library's request
            raise Unsupported(f"{lack}, which ils.{settings.name} names")
        raise Refused(lack)

    async def _post(
        self, call: Call, body: Json, user: User, item: ItemRecord, recall: bool
    ) -> Json:
        async def send(call: Call, kind: str) -> Json:
            typed, private = body | {"requestType": kind}, (*user.private, item.barcode)
            return await self._api.write(call, "POST", REQUESTS, typed, private=private)

        try:
            return await send(call, "Recall" if recall else item.request_type)
        except FolioRefused as refusal:
            # A request on the title causes this refusal too, so only the list can say.
            if _ALREADY_REQUESTED in refusal.codes:
                if there := await self._standing(call, user, item, recall):
                    return there.record
            elif _WRONG_TYPE_OR_POLICY in refusal.codes and not recall:
                since = await self._find.item(call, item.barcode)
                if since and since.request_type != item.request_type:
                    return await send(call.announced(), since.request_type)
            raise
