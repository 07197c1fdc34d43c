"""Sierra's record numbers, which its exports write with a dot and a check character."""

from __future__ import annotations

import re

_EXPORTED = re.compile(r"\.([bip][0-9]{6,})[0-9xa]", re.IGNORECASE)  # "a" stands for any check


def record_id(text: str) -> str:
    """`.b1234567x` gives `b1234567`. Without the dot, nobody can tell that there is a check."""
    found = _EXPORTED.fullmatch(text)
    return found[1].lower() if found else text


def is_spelling_of(stored: str, id: str) -> bool:
    """Whether `stored` is this id with its check character, as sites used to load it."""
    return stored != id and record_id("." + stored.removeprefix(".")) == id
