"""The keys of kind "sierra"."""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, ClassVar

from attrs import frozen

from gateway.config.model import Abilities, Between, Secret
from gateway.ils.web.settings import KIOSKS_EXAMPLE, WebSettings

_EXAMPLE = """\
url = "https://sierra.example.org/iii/sierra-api/v6"
client_key = "CHANGE-ME"           # from the ILS's administrator
client_secret = "CHANGE-ME"        # from the ILS's administrator
default_pickup = "main"            # a location code
"""


@frozen(kw_only=True)
class SierraSettings(WebSettings):
    example: ClassVar[str] = _EXAMPLE + KIOSKS_EXAMPLE

    kind: str = "sierra"
    client_key: Secret = Secret("")
    client_secret: Secret = Secret("")
    temporary_item_type: Annotated[int, Between(0, 1999)] = 0
    temporary_location: str = ""  # default: default_pickup
    remove_temporary_records: bool = False

    @cached_property
    def abilities(self) -> Abilities:
        return Abilities(
            lists_holds=True,
            originates_holds=True,
            refiles=True,
            has_item_details=True,
            creates_records=True,
            records_need_patron=False,
            removes_records=self.remove_temporary_records,
            relays_kiosks=bool(self.address),
        )

    def mistakes(self) -> Iterator[str]:
        yield from super().mistakes()
        yield from self._required("client_key", "client_secret")

    def _login_keys(self) -> str:
        return "client_key and client_secret"
