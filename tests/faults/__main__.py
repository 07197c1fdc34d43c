"""The fault run: `make faults`, or `python -m tests.faults --help`. See docs/guarantees.md."""

import pickle
import shutil
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path

import click
import uvloop

from tests.faults.checker import CHECKS, Checker
from tests.faults.members import CODES
from tests.faults.mischief import KILL
from tests.faults.run import run
from tests.support import postgres

_COUNT = click.IntRange(min=1)


@click.command(context_settings={"show_default": True})
@click.option("--requests", default=10_500, type=_COUNT, help="At least so many, without retries.")
@click.option("--kills", default=105, type=_COUNT)
@click.option("--daemons", default=3, type=click.IntRange(min=2), help="On PostgreSQL.")
@click.option("--seed", default=1, help="Fixes the stories. Timing still varies.")
@click.option(
    "--ils",
    "kinds",
    default=tuple(CODES),
    type=click.Choice(CODES),
    multiple=True,
    help="Repeatable.",
)
@click.option("--limit", type=_COUNT, help="Seconds of faults for each store. [default: ample]")
@click.option("--store", type=click.Choice(["sqlite", "postgres"]), help="Only this one.")
@click.option("--blind", is_flag=True, help="Patch the daemons to resend blindly. It must fail.")
def main(store, daemons, **options):
    """Run real daemons under traffic and faults, then check that the guarantees held."""
    if store == "postgres" and not postgres.URL:
        raise click.UsageError(postgres.HOW)
    options["kinds"] = tuple(dict.fromkeys(options["kinds"]))
    options["limit"] = options["limit"] or 600 + options["requests"] // 10 + 5 * options["kills"]
    passed = []
    if store != "postgres":
        passed.append(_run_on("SQLite", None, 1, options))
    if not postgres.URL:
        click.echo(f"PostgreSQL was skipped: {postgres.HOW}")
    elif store != "sqlite":
        passed.append(_run_on("PostgreSQL", postgres.scratch_schema(), daemons, options))
    sys.exit(0 if all(passed) else 1)


def _run_on(name, schema, daemons, options):
    click.echo(f"{name}, {daemons} daemon(s), seed {options['seed']}")
    folder = Path(tempfile.mkdtemp(prefix="gateway-faults-"))
    with schema or nullcontext(f"sqlite:///{folder}/gateway.db") as url:
        evidence = uvloop.run(run(folder, url, daemons=daemons, **options))
    checker = Checker(evidence)
    violations = checker.violations()
    if evidence.faults[KILL] < options["kills"] or evidence.requests.total() < options["requests"]:
        violations["out of time"] = ["too few kills or requests; raise --limit"]
    _report(checker, options["kinds"], violations)
    for check, lines in violations.items():
        click.echo("\n".join(f"  ! {check}: {line}" for line in lines[:10]))
    if violations:
        (folder / "evidence.pickle").write_bytes(pickle.dumps(evidence))
        click.echo(f"{name}: FAILED. The logs and the evidence are in {folder}\n")
    else:
        shutil.rmtree(folder)
        click.echo(f"{name}: passed\n")
    return not violations


def _report(checker, kinds, violations):
    evidence, columns = checker.evidence, (None, *kinds)
    unknown = [checker.unknown_outcomes(ils) for ils in columns]
    struck = [evidence.ils_faults[ils] for ils in kinds]
    rows = {
        "": ["all", *kinds],
        "requests, without retries": map(checker.requests, columns),
        "holds and loans written": map(checker.writes, columns),
        "writes that met a fault": [sum(struck), *struck],
        **{name: [each[name] for each in unknown] for name in unknown[0]},
        "requests that reached staff": map(checker.reached_staff, columns),
        "daemons killed": [evidence.faults[KILL]],
        "other faults": [evidence.faults.total() - evidence.faults[KILL] - sum(struck)],
        "calls accepted by the centrals": [len(evidence.deliveries)],
        "seconds": [round(evidence.seconds)],
        f"violations of {len(CHECKS)} checks": [sum(map(len, violations.values()))],
    }
    for label, cells in rows.items():
        figures = (cell if isinstance(cell, str) else f"{cell:,}" for cell in cells)
        click.echo(f"  {label:<44}" + "".join(figure.rjust(8) for figure in figures))


if __name__ == "__main__":
    main(prog_name="python -m tests.faults")
