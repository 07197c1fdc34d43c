"""The simulated year: `make year`, or `python -m tests.year --help`. See docs/guarantees.md."""

import gc
import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import click

from tests.year import safeguards
from tests.year.checker import CHECKS
from tests.year.run import LIBRARIES, Report, run

_COUNT = click.IntRange(min=1)
_NAMES = click.Choice(list(safeguards.ALL))


@click.command(context_settings={"show_default": True})
@click.option("--requests", default=2500, type=_COUNT, help="For each library.")
@click.option("--days", default=365, type=_COUNT, help="Over which the requests come.")
@click.option("--seed", default=1, help="Of the first library. The next has the next, and so on.")
@click.option("--library", "libraries", multiple=True, type=click.Choice(list(LIBRARIES)))
@click.option("--watch-hours", default=12, type=_COUNT, help="The gateway's watch_interval.")
@click.option("--without", type=_NAMES, help="Switch this safeguard off. The run must fail.")
@click.option("--safeguards", "each", is_flag=True, help="Switch each off in turn.")
@click.option("--stories", default=3, help="How many findings to print with their whole story.")
@click.option("--processes", default=os.cpu_count(), type=_COUNT)
def main(libraries, seed, each, stories, processes, **options):
    """Run the gateway through a year at each of eight libraries, and check what it did."""
    gc.freeze()
    gc.set_threshold(100_000)  # the world keeps every story, and collecting would walk them all
    with ProcessPoolExecutor(processes) as pool:
        if each:
            sys.exit(0 if _all_are_missed(pool, seed, options) else 1)
        libraries, total = libraries or list(LIBRARIES), Report()
        years = [
            pool.submit(_timed, library, seed + number, **options)
            for number, library in enumerate(libraries)
        ]
        for number, (library, year) in enumerate(zip(libraries, years, strict=True)):
            total.add(report := year.result())
            click.echo(
                f"{library}, seed {seed + number}: {len(report.violations)} violations,"
                f" {len(report.needless_tasks)} requests with a needless task"
            )
            for finding in report.violations:
                _tell(finding, with_story=total.violations.index(finding) < stories)
    _print(total, stories)
    sys.exit(0 if total.passed else 1)


def _timed(library, seed, without, **options):
    began = time.process_time()
    with safeguards.switched_off(without):
        report = run(library, seed, **options)
    report.figures["CPU seconds"] = round(time.process_time() - began)
    return report


def _all_are_missed(pool, first_seed, options):
    """Each run must pass with every safeguard, and fail without the one."""
    trials, controls = {}, {}
    for name, (library, *_) in safeguards.ALL.items():
        seed, busy = first_seed + list(LIBRARIES).index(library), safeguards.BUSY_DAYS.get(name, {})
        start = partial(_timed, library, **options | {"seed": seed} | busy, stop_early=True)
        trials[name] = pool.submit(start, without=name)
        if (label := f"{library} {busy or ''}".strip()) not in controls:
            controls[label] = pool.submit(start, without=None)
    caught = 0
    for name, trial in trials.items():
        caught += not (report := trial.result()).passed
        why = "".join(f"{each.check}: {each.text}" for each in report.violations[:1])
        click.echo(f"{name:<22}{'NOT CAUGHT' if report.passed else why or 'needless tasks'}")
    click.echo(f"{caught} of {len(trials)} runs failed, as they must")
    failing = [label for label, control in controls.items() if not control.result().passed]
    if failing:
        click.echo(f"That shows nothing for {', '.join(failing)}, which failed with all of them")
    return caught == len(trials) and not failing


def _tell(finding, with_story):
    click.echo(f"\n! {finding.check}: {finding.text}")
    if with_story:
        click.echo(f"{finding.story}\n")


def _print(report, stories):
    for number, finding in enumerate(report.needless_tasks, len(report.violations)):
        if number < stories or not report.passed:
            _tell(finding, with_story=number < stories)
    counts = Counter(finding.check for finding in report.violations)
    figures = {
        **dict(sorted(report.figures.items())),
        "requests with a needless task": len(report.needless_tasks),
        **{wording: counts[check] for check, wording in CHECKS.items()},
    }
    click.echo("".join(f"\n  {label:<72}{count:>8,}" for label, count in figures.items()))
    click.echo("passed" if report.passed else "FAILED")


if __name__ == "__main__":
    main(prog_name="python -m tests.year")
