"""Progress bars for the commands that take minutes."""

from __future__ import annotations

import sys
from contextlib import ExitStack

import click

_STEPS = 1000


class Bars(ExitStack):
    """A progress bar for each stage, on a terminal only."""

    _stage = ""

    def show(self, stage: str, done: float) -> None:
        if stage != self._stage:
            self._finish()
            self._stage, hidden = stage, not sys.stderr.isatty()
            bar = click.progressbar(
                length=_STEPS, label=f"{stage:9}", file=sys.stderr, hidden=hidden
            )
            self._bar = self.enter_context(bar)
        self._bar.update(max(int(done * _STEPS) - self._bar.pos, 0))

    def wait(self) -> None:
        self._finish()
        click.echo("Waiting for another import to finish.", err=True)

    def _finish(self) -> None:
        if self._stage:
            self.show(self._stage, 1)
        self._stage = ""
        self.close()
