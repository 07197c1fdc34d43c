"""Place a hold in Alma, and find a patron's holds on one copy.

Alma lets us choose no id, but returns a request's comment unchanged. So ours starts with a
marker that names the copy, and a tag that names the hold: `[gw:32101000000017] [id:0c1d2e3f4a5b]`.
"""

import re
from datetime import tzinfo
from urllib.parse import quote, unquote

from attrs import frozen

from gateway.ils.alma import errors, records
from gateway.ils.alma.api import AlmaApi, Path
from gateway.ils.alma.errors import AlmaRefused
from gateway.ils.alma.records import Place, User, text
from gateway.ils.interface import Call, Hold, NotSent, Refused
from gateway.ils.web.messages import Json
from storage.labels import same

_MARKER = re.compile(r"\[gw:([^\]\s]+)\](?: \[id:([0-9a-f]+)\])?")
_PAGE_SIZE = 100  # Alma's largest
_OVERLAP = 10
_MOST_PAGES = 200


class ListChanged(NotSent):
    """A list changed between its pages, so it proves nothing."""


@frozen
class Listed:
    """A request in one of Alma's lists. What the list does not give is ""."""

    id: str
    user_id: str
    mms_id: str
    pid: str
    barcode: str
    marked_barcode: str
    tag: str

    def is_on(self, place: Place, barcode: str) -> bool | None:
        """None if it names no copy, and may be on this one."""
        if self.pid:
            return self.pid == place.pid
        if named := self.barcode or self.marked_barcode:
            return same(named, barcode)
        return None if self.mms_id in ("", place.mms_id) else False


@frozen
class Found:
    """A patron's holds on one copy: the one asked about first, then the gateway's, then others."""

    holds: list[Listed]
    complete: bool  # no other entry could be one


def marker(barcode: str) -> str:
    return f"[gw:{quote(barcode, safe='', errors='replace')}]"


def tag(hold: Hold) -> str:
    """Enough of the request id to tell holds apart, and short enough for a printed slip."""
    return hold.request_id.replace("-", "").lower()[-12:]


class Holds:
    def __init__(self, api: AlmaApi, zone: tzinfo) -> None:
        self._api = api
        self._zone = zone

    async def place(self, call: Call, hold: Hold, user: User, place: Place) -> bool:
        """False if the patron has this hold already, so that nothing was written."""
        # A site can switch Alma's own check for repeats off, so it is not relied on.
        if (await self.find(call, hold, user, place)).holds:
            return False
        try:
            await self._request(call, hold, user, place, {})
        except AlmaRefused as refusal:
            if refusal.code != errors.SAME_REQUEST:
                raise
            # The request that is in the way must be in the patron's list, if not in the item's.
            found = _sift(await self._all_of(call, user), hold, place)
            if found.holds:  # the library's own catalogue got there first
                return False
            if not found.complete:
                raise Refused(f"{refusal}. Alma does not say which copy that is for") from None
            # The check covers the whole title, and this is another volume or copy.
            again = call.announced()
            await self._request(again, hold, user, place, {"allow_same_request": "true"})
        return True

    async def find(self, call: Call, hold: Hold, user: User, place: Place) -> Found:
        """Raises `ListChanged`."""
        queue, total = await self._page(call, (*place.path, "requests"), user)
        theirs = [entry for entry in queue if user.is_called(entry.user_id)]
        whole = len(queue) >= total and all(entry.user_id for entry in queue)
        if not (whole or any(entry.is_on(place, hold.item) for entry in theirs)):
            theirs = await self._all_of(call, user)
        return _sift(theirs, hold, place)

    async def _request(
        self, call: Call, hold: Hold, user: User, place: Place, query: dict[str, str]
    ) -> None:
        comment = (marker(hold.item), hold.request_id and f"[id:{tag(hold)}]", hold.note)
        body = {
            "request_type": "HOLD",
            "pickup_location_type": "LIBRARY",
            "pickup_location_library": hold.pickup,
            "comment": " ".join(filter(None, comment)),
        }
        if hold.expires:
            body["last_interest_date"] = f"{hold.expires.astimezone(self._zone).date()}Z"
        await self._api.post(
            call,
            (*user.path, "requests"),
            lambda made: records.required(made, "request_id"),
            {"item_pid": place.pid, **query},
            body,
            user.identifiers,
        )

    async def _all_of(self, call: Call, user: User) -> list[Listed]:
        """Pages overlap, because an entry that leaves between two would hide another from us."""
        seen: dict[str, Listed] = {}
        offset, first_total = 0, None
        for _ in range(_MOST_PAGES):
            paging = {"limit": str(_PAGE_SIZE), "offset": str(offset)}
            page, total = await self._page(call, (*user.path, "requests"), user, paging)
            first_total = total if first_total is None else first_total
            seen |= {entry.id: entry for entry in page}
            ended = not page or offset + len(page) >= total
            if total != first_total or (ended and len(seen) != total):
                raise ListChanged("ILS Busy: Alma's list of requests changed while it was read")
            if ended:
                return list(seen.values())
            offset += len(page) - min(_OVERLAP, len(page) // 2)
        raise Refused(f"Alma's list of the patron's requests is longer than {_MOST_PAGES} pages")

    async def _page(
        self, call: Call, path: Path, user: User, paging: dict[str, str] | None = None
    ) -> tuple[list[Listed], int]:
        def read(page: Json) -> tuple[list[Listed], int]:
            entries, total = records.listed(page, "user_request")
            return [_listed(entry) for entry in entries], total

        query = {"request_type": "HOLD", **(paging or {})}
        return await self._api.get(call, path, read, query, user.identifiers)


def _sift(theirs: list[Listed], hold: Hold, place: Place) -> Found:
    holds = [entry for entry in theirs if entry.is_on(place, hold.item)]
    holds.sort(key=lambda e: (not (e.tag and e.tag == tag(hold)), not e.marked_barcode))
    return Found(holds, all(entry.is_on(place, hold.item) is not None for entry in theirs))


def _listed(entry: Json) -> Listed:
    marked = _MARKER.match(text(entry, "comment"))
    return Listed(
        id=records.required(entry, "request_id"),
        user_id=text(entry, "user_primary_id"),
        mms_id=text(entry, "mms_id"),
        pid=text(entry, "item_id"),
        barcode=text(entry, "barcode"),
        marked_barcode=unquote(marked[1]) if marked else "",
        tag=(marked and marked[2]) or "",
    )
