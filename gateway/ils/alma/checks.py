"""What `check` can prove about an Alma without writing: the key's permissions, and our codes."""

from collections.abc import AsyncIterator, Mapping

from gateway.ils.alma import records
from gateway.ils.alma.api import AlmaApi, Path
from gateway.ils.alma.settings import AlmaSettings
from gateway.ils.interface import Call, Finding, IlsError, Refused
from gateway.ils.web.login import LoginRefused
from gateway.ils.web.messages import Json, Reply, Request

_TESTS = {"Bibs": ("bibs", "test"), "Users": ("users", "operation", "test")}
_LIBRARIES = ("conf", "libraries")
_REASONS = ("conf", "code-tables", "RequestCancellationReasons")
_PAGE = 100


class _Denied(Refused):
    """Unlike `LoginRefused`, this does not stop the questions that follow."""


class Checks:
    def __init__(self, settings: AlmaSettings, api: AlmaApi, call: Call) -> None:
        self._settings = settings
        self._api = api
        self._call = call

    async def sign_in(self) -> None:
        """A key that lacks one area is still a key, and `permissions` names that area."""
        if not await self._may("GET", _TESTS["Bibs"]):
            await self._api.send(self._call, Request("GET", _TESTS["Users"]), self._api.check)

    async def permissions(self) -> AsyncIterator[Finding]:
        for area, path in _TESTS.items():
            reads = await self._may("GET", path)
            if reads and await self._may("POST", path):
                yield Finding("ok", "api_key", f"may read and write {area}")
            else:
                lack = f"may read {area}, but not write" if reads else f"may not read {area}"
                remedy = f"In the Developer Network, give the key {area}: Read/write"
                yield Finding("FAIL", "api_key", f"{lack}. {remedy}")

    async def codes(self) -> AsyncIterator[Finding]:
        settings = self._settings
        pickups = {f"pickup_locations.{k}": v for k, v in settings.pickup_locations.items()}
        libraries = {"library": settings.library, "default_pickup": settings.default_pickup}
        desks = (*_LIBRARIES, settings.library, "circ-desks")
        reason = {"cancellation_reason": settings.cancellation_reason}
        for asked in (
            (libraries | pickups, _LIBRARIES, "library", "a library"),
            (
                {"circ_desk": settings.circ_desk},
                desks,
                "circ_desk",
                f"a desk of {settings.library}",
            ),
            (reason, _REASONS, "row", "a reason for cancelling"),
        ):
            for finding in await self._among(*asked):
                yield finding

    async def shelf(self) -> list[Finding]:
        library, location = self._settings.temporary_shelf
        path, what = (*_LIBRARIES, library, "locations"), f"a location of {library}"
        return await self._among({"temporary_location": location}, path, "location", what)

    def quota(self) -> list[Finding]:
        if (left := self._api.quota.left) is None:
            return []
        says = f"the institution has {left:,} of today's calls left"
        if self._api.quota.is_low():
            return [Finding("warn", "quota_reserve", f"{says}, so the watcher will rest")]
        return [Finding("ok", "quota_reserve", says)]

    async def _among(
        self, wanted: Mapping[str, str], path: Path, name: str, what: str
    ) -> list[Finding]:
        """Whether each key's code is in one of Alma's lists."""
        wanted = {key: code for key, code in wanted.items() if code}
        try:
            codes = await self._codes(path, name)
        except IlsError as error:
            denied = isinstance(error, _Denied)
            why = "the key would need Configuration: Read-only for that" if denied else error
            return [Finding("warn", "", f"{', '.join(wanted)} could not be checked: {why}")]
        known = ", ".join(sorted(codes)[:20]) + (", ..." if len(codes) > 20 else "")
        return [
            Finding("ok", key, f'"{code}" is {what}')
            if code in codes
            else Finding("FAIL", key, f'"{code}" is not {what}. Alma has: {known or "none"}')
            for key, code in wanted.items()
        ]

    async def _codes(self, path: Path, name: str) -> set[str]:
        def read(reply: Reply) -> tuple[list[Json], int]:
            self._allowed(reply)
            return records.listed(reply.json(), name)

        codes: set[str] = set()
        query: dict[str, str] = {}
        while True:
            page, total = await self._api.send(self._call, Request("GET", path, query), read)
            before = len(codes)
            codes |= {records.text(entry, "code") for entry in page}
            if len(codes) >= total or len(codes) == before:
                return codes
            query = {"limit": str(_PAGE), "offset": str(len(codes))}

    async def _may(self, method: str, path: Path) -> bool:
        try:
            await self._api.send(self._call, Request(method, path), self._allowed)
        except _Denied:
            return False
        return True

    def _allowed(self, reply: Reply) -> None:
        try:
            self._api.check(reply)
        except LoginRefused as error:
            raise _Denied(str(error)) from None
