"""Finding a bib's id and its items' values where a layout says that they are."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable, Mapping
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import attrs

from gateway.config.model import MarcFields
from gateway.innreach.catalogue.marc.record import SUBFIELD, Record, subfield

_OVERRIDE_NOTHING = MarcFields()
Values = Mapping[str, str]  # by subfield code, or by tag and code as in "852b"


class Copy(NamedTuple):
    """An item in the export's own words."""

    item_id: str
    barcode: str
    shelf: str
    item_type: str
    due: str
    call_number: str
    volume: str
    copy: str
    status: str
    location: str
    flags: tuple[str, ...]
    marks: tuple[str, ...]


@cache
def presets() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("layouts.toml").read_text("utf-8"))


class Layout:
    def __init__(self, name: str, overrides: MarcFields = _OVERRIDE_NOTHING) -> None:
        given = {key: text for key, text in attrs.asdict(overrides).items() if text is not None}
        fields = (
            dict.fromkeys(attrs.fields_dict(MarcFields), "") | presets()[name]["fields"] | given
        )
        self.name = name
        self.fields: Mapping[str, str] = fields
        self.statuses: Mapping[str, list[str]] = presets()[name]["statuses"]
        self.bib_id = _place(fields["bib_id"])
        self.hidden = _place(fields["hidden"])
        self._items = [
            (each[:3].encode(), each[4:].replace("#", " ").encode())
            for each in re.split(", ?", fields["item"])
        ]
        self._flags = [(flag[0], flag[2:]) for flag in fields["flags"].split()]
        self._marks = {key for keys in _alternatives(fields["marks"]) for key in keys}
        self._location = _getter(fields["location"])
        self._getters = [_getter(fields[name]) for name in Copy._fields[:-3]]
        self._link = fields["link"]
        keys = {
            key
            for name in (*Copy._fields[:-2], "marks")
            for keys in _alternatives(fields[name])
            for key in keys
        }
        self._linked = {key[:3].encode() for key in keys if len(key) > 1}
        codes = {key[-1] for key in keys} | {code for code, _ in self._flags} | set(self._link)
        self._subfields = re.compile(f"\x1f([{''.join(codes)}\x1e]) *([^\x1f]*)").findall
        # What describes the library's own copies, and so must not go out with the bib.
        self.tags = {tag for tag, _ in self._items} | self._linked

    def copies(self, record: Record) -> list[Copy]:
        """From the first of the item tags that the record has."""
        for tag, indicators in self._items:
            fields = record.all(tag)
            if indicators:
                fields = [field for field in fields if field.startswith(indicators)]
            if fields:
                linked = {tag: self._by_link(record, tag) for tag in self._linked}
                return [self._copy(field, linked) for field in fields]
        return []

    def _copy(self, field: bytes, linked: dict[bytes, dict[str, list[tuple[str, str]]]]) -> Copy:
        pairs = self._subfields(field.decode())
        for candidates in linked.values():
            link = dict(pairs).get(self._link[:1], "").strip()
            pairs += candidates.get(link) or candidates.get("", [])
        first = dict(reversed(pairs))
        return Copy._make(
            [
                *[get(first) for get in self._getters],
                self._location(dict(pairs)),  # Evergreen names the owner, then the lender
                tuple([word for code, word in self._flags if first.get(code, "").strip("0 ")]),
                tuple([text for key, text in pairs if key in self._marks]) if self._marks else (),
            ]
        )

    def _by_link(self, record: Record, tag: bytes) -> dict[str, list[tuple[str, str]]]:
        """Under "" is the field of an item whose link leads nowhere, if there can be no doubt."""
        fields, found = record.all(tag), {}
        for field in reversed(fields):
            pairs = [(tag.decode() + code, text) for code, text in self._subfields(field.decode())]
            found[subfield(field, self._link[2:].encode()) if self._link else ""] = pairs
            if len(fields) == 1:
                found[""] = pairs
        return found


def _place(text: str) -> Callable[[Record], str]:
    """For "001" or "907$a": the first such value in a record."""
    tag, code = text[:3].encode(), text[3:].lstrip(" $").encode()

    def value(record: Record) -> str:
        if tag not in record.tags:
            return ""
        if not code:
            return record.first(tag).decode().strip()
        return subfield(record.first(tag), code) or subfield(SUBFIELD.join(record.all(tag)), code)

    return value


def _alternatives(text: str) -> list[list[str]]:
    """`"k h, 852$h"` gives `[["k", "h"], ["852h"]]`."""
    found = []
    for each in filter(None, re.split(", ?", text)):
        tag = each[:3] if re.match(r"\w{3} ?\$", each) else ""
        found.append([tag + code for code in re.findall("[a-z0-9]", each[len(tag) :])])
    return found


def _getter(text: str) -> Callable[[Values], str]:
    match _alternatives(text):
        case []:
            return lambda values: ""
        case [[key]]:
            return lambda values: values.get(key, "").rstrip()
        case alternatives:

            def first_present(values: Values) -> str:
                for keys in alternatives:
                    if joined := " ".join([values[key] for key in keys if key in values]).strip():
                        return joined
                return ""

            return first_present
