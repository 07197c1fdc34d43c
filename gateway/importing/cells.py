"""What the readers of each format hand on."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Self

MAX_LENGTH = 255

Rows = Iterator[tuple[int, list[str]]]  # each with its number, as a spreadsheet shows it


class BadFile(Exception):
    """The text says what is wrong, where, and how to mend it."""


class Flawed(str):
    """A cell that cannot be trusted as an identifier. That matters only if its column is used."""

    why: str

    def __new__(cls, text: str, why: str) -> Self:
        cell = super().__new__(cls, text)
        cell.why = why
        return cell
