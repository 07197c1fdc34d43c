"""What `check` can prove about a FOLIO without writing: its codes, and the user's permissions."""

from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import suppress

from attrs import frozen

from gateway.ils.folio import cql
from gateway.ils.folio.api import FolioApi
from gateway.ils.folio.cql import NOBODY
from gateway.ils.folio.errors import Forbidden, NoModule
from gateway.ils.folio.finder import HOLDINGS, INSTANCES, ITEMS, LOANS, REASONS, REQUESTS, Finder
from gateway.ils.folio.records import text
from gateway.ils.folio.settings import FolioSettings
from gateway.ils.interface import Call, Finding, NotSent
from gateway.ils.web.messages import Json

_PIN = "/patron-pin/verify"
_SERVICE_POINTS = "inventory-storage.service-points.collection.get"
_REASONS = "circulation-storage.cancellation-reasons.collection.get"

# Each permission, with the path that tries it. Those without one are for writing.
_FOR_CIRCULATION = {
    _SERVICE_POINTS: "/service-points",
    "inventory.items.collection.get": ITEMS,
    "inventory-storage.holdings.item.get": f"{HOLDINGS}/{NOBODY}",
    "circulation.loans.collection.get": LOANS,
    "circulation.requests.collection.get": REQUESTS,
    "users.collection.get": "/users",
    "usergroups.item.get": f"/groups/{NOBODY}",
    "manualblocks.collection.get": "/manualblocks",
    "patron-blocks.automated-patron-blocks.collection.get": f"/automated-patron-blocks/{NOBODY}",
    "patron-pin.validate": _PIN,
    _REASONS: REASONS,
    "circulation.requests.item.post": "",
    "circulation.requests.item.put": "",
    "circulation.check-out-by-barcode.post": "",
    "circulation.check-in-by-barcode.post": "",
    "circulation.renew-by-barcode.post": "",
    "circulation.loans.claim-item-returned.post": "",
}
_FOR_RECORDS = {"inventory.instances.item.get": f"{INSTANCES}/{NOBODY}"} | {
    f"{record}.item.{verb}": ""
    for record in ("inventory.instances", "inventory-storage.holdings", "inventory.items")
    for verb in ("post", "delete")
}
_OPTIONAL = {
    _REASONS: "cancellations give no reason",
    "patron-pin.validate": "no PIN can be checked",
    "circulation.loans.claim-item-returned.post": "no loan can be claimed returned",
}
_TEMPORARY_IDS = {
    "temporary_location": "/locations",
    "temporary_material_type": "/material-types",
    "temporary_loan_type": "/loan-types",
    "temporary_instance_type": "/instance-types",
    "temporary_holdings_source": "/holdings-sources",
}


@frozen
class Checks:
    """Each must be made within a turn."""

    settings: FolioSettings
    api: FolioApi
    find: Finder

    async def circulation(self, call: Call) -> list[Finding]:
        held = await self._held(call, _FOR_CIRCULATION)
        found = list(_permissions(held, "circulation"))
        if held[_SERVICE_POINTS] is not False:
            found += [finding async for finding in self._codes(call)]
        reason = self.settings.cancellation_reason
        if held[_REASONS] and reason and not await self.find.reason_id(call, reason):
            says = f'FOLIO has no reason "{reason}", so cancellations will give none'
            found.append(Finding("warn", "cancellation_reason", says))
        return found

    async def temporary_records(self, call: Call) -> list[Finding]:
        found = list(_permissions(await self._held(call, _FOR_RECORDS), "temporary records"))
        unproven = []
        for key, path in _TEMPORARY_IDS.items():
            try:
                # By a list, because a 404 might only mean that this FOLIO has no such call.
                query = cql.equals("id", getattr(self.settings, key))
                if not await self.api.count(call, path, query):
                    found.append(Finding("FAIL", key, f"FOLIO has nothing in {path} with this id"))
            except NotSent:  # nothing but this check needs the permission
                unproven.append(key)
        if unproven:
            says = f"may not look these ids up, so compare them with FOLIO's: {', '.join(unproven)}"
            found.append(Finding("warn", "api_user", says))
        return found

    async def _held(self, call: Call, wanted: Mapping[str, str]) -> dict[str, bool | None]:
        listed = await self._own_permissions(call)
        held = {name: name in listed if listed else None for name in wanted}
        return held | {name: await self._may(call, path) for name, path in wanted.items() if path}

    async def _may(self, call: Call, path: str) -> bool | None:
        """Ask about a record that does not exist."""
        try:
            if path == _PIN:
                await self.api.ask(call, path, {"id": NOBODY, "pin": "0000"})
            elif path.endswith(NOBODY):
                await self.api.get(call, path, dict)
            else:
                await self.api.count(call, path, cql.equals("id", NOBODY))
        except (Forbidden, NoModule):
            return False
        except NotSent:
            return None
        return True

    async def _own_permissions(self, call: Call) -> set[str]:
        """Okapi lists them. A list with none that we know uses other names, and is no proof."""

        def read(user: Json) -> set[str]:
            listed = user["permissions"]["permissions"]
            return {p if isinstance(p, str) else text(p, "permissionName") for p in listed}

        with suppress(NotSent):
            names = await self.api.get(call, "/bl-users/_self", read, expandPermissions="true")
            if names and names & _FOR_CIRCULATION.keys():
                return names
        return set()

    async def _codes(self, call: Call) -> AsyncIterator[Finding]:
        settings = self.settings
        codes = {
            "service_point": settings.service_point,
            "default_pickup": settings.default_pickup or settings.service_point,
        } | {f"pickup_locations.{key}": code for key, code in settings.pickup_locations.items()}
        for key, code in codes.items():
            point = await self.find.service_point(call, code)
            if point is None:
                yield Finding("FAIL", key, f'FOLIO has no service point with the code "{code}"')
            elif key == "service_point":
                yield Finding("ok", key, f'"{code}" is a service point')
            elif point.is_pickup:
                yield Finding("ok", key, f'"{code}" is a pickup location')
            else:
                yield Finding("FAIL", key, f'the service point "{code}" is not a pickup location')


def _permissions(held: Mapping[str, bool | None], purpose: str) -> Iterator[Finding]:
    if count := sum(map(bool, held.values())):
        yield Finding("ok", "api_user", f"has {count} of the {len(held)} permissions for {purpose}")
    for name in (name for name, has in held.items() if has is False):
        lack = f"lacks the permission {name}, or its module is not running"
        if name in _OPTIONAL:
            yield Finding("warn", "api_user", f"{lack}, so {_OPTIONAL[name]}")
        else:
            yield Finding("FAIL", "api_user", f"{lack}. Grant it in FOLIO")
    if unproven := [name for name, has in held.items() if has is None]:
        says = "these permissions could not be proved without writing, so look them up in FOLIO"
        yield Finding("warn", "api_user", f"{says}: {', '.join(unproven)}")
