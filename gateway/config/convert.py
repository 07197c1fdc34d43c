"""Turn TOML values into the model's types, naming the key of the first mistake."""

from __future__ import annotations

import difflib
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import tzinfo
from functools import cache
from ipaddress import IPv4Network, ip_network
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints
from zoneinfo import ZoneInfo, available_timezones

import attrs

from gateway.config.model import Address, Between, Config, Matches, Secret

_PLAIN = {str: "text in quotes", bool: "true or false", int: "a whole number", float: "a number"}


class ConfigError(Exception):
    """A mistake in the configuration, as one plain message."""


def suggest(word: str, choices: Iterable[str]) -> str:
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f'; did you mean "{by_lower[close[0]]}"?' if close else ""


def read_text(path: Path) -> str:
    """Read UTF-8, or the UTF-16 that Windows editors and shells write."""
    data = path.read_bytes()
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return data.decode("utf-16")
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    return data.decode("utf-8-sig")


def is_host(name: str) -> bool:
    """False for a name that cannot even be looked up, as with two dots in a row."""
    try:
        return bool(name.encode("idna"))
    except UnicodeError:
        return False


@cache
def keys_of(table: type) -> dict[str, Any]:
    return get_type_hints(table, include_extras=True)


def tables(kind: Any = Config, key: str = "") -> Iterator[tuple[str, type]]:
    """Every table that the file can have, by its heading."""
    origin, args = get_origin(kind), get_args(kind)
    if origin is Mapping:
        yield from tables(args[1], f"{key}.NAME")
    elif origin in (Union, UnionType, tuple):
        yield from tables(args[0], key)
    elif origin is None and attrs.has(kind):
        yield key, kind
        for name, hint in keys_of(kind).items():
            yield from tables(hint, f"{key}.{name}".removeprefix("."))


def _belongs(name: str, here: type) -> str:
    """A key in the wrong place usually means that a heading is missing or commented out."""
    homes = [
        f"[{key}]" for key, kind in tables() if key and kind is not here and name in keys_of(kind)
    ]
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

    def table(self, kind: Any, value: Any, key: str, **given: str) -> Any:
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
