"""The central's lists: we add our locations to one, and take libraries' names from another."""

from __future__ import annotations

import time
from collections.abc import Mapping

import structlog

from gateway.central.client import CentralRefused, CentralUnavailable
from gateway.central.contribution import Contribution
from gateway.config.model import CentralSettings
from gateway.services import Services
from storage.catalogue.outbox import Outbox

log = structlog.get_logger()

_FRESH_FOR = 3600
_AFTER_A_REFUSAL = 60
_MAX_NAME = 128


class Locations:
    """None is ever deleted: the central may use it as a pickup place too."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        self._sent: object = None
        self._until = 0.0

    async def send(
        self, central: Contribution, settings: CentralSettings, loaded: Mapping[str, str]
    ) -> bool:
        """Returns whether it was time to ask the central.

        `loaded` are those of the last load, whose configuration may be newer than ours.
        """
        assert settings.catalogue
        ours = settings.catalogue.location_keys
        wanted = {key: ours.get(key) or loaded.get(key) or "" for key in [*ours, *loaded]}
        if (settings.url, wanted) == self._sent and time.monotonic() < self._until:
            return False
        problems = []
        try:
            theirs = await central.locations()
        except CentralRefused:  # as it may when there are none yet
            theirs = {}
        for key, name in wanted.items():
            try:
                if key not in theirs or name not in ("", theirs[key]):
                    await central.put_location(key, name or key, is_new=key not in theirs)
            except CentralRefused as refusal:
                problems.append(f"The location {key} was refused: {refusal}")
        self.problems, self._sent = problems, (settings.url, wanted)
        self._until = time.monotonic() + (_AFTER_A_REFUSAL if problems else _FRESH_FOR)
        return True


class AgencyNames:
    """They are stored, so that staff have them after a restart during an outage."""

    def __init__(self, services: Services, outbox: Outbox) -> None:
        self._services = services
        self._outbox = outbox
        self._known: dict[str, str] | None = None
        self._until = 0.0
        self._patience = 1

    async def refresh(self, central: Contribution) -> None:
        name = self._outbox.central
        if self._known is None:
            self._known = await self._outbox.read_note("agencies")
            self._services.learn_agency_names(name, self._known)
        if time.monotonic() < self._until:
            return
        try:
            servers = await central.agencies()
        except (CentralUnavailable, CentralRefused) as error:
            if self._patience == 1:
                log.warning("libraries' names were not read", central=name, error=str(error))
            self._until = time.monotonic() + self._patience
            self._patience = min(2 * self._patience, _FRESH_FOR)
            return
        self._until, self._patience = time.monotonic() + _FRESH_FOR, 1
        names = self._known | {
            code: text[:_MAX_NAME]
            for agencies in servers.values()
            for code, text in agencies.items()
            if text.strip()
        }
        if names != self._known:
            self._services.learn_agency_names(name, names)
            await self._outbox.write_note("agencies", names)
            self._known = names
