"""Trying our codes against a central's own lists."""

from __future__ import annotations

from collections.abc import AsyncIterator, Collection, Mapping
from typing import Literal

from gateway.central.client import CentralClient, CentralRefused, CentralUnavailable
from gateway.central.contribution import Contribution
from gateway.config.model import CentralSettings
from gateway.ils.interface import Finding

_SHOWN = 20
_Verdict = tuple[Literal["ok", "warn", "FAIL"], str]


async def check_codes(client: CentralClient) -> AsyncIterator[Finding]:
    central, table = Contribution(client), f"central.{client.settings.name}"
    for what, check in (
        ("libraries", _agencies),
        ("item types", _item_types),
        ("patron types", _patron_types),
        ("locations", _locations),
    ):
        try:
            verdict, text = await check(central, client.settings)
        except (CentralRefused, CentralUnavailable) as error:
            verdict, text = "warn", f"its list of {what} cannot be read: {error}"
        yield Finding(verdict, table, text)


async def _agencies(central: Contribution, settings: CentralSettings) -> _Verdict:
    servers = await central.agencies()
    if settings.local_code not in servers:
        known = {code: ", ".join(names.values()) for code, names in servers.items()}
        return _compare("local_code", [settings.local_code], known)
    assert settings.catalogue
    ours = [*settings.agencies, *settings.catalogue.agencies.values()]
    return _compare("agencies", ours, servers[settings.local_code])


async def _item_types(central: Contribution, settings: CentralSettings) -> _Verdict:
    assert settings.catalogue
    ours = [settings.catalogue.default_item_type, *settings.catalogue.item_types.values()]
    return _compare("default_item_type and item_types", ours, await central.item_types())


async def _patron_types(central: Contribution, settings: CentralSettings) -> _Verdict:
    ours = [settings.default_patron_type, *settings.patron_types.values()]
    codes = [*ours, *settings.proxy_patrons_by_type]
    return _compare("default_patron_type and patron_types", codes, await central.patron_types())


async def _locations(central: Contribution, settings: CentralSettings) -> _Verdict:
    assert settings.catalogue
    ours = settings.catalogue.location_keys
    theirs = await central.locations()
    if nameless := [key for key, name in ours.items() if not (name or theirs.get(key))]:
        return "warn", f"patrons would see the bare key {', '.join(nameless)}: set location_names"
    if new := [key for key in ours if key not in theirs]:
        return "ok", f"these locations will be added once there is a load: {', '.join(new)}"
    return "ok", "it has all of our locations"


def _compare(keys: str, ours: Collection[object], theirs: Mapping[str, str]) -> _Verdict:
    if not theirs:
        return "warn", f"it lists nothing to compare {keys} with"
    unknown = sorted({str(code) for code in ours} - theirs.keys())
    if not unknown:
        return "ok", f"it knows the codes in {keys}"
    listed = ", ".join(f"{code} ({name})" for code, name in list(theirs.items())[:_SHOWN])
    return "FAIL", f"it does not know {', '.join(unknown)}. Correct {keys}; it has {listed}"
