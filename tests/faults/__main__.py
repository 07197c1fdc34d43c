"""The fault run: `make faults`, or `python -m tests.faults --help`. See docs/guarantees.md."""

import asyncio
import pickle
import shutil
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path

import click

from tests.faults.checker import CHECKS, Checker
from tests.faults.mischief import KILL
from tests.faults.run import run
from tests.support import postgres

_COUNT = click.IntRange(min=1)


@click.command(context_settings={"show_default": True})
@click.option("--requests", default=10_500, type=_COUNT, help="At least so many, without retries.")
@click.option("--kills", default=105, type=_COUNT)
@click.option("--daemons", default=3, type=click.IntRange(min=2), help="On PostgreSQL.")
@click.option("--seed", default=1, help="Fixes the stories. Timing still varies.")
@click.option("--limit", default=1800, type=_COUNT, help="Seconds of faults for each store.")
@click.option("--store", type=click.Choice(["sqlite", "postgres"]), help="Only this one.")
@click.option("--blind", is_flag=True, help="Patch the daemons to resend blindly. It must fail.")
def main(store, daemons, **options):
    """Run real daemons under traffic and faults, then check that the guarantees held."""
    if store == "postgres" and not postgres.URL:
        raise click.UsageError(postgres.HOW)
    passed = []
    if store != "postgres":
        passed.append(_run_on("SQLite", None, 1, options))
    if not postgres.URL:
        click.echo(f"PostgreSQL was skipped: {postgres.HOW}")
    elif store != "sqlite":
        passed.append(_run_on("PostgreSQL", postgres.scratch_schema(), daemons, options))
    sys.exit(0 if all(passed) else 1)


def _run_on(name, schema, daemons, options):
    click.echo(f"{name}, {daemons} daemon(s), seed {options['seed']}: this takes a few minutes")
    folder = Path(tempfile.mkdtemp(prefix="gateway-faults-"))
    with schema or nullcontext(f"sqlite:///{folder}/gateway.db") as url:
        evidence = asyncio.run(run(folder, url, daemons=daemons, **options))
    checker = Checker(evidence)
    violations = checker.violations()
    if evidence.faults[KILL] < options["kills"] or evidence.requests.total() < options["requests"]:
        violations["out of time"] = ["too few kills or requests; raise --limit"]
    for label, count in _figures(checker, violations).items():
        click.echo(f"  {label:<58}{count:>8,}")
    for check, lines in violations.items():
        click.echo("\n".join(f"  ! {check}: {line}" for line in lines[:10]))
    if violations:
        (folder / "evidence.pickle").write_bytes(pickle.dumps(evidence))
        click.echo(f"{name}: FAILED. The logs and the evidence are in {folder}\n")
    else:
        shutil.rmtree(folder)
        click.echo(f"{name}: passed\n")
    return not violations


def _figures(checker, violations):
    evidence = checker.evidence
    return {
        "seconds": round(evidence.seconds),
        "requests": evidence.requests.total(),
        **{f"  {protocol}": count for protocol, count in sorted(evidence.requests.items())},
        "retries by clients": evidence.retries,
        "writes in the ILS's ledger": len(evidence.ledger),
        "calls accepted by the central": len(evidence.deliveries),
        "  of which repeats": len(list(checker.repeats())),
        **evidence.faults,
        **checker.unknown_outcomes(),
        "requests that reached staff": checker.reached_staff(),
        **{f"violations: {check}": len(violations.get(check, ())) for check in CHECKS},
    }


if __name__ == "__main__":
    main(prog_name="python -m tests.faults")
