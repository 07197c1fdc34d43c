"""How the tour looks. click flushes each line, and drops the colour off a terminal."""

from __future__ import annotations

import os
import re
import shutil
import sys
import textwrap

import click

from gateway.demo.systems import Message

_PROSE_WIDTH = 96
_MARGIN = 24
_ASCII = str.maketrans({"→": ">", "←": "<", "✓": "+", "─": "-", "│": "|"})


def line(text: str = "") -> None:
    encoding = sys.stdout.encoding
    if not encoding.lower().startswith("utf"):
        text = text.translate(_ASCII).encode(encoding, "replace").decode(encoding)
    click.echo(text, color=False if os.environ.get("NO_COLOR") else None)


def heading(title: str) -> None:
    line()
    line(click.style(f"── {title} ".ljust(_prose_width(), "─"), bold=True))


def say(text: str) -> None:
    line()
    line(textwrap.fill(text, _prose_width(), break_on_hyphens=False))


def call(caller: str, text: str, detail: str = "") -> None:
    line()
    _row(f"{caller} → gateway", text, "cyan")
    if detail:
        _row("│", detail, "cyan", dim=True)


def answer(caller: str, text: str) -> None:
    _row(f"{caller} ← gateway", text, "cyan")


def traffic(messages: list[Message]) -> None:
    for system, sent, text in messages:
        colour = "magenta" if system == "central" else "yellow"
        _row(f"│ gateway {'→' if sent else '←'} {system}", text, colour)


def verified(claim: str) -> None:
    text = textwrap.fill(f"  ✓ {claim}", _prose_width(), subsequent_indent="    ")
    line(click.style(text, fg="green"))


def step(call: str, claim: str) -> None:
    margin = f"  ✓ {call}".ljust(_MARGIN + 2)
    for part in textwrap.wrap(claim, max(_prose_width() - len(margin), 40)):
        line(click.style(margin, fg="green") + part)
        margin = " " * len(margin)


def fact(name: str, text: str) -> None:
    line(f"  {click.style(name.ljust(10), bold=True)}{text}")


def _row(label: str, text: str, colour: str, dim: bool = False) -> None:
    """A terminal gets long frames folded beside the margin. A pipe gets them whole, for grep."""
    # A visitor's own request may have put an escape sequence into a frame.
    text = "".join(character if character.isprintable() else "?" for character in text)
    width = max(shutil.get_terminal_size().columns - _MARGIN, 40)
    for part in _fold(text, width) if sys.stdout.isatty() else [text]:
        margin = click.style(f"  {label}".ljust(_MARGIN), fg=colour)
        line(margin + (click.style(part, dim=True) if dim else part))
        label = "" if "← gateway" in label or not label else "│"


def _fold(text: str, width: int) -> list[str]:
    """A frame breaks after a field, and keeps its blanks: in SIP2 they are data."""
    if not text[:2].isdigit() or "|" not in text:
        return textwrap.wrap(text, width)
    return re.findall(rf".{{1,{width}}}$|.{{1,{width - 1}}}\||.{{{width}}}", text)


def _prose_width() -> int:
    return min(shutil.get_terminal_size((_PROSE_WIDTH, 0)).columns, _PROSE_WIDTH)
