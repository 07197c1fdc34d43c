"""Code 128, as the path of an SVG."""

from __future__ import annotations

import re

from attrs import frozen
from barcode.codex import Code128

_QUIET_ZONE = 12  # modules; the symbology asks for ten
_WIDEST = 480  # modules: more would not fit across a page at a width that scanners read
_TYPEABLE = re.compile("[ -~]+")


@frozen
class Bars:
    width: int  # in modules; the path is one unit high
    path: str


class _Code128(Code128):  # type: ignore[misc]
    def _try_to_optimize(self, encoded: list[int]) -> list[int]:
        # python-barcode takes a leading "99" for the switch to set C, and drops those digits.
        return encoded if encoded[1] == 99 else list(super()._try_to_optimize(encoded))


def bars(text: str) -> Bars | None:
    """None if a scanner could not read this text back."""
    if not _TYPEABLE.fullmatch(text):
        return None
    (modules,) = _Code128(text).build()
    if len(modules) > _WIDEST:
        return None
    path = "".join(
        f"M{_QUIET_ZONE + bar.start()} 0h{len(bar[0])}v1h-{len(bar[0])}z"
        for bar in re.finditer("1+", modules)
    )
    return Bars(len(modules) + 2 * _QUIET_ZONE, path)
