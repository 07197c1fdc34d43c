"""Turn TOML values into the model's types, naming the key of the first mistake."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from datetime import tzinfo
from functools import cache
from ipaddress import IPv4Network, ip_network
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints
from zoneinfo import ZoneInfo, available_timezones

import attrs

from gateway.config.mistakes import ConfigError, is_host, suggest
from gateway.config.model import Address, Between, Config, IlsSettings, Matches, Secret
from gateway.ils.kinds import KINDS, settings_class

_PLAIN = {str: "text in quotes", bool: "true or false", int: "a whole number", float: "a number"}


def read_text(path: Path) -> str:
    """Read UTF-8, or the UTF-16 that Windows editors and shells write."""
    data = path.read_bytes()
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16")
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    return data.decode("utf-8-sig")


@cache
def keys_of(table: type) -> dict[str, Any]:
    hints = get_type_hints(table, include_extras=True)
    return {name: hints[name] for name in attrs.fields_dict(table) if name != "ignored"}


def tables(kind: Any = Config, key: str = "") -> Iterator[tuple[str, type]]:
    """Every table that the file can have, by its heading. [ils.NAME] comes once for each kind."""
    origin, args = get_origin(kind), get_args(kind)
    if origin is Mapping:
        yield from tables(args[1], f"{key}.NAME")
    elif origin in (Union, UnionType, tuple):
        yield from tables(args[0], key)
    elif kind is IlsSettings:
        yield from ((key, settings_class(name)) for name in KINDS)
    elif origin is None and attrs.has(kind):
        yield key, kind
        for name, hint in keys_of(kind).items():
            yield from tables(hint, f"{key}.{name}".removeprefix("."))


def _belongs(name: str, here: type) -> str:
    """A key in the wrong place usually means that a heading is missing or commented out."""
    homes = dict.fromkeys(
        f"[{key}]" for key, kind in tables() if key and kind is not here and name in keys_of(kind)
    )
    return f"; it belongs under {' or '.join(homes)}" if homes and name != "name" else ""


@attrs.frozen
class Converter:
    folder: Path  # relative paths start here

    def convert(self, kind: Any, value: Any, key: str) -> Any:
        origin, args = get_origin(kind), get_args(kind)
        if origin is Annotated:
            return _limited(self.convert(args[0], value, key), args[1], key)
        if origin in (Union, UnionType):
            return self.convert(args[0], value, key)
        if origin is Literal:
            if value not in args:
                choices = ", ".join(f'"{choice}"' for choice in args)
                raise ConfigError(f"{key} must be one of {choices}{suggest(str(value), args)}")
            return value
        if origin is tuple:
            values = _expect(value, list, key, "a list in [brackets]")
            return tuple(self.convert(args[0], v, f"{key}[{n}]") for n, v in enumerate(values))
        if origin is Mapping:
            return {
                name: self.table(args[1], v, f"{key}.{name}", name=name)
                if attrs.has(args[1])
                else self.convert(args[1], v, f"{key}.{name}")
                for name, v in _expect(value, dict, key, "a table").items()
            }
        if attrs.has(kind):
            return self.table(kind, value, key)
        if kind is Secret:
            return self._secret(value, key)
        if kind in _PLAIN:
            whole_as_number = kind is float and type(value) is int
            return value if whole_as_number else _expect(value, kind, key, _PLAIN[kind])
        if kind is Address and type(value) is int:
            value = str(value)
        text = _expect(value, str, key, _PLAIN[str])
        if kind is Path:
            return self._path(text, key)
        return {Address: _address, tzinfo: _zone, IPv4Network: _network}[kind](text, key)

    def table(self, kind: Any, value: Any, key: str, **given: Any) -> Any:
        if kind is IlsSettings:
            return self._ils(_expect(value, dict, key, "a table"), key, **given)
        prefix = f"{key}." if key else ""
        known = {name: hint for name, hint in keys_of(kind).items() if name not in given}
        for name in _expect(value, dict, key, "a table"):
            if name not in known:
                hint = suggest(name, known) or _belongs(name, kind)
                raise ConfigError(f"{prefix}{name} is not a known key{hint}")
        for field in attrs.fields(kind):
            if field.default is attrs.NOTHING and field.name in known.keys() - value.keys():
                raise ConfigError(f"{prefix}{field.name} is required")
        values = {name: self.convert(known[name], v, prefix + name) for name, v in value.items()}
        return kind(**given, **values)

    def _ils(self, value: dict[str, Any], key: str, name: str) -> Any:
        """The table's `kind` says which keys it has. Those of other kinds are passed over."""
        chosen = self.convert(Literal[KINDS], value.get("kind", KINDS[0]), f"{key}.kind")
        own = keys_of(settings_class(chosen))
        ignored = []
        for stray in (each for each in value if each not in own):
            homes = [f'"{kind}"' for kind in KINDS if stray in keys_of(settings_class(kind))]
            if stray == "url":  # the sign of a forgotten `kind`
                raise ConfigError(f"{key}.url needs kind = {' or '.join(homes)}")
            if homes:
                ignored.append(stray)
        kept = {each: value[each] for each in value if each not in ignored}
        return self.table(settings_class(chosen), kept, key, name=name, ignored=tuple(ignored))

    def _path(self, text: str, key: str) -> Path:
        path = self.folder / os.path.expandvars(text)
        if not os.path.isfile(path):
            raise ConfigError(f"{key}: there is no file {path}")
        return path

    def _secret(self, value: Any, key: str) -> Secret:
        match value:
            case str():
                return Secret(value)
            case {"env": str(name), **rest} if not rest:
                if name not in os.environ:
                    raise ConfigError(f"{key}: the environment variable {name} is not set")
                return Secret(os.environ[name])
            case {"file": str(name), **rest} if not rest:
                path = self.folder / name
            case {"credential": str(name), **rest} if not rest:
                if "CREDENTIALS_DIRECTORY" not in os.environ:
                    raise ConfigError(
                        f"{key}: the credential {name} needs LoadCredential= in the systemd unit"
                        " (outside systemd, set CREDENTIALS_DIRECTORY to the folder that holds it)"
                    )
                path = Path(os.environ["CREDENTIALS_DIRECTORY"], name)
            case _:
                raise ConfigError(
                    f'{key} must be text in quotes, {{ env = "NAME" }}, {{ file = "path" }}'
                    ' or { credential = "name" }'
                )
        try:
            return Secret(read_text(path).rstrip("\r\n"))
        except OSError as error:
            raise ConfigError(f"{key}: cannot read {path}: {error.strerror}") from None
        except ValueError:
            raise ConfigError(f"{key}: {path} is not UTF-8 text") from None


def _expect(value: Any, kind: type, key: str, meaning: str) -> Any:
    if type(value) is not kind:
        quoted = isinstance(value, str) and kind in (bool, int, float)
        raise ConfigError(f"{key} must be {meaning}" + (", without quotes" if quoted else ""))
    return value


def _limited(value: Any, limit: Between | Matches, key: str) -> Any:
    if isinstance(limit, Between) and not limit.low <= value <= limit.high:
        raise ConfigError(f"{key} must be between {limit.low:.10g} and {limit.high:.10g}")
    if isinstance(limit, Matches) and not re.fullmatch(limit.pattern, value):
        raise ConfigError(f"{key} must be {limit.meaning}")
    return value


def _address(text: str, key: str) -> Address:
    parts = re.fullmatch(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]*)):)?([0-9]{1,5})", text.strip())
    if not parts or int(parts[3]) > 65535 or not is_host(parts[2] or "127.0.0.1"):
        raise ConfigError(f'{key} must be a host and port, such as "127.0.0.1:6001"')
    return Address(parts[1] or parts[2] or "127.0.0.1", int(parts[3]))


def _zone(text: str, key: str) -> tzinfo:
    try:
        return ZoneInfo(text)
    except (KeyError, ValueError, OSError):
        hint = suggest(text, available_timezones())
        raise ConfigError(f'{key} must be a time zone such as "America/New_York"{hint}') from None


def _network(text: str, key: str) -> object:
    try:
        return ip_network(text, strict=False)
    except ValueError:
        raise ConfigError(f'{key} must be an address or network, such as "10.0.0.0/24"') from None
