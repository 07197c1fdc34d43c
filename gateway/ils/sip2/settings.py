"""The keys that describe an ILS's SIP2 server."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cached_property
from typing import ClassVar, Literal

from attrs import frozen

from gateway.config.mistakes import (
    authority_mistakes,
    certificate_remedy,
    encoding_mistakes,
    field_mistakes,
)
from gateway.config.model import (
    Abilities,
    Address,
    Delimiter,
    Field,
    IlsSettings,
    Seconds,
    Secret,
    Terminator,
)

_EXAMPLE = """\
address = "127.0.0.1:6101"         # its SIP2 server
user = "gateway"
password = "CHANGE-ME"             # from the ILS's administrator
institution = "MAIN"               # sent as AO
location = "MAIN"                  # sent as CP
encoding = "cp850"                 # must match the ILS; many use "utf-8"
default_pickup = "MAIN"
#checksums = true
#tls = true
"""


@frozen(kw_only=True)
class Sip2Settings(IlsSettings):
    """Kind "sip2". The other kinds extend it, because their ILS may have a SIP2 server too."""

    example: ClassVar[str] = _EXAMPLE

    kind: str = "sip2"
    address: Address | None = None
    dialect: Literal["standard", "voyager"] = "standard"
    login: Literal["sip2", "telnet"] = "sip2"  # no `user`, no login
    user: str = ""
    password: Secret = Secret("")
    location: str = ""  # CP, and AP in a checkin
    institution: str = ""  # AO
    terminal_password: Secret = Secret("")  # AC
    encoding: str = "cp850"
    delimiter: Delimiter = "|"
    terminator: Terminator = "cr"
    checksums: bool = False
    tls: bool = False
    keepalive: Seconds = 45  # 0 = never
    holds: Literal["auto", "yes", "cancel-only", "no"] = "auto"  # "auto" believes BX
    lists_hold_barcodes: bool = False
    force_due_dates: bool = False  # "no block" in a checkout whose due date staff chose
    due_date_format: str = ""  # strptime; tried after the 18-character and ISO forms
    patron_expiry_field: Field = "PA"  # a value that is not a date counts as absent
    patron_type_field: Field | None = None  # default: PT in Voyager's dialect, else PC

    @property
    def speaks_voyager(self) -> bool:
        return self.dialect == "voyager"

    @cached_property
    def abilities(self) -> Abilities:
        return Abilities(
            lists_holds=self.lists_hold_barcodes,
            writes_at_once=not self.speaks_voyager,
            creates_records=self.speaks_voyager,
            relays_kiosks=True,
        )

    def mistakes(self) -> Iterator[str]:
        yield from self._required("address")
        if self.ca_file and not self.tls:
            yield "ca_file needs tls = true"
        yield from self._connection_mistakes()

    def remedy(self, error: str) -> str:
        if error.startswith("Login Failed"):
            return f"Check {self._login_keys()}{self._limit_hint()}"
        if "certificate" in error.lower():
            return certificate_remedy(error)
        keys = ", ".join(self._connection_keys())
        # Past its limit, a server takes the connection and then closes it or says nothing.
        reached = "logging in" in error or "status (98)" in error
        return (
            f"Check that the server is running, that no firewall is in the way, and the keys {keys}"
        ) + (self._limit_hint() if reached else "")

    def _limit_hint(self) -> str:
        if not self.address:
            return ""
        return (
            ". The ILS may also have reached its limit of SIP2 connections or licences, which a"
            " running gateway and kiosks use up: raise that limit, or lower connections"
        )

    def _login_keys(self) -> str:
        return "user and password, location and login"

    def _connection_keys(self) -> list[str]:
        return ["address", "tls", "login", "terminator", "checksums"] if self.address else []

    def _required(self, *keys: str) -> Iterator[str]:
        for key in keys:
            if not getattr(self, key):
                yield f'{key} is required for kind "{self.kind}"'

    def _connection_mistakes(self) -> Iterator[str]:
        yield from encoding_mistakes("encoding", self.encoding)
        for key in ("user", "password", "location", "institution", "terminal_password"):
            yield from field_mistakes(key, getattr(self, key), self.encoding, self.delimiter)
        if self.due_date_format and not _gives_a_day(self.due_date_format):
            yield 'due_date_format must give the day, month and year, as "%d/%m/%Y" does'
        if self.address and not self.address.port:
            yield "address needs the SIP2 server's port, which cannot be 0"
        yield from authority_mistakes("ca_file", self.ca_file)


def over_sip2(settings: IlsSettings) -> Sip2Settings:
    """The SIP2 keys of an ILS that `relays_kiosks`."""
    assert isinstance(settings, Sip2Settings)
    return settings


def _gives_a_day(pattern: str) -> bool:
    sample = datetime(2031, 12, 25, tzinfo=UTC)
    try:
        return datetime.strptime(sample.strftime(pattern), pattern).date() == sample.date()
    except (ValueError, re.error):
        return False
