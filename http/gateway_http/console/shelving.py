"""The order in which call numbers stand on the shelves."""

from __future__ import annotations

import re

_CLASS = re.compile(r"([A-Z ]*?) *([0-9]+)(?:\.([0-9]+))?")
# A cutter's digits are a decimal fraction (.A123 before .A2); a volume's or a year's are not.
_PART = re.compile(r"(?<![A-Z0-9])(?:V|C|NO|PT)\. *([0-9]+)|([^\W\d_]+)([0-9]*)|([0-9]+)")

Part = tuple[str, int, str]  # letters, whole number, digits of a fraction


def shelf_order(call_number: str) -> tuple[bool, list[Part]]:
    """A sort key for Library of Congress and Dewey numbers. Items without one come last."""
    text, parts = call_number.strip().upper(), []
    if found := _CLASS.match(text):
        parts.append((found[1], _whole(found[2]), (found[3] or "").rstrip("0")))
        text = text[found.end() :]
    for volume, letters, fraction, number in _PART.findall(text):
        parts.append((letters, _whole(volume or number), fraction))
    return not parts, parts


def _whole(digits: str) -> int:
    return int(digits[:30] or 0)
