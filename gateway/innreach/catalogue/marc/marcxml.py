"""MARCXML, with any namespace or none, and inside any wrapper such as OAI-PMH's.

It goes straight to expat, which builds no tree. Without a DTD there are no entities to abuse.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from xml.parsers import expat

from gateway.innreach.catalogue.marc.iso2709 import LEADER
from gateway.innreach.catalogue.marc.record import BadExport, Record

MAX_DEPTH = 32
_BEFORE_THE_DECLARATION = re.compile(rb"\A(\xef\xbb\xbf)?\s+")


def read(blocks: Iterable[bytes]) -> Iterator[Record]:
    builder = _Builder()
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = _refuse_dtd
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.text.append
    for number, block in enumerate(chain(blocks, [b""])):
        try:
            parser.Parse(block if number else _BEFORE_THE_DECLARATION.sub(b"", block), not block)
        except (expat.ExpatError, LookupError, ValueError) as error:
            fault = "it is not well-formed XML" if block else "its XML is cut off"
            raise BadExport(f"{fault} ({error})") from None
        yield from builder.records
        builder.records.clear()
    if not builder.is_marc:
        raise BadExport("it is XML, but not MARCXML")


def _refuse_dtd(*_: object) -> None:
    raise BadExport("it has a DTD, which MARCXML never needs")


class _Builder:
    def __init__(self) -> None:
        self.records: list[Record] = []
        self.text: list[str] = []
        self.is_marc = False
        self._open: list[tuple[str, dict[str, str]]] = []
        self._leader = ""
        self._tags: list[bytes] = []
        self._fields: list[bytes] = []
        self._subfields: list[str] = []

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self._open.append((name, attributes))
        self.text.clear()
        if len(self._open) > MAX_DEPTH:
            raise BadExport(f"it is nested deeper than {MAX_DEPTH} levels")

    def end(self, _name: str) -> None:
        name, attributes = self._open.pop()
        name = name.rpartition(":")[2]
        if name == "subfield":
            self._subfields.append(f"\x1f{attributes.get('code', ''):1.1}{''.join(self.text)}")
        elif name == "datafield":
            indicators = f"{attributes.get('ind1', ''):1.1}{attributes.get('ind2', ''):1.1}"
            self._add(attributes, indicators.replace("#", " ") + "".join(self._subfields))
        elif name == "controlfield":
            self._add(attributes, "".join(self.text))
        elif name == "leader":
            self._leader = "".join(self.text)
        elif name == "record" and (self._tags or self._leader):  # OAI-PMH has its own "record"
            leader = self._leader.encode("ascii", "replace").ljust(LEADER)[:LEADER]
            self.records.append(Record(leader, self._tags, self._fields))
            self._leader, self._tags, self._fields, self.is_marc = "", [], [], True
        elif name == "collection":
            self.is_marc = True

    def _add(self, attributes: dict[str, str], field: str) -> None:
        self._tags.append(attributes.get("tag", "").encode())
        self._fields.append(field.encode())
        self._subfields.clear()
