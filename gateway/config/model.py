"""Every configuration key, with its type and default. Times are in seconds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from datetime import tzinfo
from ipaddress import IPv4Network, IPv6Network
from pathlib import Path
from typing import Annotated, ClassVar, Literal, NamedTuple

from attrs import Factory, frozen
from dateutil.tz import tzlocal


class Secret(str):
    """A password, key or token. Its repr hides it."""

    __slots__ = ()

    def __repr__(self) -> str:
        return "<secret>"


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@frozen
class Between:
    low: float
    high: float


@frozen
class Matches:
    pattern: str
    meaning: str


Seconds = Annotated[float, Between(0, 1e9)]
Timeout = Annotated[float, Between(0.01, 86400)]
Count = Annotated[int, Between(1, 1_000_000)]
PatronType = Annotated[int, Between(0, 255)]
Url = Annotated[str, Matches(r"https?://[^\s/@?#]+(/[^\s?#]*)?", "an http:// or https:// URL")]
Proxy = Annotated[
    Secret,  # it may hold a password
    Matches(r"https?://([^\s/@]+@)?[^\s/@?#]+/?", 'a URL such as "http://proxy.example.org:3128"'),
]
Code = Annotated[str, Matches("[a-z0-9]{5}", "five lower-case letters or digits")]
Field = Annotated[str, Matches("[A-Z][A-Z0-9]", "a SIP2 field code such as PC")]
Barcode = Annotated[str, Matches(r"[^\x00-\x1f\x7f]{1,255}", "a barcode")]
Delimiter = Annotated[str, Matches(r"[!-),/:-@\[-`{-~]", "one punctuation mark, not + - * or .")]
Terminator = Literal["cr", "crlf", "lf"]


@frozen(kw_only=True)
class HttpSettings:
    listen: Address = Address("127.0.0.1", 8080)
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    secure_cookies: bool = False  # for HTTPS that ends at a proxy; implied by tls_certificate
    max_connections: Count = 4000
    max_requests: Count = 2000  # in progress, for each protocol
    failed_logins_per_minute: Count = 100  # from one address, for each protocol
    idle_timeout: Timeout = 75


@frozen(kw_only=True)
class StorageSettings:
    url: Secret = Secret("sqlite:///gateway.db")
    erase_patrons_after_days: Annotated[float, Between(0, 36500)] | None = None
    delete_transactions_after_days: Annotated[float, Between(0, 36500)] | None = None


@frozen(kw_only=True)
class JobSettings:
    lease: Timeout = 30
    max_backoff: Timeout = 300
    max_backlog: Count = 1_000_000


@frozen(kw_only=True)
class LogSettings:
    level: Literal["debug", "info", "warning", "error"] = "info"
    format: Literal["auto", "json", "console"] = "auto"


@frozen(kw_only=True)
class StaffSettings:
    tokens: Mapping[str, Secret] = Factory(dict)
    pickup_days: Annotated[int, Between(1, 365)] = 7  # unless the ILS gives a deadline
    hold_slips: Literal["name", "number"] = "name"


@frozen(kw_only=True)
class LimitedKey:
    key: Secret
    institutions: tuple[str, ...]


@frozen(kw_only=True)
class ScsbSettings:
    api_keys: tuple[Secret, ...] = ()
    limited_keys: tuple[LimitedKey, ...] = ()
    repeat_window: Seconds = 600


@frozen(kw_only=True)
class Abilities:
    """What sets a back end apart. Code outside `gateway/ils/` asks this, and never the kind."""

    lists_holds: bool = False  # `has_hold` can answer False
    identifies_holds: bool = False  # `hold_was_placed` tells our hold from any other
    # A write is one message with no read before it, so it can be marked as sent when stored.
    writes_at_once: bool = False
    has_default_expiry: bool = False  # a hold without an expiry gets the ILS's own
    # A hold that SCSB sends with a tracking id is already in the ILS (NYPL's rule).
    originates_holds: bool = False
    # Asking for a hold that the patron has adopts it, so transactions can have one between them.
    shares_holds: bool = False
    refiles: bool = False  # SCSB's refile call is a checkin here
    has_item_details: bool = False  # an `Item` has `status_text` and the fields after it
    creates_records: bool = False
    records_need_patron: bool = True  # `create_record` uses its `patron`
    removes_records: bool = False
    relays_kiosks: bool = False
    items_at_a_time: int = 1  # how many barcodes `read_ahead` takes


@frozen(kw_only=True)
class IlsSettings(ABC):
    """The keys of every kind. Each kind adds its own, in `gateway/ils/KIND/settings.py`."""

    example: ClassVar[str]  # the keys that `init` writes under the table's heading

    name: str  # the table's name
    kind: str
    ignored: tuple[str, ...] = ()  # keys in the table that only other kinds have

    connections: Annotated[int, Between(1, 256)] = 4
    max_waiting: Count = 500  # callers queued for a connection before the next is refused
    timeout: Timeout = 10
    settle_after: Seconds | None = None  # see `settling_time`
    timezone: tzinfo = Factory(tzlocal)
    ca_file: Path | None = None  # trusted instead of the system's authorities
    default_pickup: str = ""
    pickup_locations: Mapping[str, str] = Factory(dict)  # applied before a back end is called
    hold_months: Annotated[int, Between(1, 120)] = 6
    ids_are_barcodes: bool = False
    watch_interval: Seconds = 300
    watch_rate: Annotated[float, Between(0.01, 10000)] = 10  # messages a second, for each daemon
    stuck_after_days: Annotated[float, Between(0, 36500)] = 30

    @property
    @abstractmethod
    def abilities(self) -> Abilities: ...

    @property
    def settling_time(self) -> float:
        """Seconds after a lost reply before absence proves anything."""
        return self.timeout if self.settle_after is None else self.settle_after

    @abstractmethod
    def mistakes(self) -> Iterator[str]:
        """What no single key's type can show. Each sentence starts with the key's own name."""

    @abstractmethod
    def remedy(self, error: str) -> str:
        """What `check` advises when the back end fails with this text."""


_SUBFIELDS = r"((\w{3} ?\$)?\$?[a-z0-9]( ?\$?[a-z0-9])*)"
_TAG = r"\w{3}( [\w#]{2})?"
Subfields = Annotated[
    str, Matches(f"({_SUBFIELDS}(, ?{_SUBFIELDS})*)?", 'subfields such as "p", "k h" or "852$b"')
]
MarcPlace = Annotated[
    str, Matches(r"(00[1-9]|(?!00)\w{3} ?\$?[a-z0-9])?", 'a place such as "001" or "907$a"')
]
Flags = Annotated[str, Matches(r"(\w=\w+( \w=\w+)*)?", 'flags such as "1=lost 4=damaged"')]
LocationKey = Annotated[str, Matches("[a-z0-9]{1,5}", "one to five lower-case letters or digits")]
LocationName = Annotated[str, Matches(".{1,255}", "1 to 255 characters")]
ItemType = Annotated[int, Between(0, 255)]
CircStatus = Literal["Available", "On Loan", "Not Available", "Non-Lendable"]


@frozen(kw_only=True)
class MarcFields:
    """Where an export puts things. None keeps the layout's own, and "" means absent."""

    bib_id: MarcPlace | None = None
    hidden: MarcPlace | None = None
    item: Annotated[str, Matches(f"{_TAG}(, ?{_TAG})*", 'a tag such as "952"')] | None = None
    item_id: Subfields | None = None
    barcode: Subfields | None = None
    location: Subfields | None = None
    shelf: Subfields | None = None
    item_type: Subfields | None = None
    status: Subfields | None = None
    marks: Subfields | None = None
    flags: Flags | None = None
    due: Subfields | None = None
    call_number: Subfields | None = None
    volume: Subfields | None = None
    copy: Subfields | None = None
    link: Annotated[str, Matches(r"(\w=\w)?", 'two subfields such as "0=8"')] | None = None


@frozen(kw_only=True)
class CatalogueSettings:
    layout: Literal["koha", "evergreen", "sierra", "symphony", "polaris", "alma", "folio"]
    fields: MarcFields = Factory(MarcFields)
    encoding: Literal["auto", "utf-8", "marc-8", "latin-1", "cp1252"] = "auto"
    due_date_format: str = ""
    default_item_type: ItemType
    default_location: LocationKey
    location_names: Mapping[str, LocationName] = Factory(dict)
    locations: Mapping[str, LocationKey] = Factory(dict)
    agencies: Mapping[str, Code] = Factory(dict)
    item_types: Mapping[str, ItemType] = Factory(dict)
    statuses: Mapping[str, CircStatus] = Factory(dict)
    exclude_locations: tuple[str, ...] = ()
    exclude_item_types: tuple[str, ...] = ()
    exclude_statuses: tuple[str, ...] = ()
    non_lendable_locations: tuple[str, ...] = ()
    non_lendable_item_types: tuple[str, ...] = ()
    remove_fields: tuple[Annotated[str, Matches("[0-9X]{3}", 'a tag such as "69X"')], ...] = ()
    oclc_number_as_001: bool = False
    connections: Annotated[int, Between(1, 16)] = 3

    @property
    def location_keys(self) -> dict[str, str]:
        """Every key that an item can get, with its name if it has one."""
        keys = [self.default_location, *self.locations.values()]
        return dict.fromkeys(keys, "") | dict(self.location_names)


@frozen(kw_only=True)
class CentralSettings:
    name: str  # the table's name: the centralCode
    key: Secret
    secret: Secret
    url: Url
    token_url: Url | None = None
    token_parameters: Literal["auto", "body", "query"] = "auto"
    proxy: Proxy | None = None
    client_key: Secret
    client_secret: Secret
    ca_file: Path | None = None
    timeout: Timeout = 30
    local_code: Code
    agencies: tuple[Code, ...]
    agency_names: Mapping[str, str] = Factory(dict)
    ils: str
    proxy_patron: Barcode | None = None
    proxy_patrons_by_type: Mapping[str, Barcode] = Factory(dict)
    proxy_patrons_by_agency: Mapping[str, Barcode] = Factory(dict)
    placeholder_items: tuple[Barcode, ...] = ()
    temporary_records: bool = False
    accept_early_itemreceived: bool = False
    require_pin: bool = False
    check_patron_name: bool = True
    patron_types: Mapping[str, PatronType] = Factory(dict)
    default_patron_type: PatronType = 200
    catalogue: CatalogueSettings | None = None


@frozen(kw_only=True)
class KioskAccount:
    name: str  # the table's name: the SIP2 login
    password: Secret
    ils: str
    encoding: str = "cp850"
    delimiter: Delimiter = "|"
    terminator: Terminator = "cr"
    require_tls: bool = False
    on_outage: Literal["refuse", "hang-up"] = "refuse"
    ils_user: str | None = None
    ils_password: Secret | None = None
    ils_location: str | None = None
    ils_connections: Annotated[int, Between(1, 256)] = 2  # with a login or location of its own


@frozen(kw_only=True)
class SelfcheckSettings:
    listen: Address = Address("127.0.0.1", 6001)
    tls_listen: Address | None = None  # with a certificate but no tls_listen, `listen` is TLS
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    login_prompt: bool = False
    max_connections: Count = 2000
    idle_timeout: Timeout = 3600
    accounts: Mapping[str, KioskAccount] = Factory(dict)


@frozen(kw_only=True)
class VxwsSettings:
    ils: str
    dbkey: str
    name: str = "Library"  # shown beside the dbkey in the form
    allow_from: tuple[IPv4Network | IPv6Network, ...]
    pickup_locations: Mapping[str, str]
    instructions: str = ""


@frozen(kw_only=True)
class Config:
    http: HttpSettings = Factory(HttpSettings)
    storage: StorageSettings = Factory(StorageSettings)
    jobs: JobSettings = Factory(JobSettings)
    log: LogSettings = Factory(LogSettings)
    staff: StaffSettings = Factory(StaffSettings)
    scsb: ScsbSettings | None = None
    ils: Mapping[str, IlsSettings]
    central: Mapping[str, CentralSettings] = Factory(dict)
    selfcheck: SelfcheckSettings | None = None
    vxws: VxwsSettings | None = None
