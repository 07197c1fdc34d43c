"""The keys of kind "voyager"."""

from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

from attrs import frozen

from gateway.config.model import Abilities
from gateway.ils.sip2.settings import Sip2Settings
from gateway.ils.web.settings import WebSettings

_EXAMPLE = """\
url = "http://127.0.0.1:7014/vxws" # its web services, which take the holds
dbkey = "1@MAINDB"
default_pickup = "1"               # a pickup location's id
address = "127.0.0.1:7031"         # its SIP2 server, which does everything else
user = "gateway"
password = "CHANGE-ME"             # from the ILS's administrator
location = "MAIN"                  # sent as CP
"""


@frozen(kw_only=True)
class VoyagerSettings(WebSettings):
    example: ClassVar[str] = _EXAMPLE

    kind: str = "voyager"
    dbkey: str = ""
    patron_homedb: str = ""  # default: dbkey

    @property
    def speaks_voyager(self) -> bool:
        return True

    @cached_property
    def abilities(self) -> Abilities:
        return Abilities(
            lists_holds=True,
            has_default_expiry=True,
            creates_records=bool(self.address),
            relays_kiosks=bool(self.address),
        )

    def mistakes(self) -> Iterator[str]:
        yield from super().mistakes()
        yield from self._required("dbkey")

    def _connection_keys(self) -> list[str]:
        return [*super()._connection_keys(), "dbkey", *Sip2Settings._connection_keys(self)]
