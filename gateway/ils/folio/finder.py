"""Find FOLIO's records by barcode, code or name, and remember the ids that seldom change."""

import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Collection, Iterable, Sequence
from typing import Generic, TypeVar

from attrs import frozen

from gateway.ils.folio import cql
from gateway.ils.folio.api import FolioApi
from gateway.ils.folio.records import (
    Block,
    Copy,
    ItemRecord,
    ItemRequest,
    Loan,
    User,
    record_id,
    text,
)
from gateway.ils.interface import NO_ITEM, NO_PATRON, Call, NotSent, Refused
from gateway.ils.web.messages import Json

ITEMS, LOANS, REQUESTS = "/inventory/items", "/circulation/loans", "/circulation/requests"
INSTANCES, HOLDINGS = "/inventory/instances", "/holdings-storage/holdings"
REASONS = "/cancellation-reason-storage/cancellation-reasons"

_REMEMBERED_SECONDS = 3600
_REMEMBERED_PATRONS = 100_000

_T = TypeVar("_T")
_Labelled = TypeVar("_Labelled", ItemRecord, User)


@frozen
class ServicePoint:
    id: str
    code: str
    is_pickup: bool


class _Memory(Generic[_T]):
    """What was not found is not remembered, so it can be used as soon as it is made."""

    def __init__(self) -> None:
        self._found: dict[str, tuple[_T, float]] = {}

    async def get(self, key: str, look: Callable[[], Awaitable[_T | None]]) -> _T | None:
        if key in self._found and time.monotonic() < self._found[key][1]:
            return self._found[key][0]
        if (found := await look()) is not None:
            self._found[key] = found, time.monotonic() + _REMEMBERED_SECONDS
        return found


class Finder:
    """Each look must be made within a turn."""

    def __init__(self, api: FolioApi) -> None:
        self._api = api
        self._user_ids: OrderedDict[str, tuple[str, float]] = OrderedDict()
        self._points = _Memory[ServicePoint]()
        self._groups, self._reasons = _Memory[str](), _Memory[str]()

    async def item(self, call: Call, barcode: str) -> ItemRecord | None:
        return _only(await self._labelled(call, ITEMS, [barcode], ItemRecord.read), barcode)

    async def known_item(self, call: Call, barcode: str) -> ItemRecord:
        if item := await self.item(call, barcode):
            return item
        raise Refused(NO_ITEM)

    async def known(self, call: Call, patron: str, item: str) -> tuple[User, ItemRecord]:
        if user := await self.user(call, patron):
            return user, await self.known_item(call, item)
        raise Refused(NO_PATRON)

    async def copies(self, call: Call, barcodes: Sequence[str]) -> dict[str, Copy | None]:
        """Three calls for every fifty barcodes. One that several items share is left out."""
        items = await self._labelled(call, ITEMS, barcodes, ItemRecord.read)
        copies = await self.copies_of(call, items)
        matches = {barcode: _matching(items, barcode) for barcode in barcodes}
        return {
            barcode: copies[found[0].id] if found else None
            for barcode, found in matches.items()
            if len(found) < 2
        }

    async def copies_of(self, call: Call, items: Sequence[ItemRecord]) -> dict[str, Copy]:
        requests: list[ItemRequest] = []
        loans: dict[str, Loan] = {}
        for ids in cql.batches(item.id for item in items):
            # In this order, a request that a checkout fills meanwhile is seen as one or the other.
            requests += await self.open_requests(call, cql.equals("itemId", *ids))
            loans |= {loan.item_id: loan for loan in await self.open_loans(call, *ids)}
        return {
            item.id: Copy(item, loans.get(item.id), [r for r in requests if r.item_id == item.id])
            for item in items
        }

    async def open_loans(self, call: Call, *item_ids: str) -> list[Loan]:
        query = cql.both(cql.equals("itemId", *item_ids), cql.OPEN_LOAN)
        return await self._api.find(call, LOANS, query, Loan.read)

    async def open_requests(self, call: Call, *clauses: str) -> list[ItemRequest]:
        query = cql.both(*clauses, cql.OPEN_REQUEST)
        return [
            r for r in await self._api.find(call, REQUESTS, query, ItemRequest.read) if r.is_open
        ]

    async def open_request(self, call: Call, user: User, item: ItemRecord) -> ItemRequest | None:
        """FOLIO allows a patron one on each item."""
        clauses = cql.equals("itemId", item.id), cql.equals("requesterId", user.id)
        found = await self.open_requests(call, *clauses)
        return next((r for r in found if (r.item_id, r.user_id) == (item.id, user.id)), None)

    async def request(self, call: Call, id: str) -> ItemRequest | None:
        """Open or closed."""
        found = await self._api.find(call, REQUESTS, cql.equals("id", id), ItemRequest.read)
        return next((request for request in found if request.id == id), None)

    async def instance_id(self, call: Call, item: ItemRecord) -> str:
        def read(holdings: Json) -> str:
            return record_id(holdings["instanceId"])

        path = f"{HOLDINGS}/{item.holdings_id}"
        return (item.holdings_id and await self._api.get(call, path, read)) or ""

    async def user(self, call: Call, barcode: str) -> User | None:
        user = _only(await self._labelled(call, "/users", [barcode], User.read), barcode)
        self._user_ids.pop(barcode, None)
        if user:
            self._user_ids[barcode] = user.id, time.monotonic() + _REMEMBERED_SECONDS
            if len(self._user_ids) > _REMEMBERED_PATRONS:
                self._user_ids.popitem(last=False)
        return user

    async def is_among(self, call: Call, barcode: str, user_ids: Collection[str]) -> bool | None:
        """Whether this card is one of these users', by a remembered id where that will do."""
        id, until = self._user_ids.get(barcode, ("", 0))
        if id and id in user_ids:
            return True
        if not user_ids or time.monotonic() < until:
            return False
        user = await self.user(call, barcode)
        return user.id in user_ids if user else None

    async def blocks(self, call: Call, user_id: str) -> list[Block]:
        def read(document: Json) -> list[Block]:
            return [Block.automated(block) for block in document["automatedPatronBlocks"]]

        query = cql.equals("userId", user_id)
        manual = await self._api.find(call, "/manualblocks", query, Block.manual)
        automated = await self._api.get(call, f"/automated-patron-blocks/{user_id}", read)
        return manual + (automated or [])

    async def group(self, call: Call, id: str) -> str:
        def look() -> Awaitable[str | None]:
            return self._api.get(call, f"/groups/{id}", lambda group: text(group, "group"))

        return (id and await self._groups.get(id, look)) or ""

    async def service_point(self, call: Call, code: str) -> ServicePoint | None:
        def read(point: Json) -> ServicePoint:
            is_pickup = point.get("pickupLocation") is True
            return ServicePoint(record_id(point["id"]), text(point, "code"), is_pickup)

        async def look() -> ServicePoint | None:
            found = await self._api.find(call, "/service-points", cql.equals("code", code), read)
            return next((point for point in found if point.code.lower() == code.lower()), None)

        if not cql.can_ask_for(code):
            return None
        return await self._points.get(code, look)

    async def reason_id(self, call: Call, name: str) -> str | None:
        """A cancellation needs no reason, so nothing here may stop one."""

        async def look() -> str | None:
            query = cql.equals("name", name)
            found = await self._api.find(call, REASONS, query, lambda r: record_id(r["id"]))
            return found[0] if found else None

        try:
            return await self._reasons.get(name, look) if name else None
        except NotSent:
            return None

    async def _labelled(
        self, call: Call, path: str, barcodes: Iterable[str], read: Callable[[Json], _Labelled]
    ) -> list[_Labelled]:
        found: dict[str, _Labelled] = {}
        for batch in cql.batches(filter(cql.can_ask_for, dict.fromkeys(barcodes))):
            records = await self._api.find(call, path, cql.equals("barcode", *batch), read)
            found |= {record.id: record for record in records}
        return list(found.values())


def _matching(records: Sequence[_Labelled], barcode: str) -> list[_Labelled]:
    """FOLIO's matching is looser than ours, so what it returns is compared again."""
    exact = [record for record in records if record.barcode == barcode]
    return exact or [record for record in records if record.barcode.lower() == barcode.lower()]


def _only(records: Sequence[_Labelled], barcode: str) -> _Labelled | None:
    found = _matching(records, barcode)
    if len(found) > 1:
        raise Refused("Several records in FOLIO have this barcode")
    return found[0] if found else None
