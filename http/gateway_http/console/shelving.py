"""The order in which call numbers stand on the shelves."""

from __future__ import annotations

import re

from gateway_http.console import words
from storage.records import Transaction

_CLASS = re.compile(r"((?:[A-Z]+ )*?)([A-Z]{0,3}) ?([0-9]+)(?:\.([0-9]+))?")  # REF QA76.73
# A cutter's digits are a decimal fraction (.A123 before .A2); a volume's or a year's are not.
_PART = re.compile(r"(?<![A-Z0-9])(?:V|C|NO|PT)\. *([0-9]+)|([^\W\d_]+)([0-9]*)|([0-9]+)")

Part = tuple[str, int, str]  # letters, whole number, digits of a fraction


def shelf_order(call_number: str) -> tuple[bool, list[Part]]:
    """A sort key for Library of Congress and Dewey numbers. Items without one come last."""
    text = " ".join(call_number.upper().split())
    parts: list[Part] = []
    if found := _CLASS.match(text):
        parts += ((word, 0, "") for word in found[1].split())
        parts.append((found[2], _whole(found[3]), (found[4] or "").rstrip("0")))
        text = text[found.end() :]
    for volume, letters, fraction, number in _PART.findall(text):
        parts.append((letters, _whole(volume or number), fraction))
    return not parts, parts


def _whole(digits: str) -> int:
    return int(digits[:30] or 0)


def walking_order(txn: Transaction) -> tuple[object, ...]:
    """One location after another, and within each along its shelves."""
    location = words.location(txn).casefold()
    return txn.ils, not location, location, shelf_order(words.call_number(txn)), txn.id
