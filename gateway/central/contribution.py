"""A central's contribution calls: records, locations, and the lists of its codes."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from gateway.central.client import CentralClient, CentralRefused, CentralUnavailable

Json = dict[str, Any]


class Absent(CentralRefused):
    """The central lacks the record that a call is about."""


class OnAnotherBib(CentralRefused):
    """The central has one of these items under another bib."""


_SIGNS = {
    "is currently suspended": CentralUnavailable,
    "no bib record found": Absent,
    "no item record found": Absent,
    "not linked to the specified local bib": OnAnotherBib,
}


class Contribution:
    """Each call raises `CentralUnavailable` or `CentralRefused`, and is safe to repeat."""

    def __init__(self, client: CentralClient) -> None:
        self._client = client

    async def put_bib(self, info: Json) -> None:
        await self._call("POST", f"/contribution/bib/{info['bibId']}", info)

    async def put_items(self, bib_id: str, items: Sequence[Json]) -> None:
        await self._call("POST", f"/contribution/items/{bib_id}", {"itemInfo": items})

    async def delete_bib(self, bib_id: str) -> None:
        with suppress(Absent):
            await self._call("DELETE", f"/contribution/bib/{bib_id}")

    async def delete_item(self, item_id: str) -> None:
        with suppress(Absent):
            await self._call("DELETE", f"/contribution/item/{item_id}")

    async def put_location(self, key: str, name: str, is_new: bool) -> None:
        await self._call("POST" if is_new else "PUT", f"/location/{key}", {"description": name})

    async def locations(self) -> dict[str, str]:
        return await self._list("/contribution/locations", "locationList", "locationKey")

    async def item_types(self) -> dict[str, str]:
        return await self._list("/contribution/itemtypes", "itemTypeList", "centralItemType")

    async def patron_types(self) -> dict[str, str]:
        return await self._list("/circ/patrontypes", "patronTypeList", "centralPatronType")

    async def agencies(self) -> dict[str, dict[str, str]]:
        """The names of each local server's agencies, by their codes."""
        answer = await self._call("GET", "/contribution/localservers")
        return {
            str(server.get("localCode")): _described(server, "agencyList", "agencyCode")
            for server in _entries(answer, "localServerList")
        }

    async def _list(self, path: str, name: str, key: str) -> dict[str, str]:
        return _described(await self._call("GET", path), name, key)

    async def _call(self, method: str, path: str, body: Json | None = None) -> Json:
        return await self._client.ask(method, path, body or {}, _SIGNS)


def _entries(answer: Json, name: str) -> list[Json]:
    entries = answer.get(name)
    return [each for each in entries if isinstance(each, dict)] if isinstance(entries, list) else []


def _described(answer: Json, name: str, key: str) -> dict[str, str]:
    return {
        str(each.get(key)): str(each.get("description") or "") for each in _entries(answer, name)
    }
