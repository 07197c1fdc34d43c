"""The keys of kind "alma"."""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, ClassVar

from attrs import frozen

from gateway.config.model import Abilities, Between, Seconds, Secret, Timeout
from gateway.ils.web.settings import KIOSKS_EXAMPLE, WebSettings

_EXAMPLE = """\
url = "https://api-na.hosted.exlibrisgroup.com/almaws/v1"   # or api-eu, api-ca, api-ap, ...
api_key = "CHANGE-ME"              # from the Developer Network: Bibs and Users, read/write
library = "MAIN"                   # the codes of the library and desk where the gateway
circ_desk = "DEFAULT_CIRC_DESK"    # checks books out and in
default_pickup = "MAIN"            # a library's code
#quota_reserve = 5000              # stop watching when fewer of the day's calls are left
"""


@frozen(kw_only=True)
class AlmaSettings(WebSettings):
    example: ClassVar[str] = _EXAMPLE + KIOSKS_EXAMPLE

    kind: str = "alma"
    api_key: Secret = Secret("")
    library: str = ""
    circ_desk: str = "DEFAULT_CIRC_DESK"
    cancellation_reason: str = "CancelledAtPatronRequest"
    holds_recall: bool = False  # the site's rules make a hold recall a book that is on loan
    settle_after: Seconds | None = 120  # a write has been seen to take effect after 52 seconds

    # All the institution's applications share one quota.
    calls_per_second: Annotated[float, Between(0.1, 10000)] = 5
    quota_reserve: Annotated[int, Between(0, 1_000_000_000)] = 5000
    timeout: Timeout = 30  # callers also wait for the paced calls of those before them
    watch_interval: Seconds = 6 * 3600

    # What temporary records are made of, as Alma's codes.
    temporary_library: str = ""  # default: library
    temporary_location: str = ""  # default: default_pickup
    temporary_material_type: str = "BOOK"
    temporary_policy: str = ""

    @cached_property
    def abilities(self) -> Abilities:
        return Abilities(
            lists_holds=True,
            identifies_holds=True,
            shares_holds=True,
            creates_records=True,
            records_need_patron=False,
            removes_records=True,
            relays_kiosks=bool(self.address),
        )

    @property
    def temporary_shelf(self) -> tuple[str, str]:
        """The library and location of a temporary record."""
        location = self.temporary_location or self.default_pickup or self.library
        return self.temporary_library or self.library, location

    def mistakes(self) -> Iterator[str]:
        yield from super().mistakes()
        yield from self._required("api_key", "library", "circ_desk", "cancellation_reason")
        if not re.fullmatch("[!-~]*", self.api_key):
            yield "api_key holds a blank or another character that no key of Alma's has"

    def _login_keys(self) -> str:
        return (
            "api_key, that the key is for this environment and this machine's address,"
            " and that url names Ex Libris' API host and not your own Alma"
        )
