"""Read a configuration file, and check what no single key can show."""

from __future__ import annotations

import re
import ssl
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs

from gateway.config.convert import Converter, read_text
from gateway.config.mistakes import (
    ConfigError,
    authority_mistakes,
    encoding_mistakes,
    field_mistakes,
    suggest,
    url_mistakes,
)
from gateway.config.model import CatalogueSettings, Config, Secret
from gateway.ils.sip2.settings import over_sip2

_SHORTEST_KEY = 16
_SHORTEST_PASSWORD = 12  # a kiosk's is often typed on its own screen
_SLIPS = (
    ("[\u2018\u2019\u201c\u201d\u201e]", 'Use straight quotation marks (") instead of curly ones'),
    ("[\xa0\u200b\ufeff]", "The line holds a no-break or invisible space; type it again"),
    (r'"[^"]*\\', "Put text that holds a backslash in 'single quotes'"),
    (r"(?i)=\s*(true|false)\b", "Write true and false in lower case, and each key once"),
    (r"""^[^=]*=\s*(?![\d.]+\s*(#|$))[^\s"'\[{]""", "Text needs quotation marks around it"),
)


def load(path: Path) -> Config:
    """Raises `ConfigError`, whose text names the file and the key but never a secret."""
    tables = {"ils": {}} | _parse(path)  # so that its absence gets the fuller message below
    folder = path.absolute().parent
    try:
        config: Config = Converter(folder).table(Config, tables, "")
        for mistake in _mistakes(config):
            raise ConfigError(mistake)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None
    url = config.storage.url
    if url.startswith("sqlite:///"):
        quoted = Path(str(folder).replace("%", "%25").replace("?", "%3F"))
        url = Secret(f"sqlite:///{quoted / url.removeprefix('sqlite:///')}")
    return attrs.evolve(config, storage=attrs.evolve(config.storage, url=url))


def example_secrets(config: Config) -> list[str]:
    """The keys whose secret is still the example's."""
    return [key for key, secret in _secrets(config, "") if secret == "CHANGE-ME"]


def short_secrets(config: Config) -> list[tuple[str, int]]:
    """Each secret of our issuing that could be guessed, with the length that it should have."""
    accounts = config.selfcheck.accounts.values() if config.selfcheck else ()
    wanted = [(key, secret, _SHORTEST_KEY) for key, secret in _callers_secrets(config)]
    wanted += [
        (f"selfcheck.accounts.{account.name}.password", account.password, _SHORTEST_PASSWORD)
        for account in accounts
    ]
    return [(key, n) for key, secret, n in wanted if len(secret) < n and secret != "CHANGE-ME"]


def refuse_example_secrets(config: Config) -> None:
    if unchanged := example_secrets(config):
        raise ConfigError(f"replace CHANGE-ME with a real secret in {', '.join(unchanged)}")


def _parse(path: Path) -> dict[str, Any]:
    try:
        text = read_text(path)
    except FileNotFoundError:
        raise ConfigError(f'there is no file {path}; "sip2-gateway init" writes one') from None
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    text = re.sub(r"\r+\n?", "\n", text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path} is not valid TOML: {error}{_advice(text, error)}") from None


def _advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The likely cause. The line itself is never shown, because it may hold a secret."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    return next((f". {advice}" for sign, advice in _SLIPS if re.search(sign, line)), "")


def _secrets(value: object, key: str) -> Iterator[tuple[str, Secret]]:
    if isinstance(value, Secret):
        yield key.removeprefix("."), value
    elif attrs.has(kind := type(value)):
        for field in attrs.fields(kind):
            yield from _secrets(getattr(value, field.name), f"{key}.{field.name}")
    elif isinstance(value, Mapping):
        for name, each in value.items():
            yield from _secrets(each, f"{key}.{name}")
    elif isinstance(value, tuple):
        for number, each in enumerate(value):
            yield from _secrets(each, f"{key}[{number}]")


def _mistakes(config: Config) -> Iterator[str]:
    if not re.match(r"sqlite:///(?!:memory:).|postgres(ql)?(\+psycopg)?://", config.storage.url):
        yield 'storage.url must be "sqlite:///file" or "postgresql://user@host/database"'
    if not config.ils:
        yield "ils: at least one [ils.NAME] table is required"
    for ils in config.ils.values():
        yield from (f"ils.{ils.name}.{mistake}" for mistake in ils.mistakes())
    for key, name in _ils_references(config):
        if name not in config.ils:
            yield f"{key}: there is no [ils.{name}] table{suggest(name, config.ils)}"
    yield from _central_mistakes(config)
    yield from _selfcheck_mistakes(config)
    yield from _certificate_mistakes("http", config.http.tls_certificate, config.http.tls_key)
    yield from _credential_mistakes(config)
    for needed in ("allow_from", "pickup_locations"):
        if config.vxws and not getattr(config.vxws, needed):
            yield f"vxws.{needed} must not be empty"


def _ils_references(config: Config) -> Iterator[tuple[str, str]]:
    for central in config.central.values():
        yield f"central.{central.name}.ils", central.ils
    for account in config.selfcheck.accounts.values() if config.selfcheck else ():
        yield f"selfcheck.accounts.{account.name}.ils", account.ils
    for number, limited in enumerate(config.scsb.limited_keys if config.scsb else ()):
        for name in limited.institutions:
            yield f"scsb.limited_keys[{number}].institutions", name
    if config.vxws:
        yield "vxws.ils", config.vxws.ils


def _central_mistakes(config: Config) -> Iterator[str]:
    for central in config.central.values():
        key = f"central.{central.name}"
        if not re.fullmatch("[a-z0-9]{3,5}", central.name) or central.name in ("scsb", "vxws"):
            yield f"{key}: the code must be 3 to 5 lower-case letters or digits, not scsb or vxws"
        if not central.agencies:
            yield f"{key}.agencies must not be empty"
        for name in ("key", "client_key"):
            if ":" in getattr(central, name):
                yield f"{key}.{name} cannot hold a colon, because Basic credentials are split at it"
        if central.temporary_records and not config.ils[central.ils].abilities.creates_records:
            yield f"{key}.temporary_records: ils.{central.ils} cannot make records as it is set up"
        if catalogue := central.catalogue:
            yield from _catalogue_mistakes(f"{key}.catalogue", catalogue, central.agencies)
        for name in central.proxy_patrons_by_type:
            if name not in map(str, range(256)):
                yield f"{key}.proxy_patrons_by_type.{name}: a patron type is a number up to 255"
        for name in central.proxy_patrons_by_agency:
            if not re.fullmatch("[a-z0-9]{5}", name):
                yield f"{key}.proxy_patrons_by_agency.{name}: an agency is five of a-z and 0-9"
        yield from url_mistakes(f"{key}.url", central.url)
        yield from url_mistakes(f"{key}.token_url", central.token_url)
        yield from url_mistakes(f"{key}.proxy", central.proxy)
        yield from authority_mistakes(f"{key}.ca_file", central.ca_file)


def _catalogue_mistakes(
    key: str, catalogue: CatalogueSettings, agencies: tuple[str, ...]
) -> Iterator[str]:
    for name in catalogue.location_names:
        if not re.fullmatch("[a-z0-9]{1,5}", name):
            yield f"{key}.location_names.{name}: a location key is one to five of a-z and 0-9"
    for name, agency in catalogue.agencies.items():
        if agency not in agencies:
            yield f"{key}.agencies.{name}: {agency} is not one of this central's agencies"
    if catalogue.fields.bib_id == "":
        yield f"{key}.fields.bib_id must not be empty"


def _selfcheck_mistakes(config: Config) -> Iterator[str]:
    if not (selfcheck := config.selfcheck):
        return
    yield from _certificate_mistakes("selfcheck", selfcheck.tls_certificate, selfcheck.tls_key)
    if selfcheck.listen.port and selfcheck.listen in (config.http.listen, selfcheck.tls_listen):
        yield "selfcheck.listen must differ from http.listen and selfcheck.tls_listen"
    if selfcheck.tls_listen and not selfcheck.tls_certificate:
        yield "selfcheck.tls_listen needs selfcheck.tls_certificate"
    for account in selfcheck.accounts.values():
        key = f"selfcheck.accounts.{account.name}"
        yield from encoding_mistakes(f"{key}.encoding", account.encoding)
        if not account.password:
            yield f"{key}.password must not be empty"
        if account.require_tls and not selfcheck.tls_certificate:
            yield f"{key}.require_tls needs selfcheck.tls_certificate"
        if (account.ils_user is None) != (account.ils_password is None):
            yield f"{key}: ils_user and ils_password go together"
        if not config.ils[account.ils].abilities.relays_kiosks:
            yield f"{key}.ils: kiosks need the address of a SIP2 server in [ils.{account.ils}]"
            continue
        ils = over_sip2(config.ils[account.ils])
        yield from field_mistakes(
            f"{key}.password", account.password, account.encoding, account.delimiter
        )
        for name in ("ils_user", "ils_password", "ils_location"):
            text = getattr(account, name) or ""
            yield from field_mistakes(f"{key}.{name}", text, ils.encoding, ils.delimiter)


def _callers_secrets(config: Config) -> Iterator[tuple[str, Secret]]:
    yield from _secrets(config.staff, "staff")
    yield from _secrets(config.scsb, "scsb")
    for central in config.central.values():
        yield f"central.{central.name}.secret", central.secret


def _credential_mistakes(config: Config) -> Iterator[str]:
    """What callers present to us must not be empty, nor open two doors."""
    seen: dict[str, str] = {}
    for key, secret in _callers_secrets(config):
        if not secret.strip():
            yield f"{key} must not be empty"
        if secret != secret.strip():
            yield f"{key} begins or ends with a blank, which callers cannot send"
        if secret != "CHANGE-ME" and seen.setdefault(secret, key) != key:
            yield f"{key} must differ from {seen[secret]}"


def _certificate_mistakes(table: str, certificate: Path | None, key: Path | None) -> Iterator[str]:
    if key and not certificate:
        yield f"{table}.tls_key needs {table}.tls_certificate"
    if certificate:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
        except OSError as error:
            yield f"{table}.tls_certificate and tls_key must be a matching PEM pair: {error}"
