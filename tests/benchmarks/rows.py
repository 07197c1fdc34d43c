"""A line of the table, and the interleaved runs that give it."""

import statistics
from typing import NamedTuple

from tests.benchmarks.load import Sample


class Row(NamedTuple):
    work: str
    ours: str
    baseline: str = ""
    ratio: float | None = None
    reach: str = ""  # ">= 0.9" or "<= 1.25"

    def __str__(self):
        cells = [self.work, self.ours, self.baseline, "", "", ""]
        if self.ratio is not None:
            cells[3] = f"{self.ratio:.2f}" if self.ratio >= 0.2 else f"{self.ratio:.3f}"
        if self.reach:
            sign, limit = self.reach.split()
            met = self.ratio >= float(limit) if sign == ">=" else self.ratio <= float(limit)
            cells[4:] = self.reach, "yes" if met else "MISSED"
        return f"| {' | '.join(cells)} |"


HEADING = "| Work | Gateway | Baseline | Ratio | Reach | Met |\n|---|---|---|---|---|---|"


async def interleaved(rounds, *runs):
    """Take turns, so that a change in the machine's mood falls on all alike. Gives medians."""
    samples = [[await run() for run in runs] for _ in range(rounds)]
    return [
        Sample(*map(statistics.median, zip(*of_one, strict=True)))
        for of_one in zip(*samples, strict=True)
    ]


def rate(sample):
    return f"{sample.rate:,.0f}/s" + (f", p99 {sample.p99 * 1000:.0f} ms" if sample.p99 else "")


def latency(sample):
    return f"{sample.median * 1000:.2f} ms, p99 {sample.p99 * 1000:.1f} ms"
