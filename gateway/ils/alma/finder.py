"""Find Alma's items and users by barcode, and remember their ids to spare the quota."""

import re
from functools import partial
from typing import TypeVar
from urllib.parse import urlsplit

from gateway.ils.alma import errors, records
from gateway.ils.alma.api import AlmaApi
from gateway.ils.alma.errors import AlmaRefused
from gateway.ils.alma.records import Copy, Loan, Place, User
from gateway.ils.alma.settings import AlmaSettings
from gateway.ils.interface import NO_ITEM, NO_PATRON, Call, Refused
from gateway.ils.web.messages import Garbled, Reply, Request
from storage.labels import same

_T = TypeVar("_T")

_MOST_PLACES = 50_000
_MOST_USERS = 5_000
_LOCATION = re.compile(r"(?:^|/)bibs/([0-9]+)/holdings/([0-9]+)/items/([0-9]+)/?$")


class Finder:
    """Its look-ups always ask Alma. What it remembers only shortens the way there."""

    def __init__(self, settings: AlmaSettings, api: AlmaApi) -> None:
        self._zone = settings.timezone
        self._api = api
        self._places: dict[str, Place] = {}
        self._users: dict[str, User] = {}

    def remembered(self, patron: str, item: str) -> tuple[User, Place] | None:
        """The ids last seen with these barcodes. They may be out of date."""
        user, place = self._users.get(patron), self._places.get(item)
        return (user, place) if user and place else None

    def remember(self, barcode: str, place: Place) -> None:
        _keep(self._places, barcode, place, _MOST_PLACES)

    async def copy(self, call: Call, barcode: str) -> Copy | None:
        # Taken out first, so that any error forgets it.
        place = self._places.pop(barcode, None)
        try:
            found = place and await self._at(call, place, barcode)
        except AlmaRefused:
            found = None
        if not found and (place := await self._locate(call, barcode)):
            found = await self._at(call, place, barcode)
        if found:
            self.remember(barcode, found.place)
        return found or None

    async def user(self, call: Call, barcode: str) -> User | None:
        self._users.pop(barcode, None)
        read = partial(records.user, barcode, self._zone)
        # Without the type, any of anybody's identifiers would match.
        query = {"user_id_type": "BARCODE", "expand": "loans,requests"}
        try:
            found = await self._api.get(call, ("users", barcode), read, query, [barcode])
        except AlmaRefused as refusal:
            if refusal.code in errors.NO_USER:
                return None
            raise
        if found:
            _keep(self._users, barcode, found, _MOST_USERS)
        return found

    async def known_copy(self, call: Call, barcode: str) -> Copy:
        if not (found := await self.copy(call, barcode)):
            raise Refused(NO_ITEM)
        return found

    async def known_user(self, call: Call, barcode: str) -> User:
        if not (found := await self.user(call, barcode)):
            raise Refused(NO_PATRON)
        return found

    async def borrower(self, call: Call, barcode: str) -> User:
        """The user, if this card may still be used. Blocks are left to Alma's own rules."""
        found = await self.known_user(call, barcode)
        if not found.patron.valid:
            raise Refused("This card is no longer active.")
        return found

    async def loan(self, call: Call, place: Place) -> Loan | None:
        read = partial(records.only_loan, self._zone)
        return await self._api.get(call, (*place.path, "loans"), read)

    async def _at(self, call: Call, place: Place, barcode: str) -> Copy | None:
        """The item with these ids, if it has this barcode."""
        read = partial(records.copy, self._zone, place)
        found = await self._api.get(call, place.path, read, {"expand": "due_date"})
        return found if same(found.barcode, barcode) else None

    async def _locate(self, call: Call, barcode: str) -> Place | None:
        def read(reply: Reply) -> Place:
            if reply.status // 100 != 3:  # a proxy may have followed the redirect
                self._api.check(reply)
                return records.copy(self._zone, None, reply.json()).place
            # Only the ids are taken: the key must not go to a host that a reply names.
            if ids := _LOCATION.search(urlsplit(reply.headers.get("Location", "")).path):
                return Place(*ids.groups())
            raise Garbled("Alma's redirect does not lead to an item")

        request = Request("GET", ("items",), {"item_barcode": barcode})
        try:
            return await self._api.send(call, request, read)
        except AlmaRefused as refusal:
            if refusal.code == errors.NO_ITEM:
                return None
            raise


def _keep(memory: dict[str, _T], barcode: str, value: _T, most: int) -> None:
    """The barcode that was used longest ago makes room."""
    memory[barcode] = value
    if len(memory) > most:
        del memory[next(iter(memory))]
