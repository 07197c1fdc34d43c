"""Follow the manual under a real systemd, in an emulated machine: `make test-systemd`."""

import os
import shutil
import time
import traceback
from pathlib import Path

import click

from tests.systemd import image
from tests.systemd.guest import Failed, booted
from tests.systemd.steps import PARTS

TOOLS = "apt-get", "debootstrap", "git", "mke2fs", "qemu-system-x86_64"


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option(
    "--work",
    type=click.Path(path_type=Path, resolve_path=True),
    default=image.PROJECT / ".guest",
    help="Where the guest's Debian, wheels and console.log are kept.",
)
def main(parts, work):
    if os.geteuid() or not all(map(shutil.which, TOOLS)):
        needs = "apt install debootstrap e2fsprogs git qemu-system-x86"
        raise click.ClickException(f"Run this as root on Debian for amd64, after: {needs}")
    click.echo(f"Building the guest in {work}")
    steps = [step for part in PARTS if part in (parts or PARTS) for step in PARTS[part]]
    with booted(*image.disk(work)) as guest:
        click.echo(guest.sh("systemctl --version | sed -n 1p"))
        passed = sum(attempt(guest, step) for step in steps)
    click.echo(f"{passed} passed, {len(steps) - passed} failed")
    raise SystemExit(passed < len(steps))


def attempt(guest, step):
    """A run takes long, so it goes on after a failure, though later steps may fail with it."""
    began, name = time.monotonic(), step.__name__.replace("_", " ")
    try:
        step(guest)
    except (Failed, AssertionError):
        click.echo(f"FAIL {name}\n{traceback.format_exc()}{guest.sh('journalctl -n 30')}")
        return False
    click.echo(f"ok   {name} ({time.monotonic() - began:.0f} s)")
    return True


main()
