"""An HTTP request to an ILS and its reply: safe URLs out, bounded documents in. No I/O."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import quote, urlencode
from xml.etree.ElementTree import Element

import orjson
from attrs import field, frozen
from multidict import CIMultiDict, MultiMapping

from gateway.ils.interface import NotSent, Refused
from gateway.ils.web import plain_xml

Json = dict[str, Any]


@frozen
class Request:
    """`path` is a sequence of segments below the base URL, not yet quoted."""

    method: str
    path: tuple[str, ...]
    query: Mapping[str, str] = field(factory=dict, repr=False)
    body: bytes | None = field(default=None, repr=False)
    headers: Mapping[str, str] = field(factory=dict, repr=False)
    writes: bool = False

    def target(self) -> str:
        for segment in self.path:
            # Quoting cannot protect dots, and some proxies unquote a slash before routing.
            if not segment or {".", ".."} & set(segment.replace("\\", "/").split("/")):
                raise Refused("An empty id or barcode, or one with a dot segment, has no URL")
        try:
            path = "".join(f"/{quote(segment, safe='')}" for segment in self.path)
            return f"{path}?{urlencode(self.query, quote_via=quote)}" if self.query else path
        except UnicodeError:
            raise Refused("An id or barcode is not valid Unicode") from None


class Garbled(Exception):
    """A reply makes no sense. The text says why, and never quotes the reply."""


@frozen
class Reply:
    status: int
    body: bytes = field(repr=False)
    headers: MultiMapping[str] = field(factory=CIMultiDict, repr=False)

    @property
    def is_refusal(self) -> bool:
        """The status says that the request was understood and turned down."""
        return 400 <= self.status < 500 and self.status not in (408, 429)

    def json(self) -> Json:
        try:
            document = orjson.loads(self.body)
        except ValueError:
            document = None
        if not isinstance(document, dict):
            raise Garbled("the reply is not a JSON object")
        if _is_deeper(document, plain_xml.MAX_DEPTH):
            raise Garbled(f"the reply is nested deeper than {plain_xml.MAX_DEPTH} levels")
        return document

    def xml(self) -> Element:
        try:
            return plain_xml.parse(self.body)
        except plain_xml.BadXml as error:
            raise Garbled(f"the reply is {error}") from None

    def check(self, reason: str = "") -> None:
        """Raise what a status other than 2xx means. `reason` is the ILS's own wording."""
        if 200 <= self.status < 300:
            return
        detail = f"HTTP {self.status}" + (f", {reason}" if reason else "")
        if self.status in (401, 403):
            raise NotSent(f"Login Failed: the ILS denied access ({detail})")
        if self.status == 429:
            raise NotSent(f"ILS Busy: {detail}")
        if self.is_refusal:
            raise Refused(reason or f"The ILS rejected the request ({detail})")
        # That takes in 408: a gateway in front of the ILS sends it while the ILS works on.
        raise Garbled(f"the ILS answered {detail}")


def _is_deeper(node: object, levels: int) -> bool:
    children = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    return levels == 0 or any(_is_deeper(child, levels - 1) for child in children)
