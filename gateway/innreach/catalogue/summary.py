"""What a load has to tell: how much it read, and what it left out and why."""

from __future__ import annotations

from collections import defaultdict

from attrs import Factory, define

EXAMPLES = 5


@define
class Cases:
    count: int = 0
    examples: list[str] = Factory(list)

    def add(self, example: str) -> None:
        self.count += 1
        if len(self.examples) < EXAMPLES and example[:80] not in self.examples:
            self.examples.append(example[:80])


@define
class Summary:
    """Cases are kept by what they are about ("record", "bib" or "item") and their reason."""

    records: int = 0
    items: int = 0
    damaged: int = 0
    skipped: defaultdict[tuple[str, str], Cases] = Factory(lambda: defaultdict(Cases))
    warnings: defaultdict[tuple[str, str], Cases] = Factory(lambda: defaultdict(Cases))
    advice: list[str] = Factory(list)

    def skip(self, kind: str, reason: str, example: str) -> None:
        self.skipped[kind, reason].add(example)

    def warn(self, kind: str, reason: str, example: str) -> None:
        self.warnings[kind, reason].add(example)

    def count_skipped(self, *kinds: str) -> int:
        return sum(cases.count for (kind, _), cases in self.skipped.items() if kind in kinds)
