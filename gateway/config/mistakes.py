"""The error for a bad configuration, and the checks that several tables share."""

import difflib
import re
import ssl
import unicodedata
from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import urlsplit

_ASCII = "".join(map(chr, range(32, 127)))
_STRICTNESS = re.compile("key ?usage|key identifier|basic constraints", re.IGNORECASE)


class ConfigError(Exception):
    """A mistake in the configuration, as one plain message."""


def suggest(word: str, choices: Iterable[str]) -> str:
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return f'; did you mean "{by_lower[close[0]]}"?' if close else ""


def is_host(name: str) -> bool:
    """False for a name that cannot even be looked up, as with two dots in a row."""
    try:
        return bool(name.encode("idna"))
    except UnicodeError:
        return False


def field_mistakes(key: str, text: str, encoding: str, delimiter: str) -> Iterator[str]:
    """Names the first character at fault, which is often one that cannot be seen."""
    for character in text:
        name = f"U+{ord(character):04X} {unicodedata.name(character, '').lower()}".rstrip()
        if character == delimiter:
            yield f'{key} holds the delimiter, "{delimiter}"'
        elif not character.isprintable():
            yield f"{key} holds an invisible character ({name}). Type the value again"
        elif character.encode(encoding, "replace").decode(encoding) != character:
            yield f"{key} holds a character that {encoding} lacks ({name})"
        else:
            continue
        return


def certificate_remedy(error: str) -> str:
    """For a failed TLS handshake. From Python 3.13, certificates must follow RFC 5280 strictly."""
    if _STRICTNESS.search(error):
        return (
            "Python 3.13 and later want an authority with keyUsage=critical,keyCertSign,cRLSign"
            " and basicConstraints=critical,CA:TRUE, and certificates with key identifiers."
            " Have it issued again with those, with the same key, and give it as ca_file"
        )
    return "Use the name on the server's certificate, and its authority as ca_file"


def url_mistakes(key: str, url: str | None) -> Iterator[str]:
    try:
        usable = url is None or (
            is_host((parts := urlsplit(url)).hostname or "") and parts.port != 0
        )
    except ValueError:
        usable = False
    if not usable:
        yield f"{key} has a host or port that is not valid"


def encoding_mistakes(key: str, encoding: str) -> Iterator[str]:
    try:
        usable = _ASCII.encode(encoding) == _ASCII.encode()
    except (LookupError, ValueError):
        usable = False
    if not usable:
        yield f'{key} must extend ASCII, as "cp850", "latin-1" and "utf-8" do'


def authority_mistakes(key: str, ca_file: Path | None) -> Iterator[str]:
    if ca_file:
        try:
            ssl.create_default_context(cafile=ca_file)
        except OSError as error:
            yield f"{key} must hold PEM certificates: {error}"
