"""XML without surprises, for both sides of vxws: bounded coming in, and well-formed going out."""

import re
from xml.etree.ElementTree import Element, ParseError, SubElement, tostring

from defusedxml.ElementTree import fromstring

MAX_DEPTH = 32

# ElementTree escapes markup, but writes the characters that XML forbids as they are.
_FORBIDDEN = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class BadXml(Exception):
    """The text completes "the document is ...", and never quotes the document."""


def parse(data: bytes) -> Element:
    try:
        # A template may put a blank line before the declaration, where XML allows none.
        root: Element = fromstring(data.lstrip(), forbid_dtd=True)
    except (ParseError, ValueError, LookupError):
        raise BadXml("not well-formed XML without a DTD") from None
    level = [root]
    for _ in range(MAX_DEPTH):
        level = [child for element in level for child in element]
    if level:
        raise BadXml(f"nested deeper than {MAX_DEPTH} levels")
    return root


def add(parent: Element, tag: str, text: str = "", **attributes: str) -> Element:
    cleaned = {name: _FORBIDDEN.sub(" ", value) for name, value in attributes.items()}
    child = SubElement(parent, tag, cleaned)
    child.text = _FORBIDDEN.sub(" ", text)
    return child


def document(root: Element) -> bytes:
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}'.encode()
