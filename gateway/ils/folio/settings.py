"""The keys of kind "folio"."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, ClassVar

from attrs import frozen

from gateway.config.model import Abilities, Matches, Seconds, Secret
from gateway.ils.web.settings import KIOSKS_EXAMPLE, WebSettings

UUID = "(?i)[0-9a-f]{8}-[0-9a-f]{4}-[1-5][0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}"

Id = Annotated[str, Matches(UUID, "one of FOLIO's ids, which are UUIDs")]
Tenant = Annotated[str, Matches("[!-~]*", "a tenant's id, such as diku")]

_EXAMPLE = """\
url = "https://okapi.example.org"  # FOLIO's API gateway, not its staff pages
tenant = "diku"
api_user = "gateway"
api_password = "CHANGE-ME"         # from the ILS's administrator
service_point = "MAIN"             # the code of the desk where the gateway checks out and in
default_pickup = "MAIN"            # the code of a service point that is a pickup location
"""


@frozen(kw_only=True)
class FolioSettings(WebSettings):
    example: ClassVar[str] = _EXAMPLE + KIOSKS_EXAMPLE
    # Okapi locks an account at the fifth wrong password.
    login_pauses: ClassVar[tuple[float, ...]] = (2, 20, 120, 900)

    kind: str = "folio"
    tenant: Tenant = ""
    api_user: str = ""
    api_password: Secret = Secret("")
    service_point: str = ""
    # Eureka stops waiting for a module after 60 seconds, and the module works on.
    settle_after: Seconds | None = 90
    cancellation_reason: str = "Patron Cancelled"

    # What temporary records are made of. The defaults are those of FOLIO's reference data.
    temporary_location: Id = "fcd64ce1-6995-48f0-840e-89ffa2288371"  # Main Library
    temporary_material_type: Id = "1a54b431-2e4f-452d-9cae-9cee66c9a892"  # book
    temporary_loan_type: Id = "2b94c631-fca9-4892-a730-03ee529ffe27"  # Can circulate
    temporary_instance_type: Id = "6312d172-f0cf-40f6-b27d-9fa8feaf332f"  # text
    temporary_holdings_source: Id = "f32d531e-df79-46b3-8932-cdd35f7a2264"  # FOLIO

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
            items_at_a_time=50,
        )

    def mistakes(self) -> Iterator[str]:
        yield from super().mistakes()
        yield from self._required("tenant", "api_user", "api_password", "service_point")

    def _login_keys(self) -> str:
        return "tenant, api_user and api_password"
