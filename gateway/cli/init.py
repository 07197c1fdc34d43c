"""`sip2-gateway init`."""

from __future__ import annotations

import os
import re
import secrets
import shlex
from importlib.resources import files
from pathlib import Path

import click

from gateway.cli.common import load_config
from gateway.config.load import example_secrets
from gateway.ils.kinds import KINDS, settings_class

_OURS = re.compile("CHANGE-ME(?=.*# you issue this)")


@click.command()
@click.option(
    "--config",
    "path",
    type=click.Path(path_type=Path),
    default="gateway.toml",
    show_default=True,
    envvar="SIP2_GATEWAY_CONFIG",
    show_envvar=True,
    metavar="FILE",
    help="The file to write. It must not exist.",
)
@click.option(
    "--kind",
    type=click.Choice(KINDS, case_sensitive=False),
    default=KINDS[0],
    show_default=True,
    help="How your library system is reached.",
)
def init(path: Path, kind: str) -> None:
    """Write a starting configuration, with fresh secrets.

    Secrets that others issue, such as the ILS's password, are left as CHANGE-ME.
    """
    example = files("gateway.config").joinpath("example.toml").read_text("utf-8")
    example = example.replace(_ils_keys(KINDS[0]), _ils_keys(kind))
    # Hexadecimal passes through any kiosk's keypad, code page and delimiter.
    text = _OURS.sub(lambda _: secrets.token_hex(16), example)
    try:
        _write_new(path, text)
    except FileExistsError:
        raise click.ClickException(f"{path} already exists, and was left alone") from None
    except OSError as error:
        raise click.ClickException(f"cannot write {path}: {error.strerror}") from None
    theirs = ", ".join(example_secrets(load_config(path)))
    option = "" if path == Path("gateway.toml") else f" --config {shlex.quote(str(path))}"
    click.echo(
        f"Wrote {path}, which only you can read. The secrets that you issue are fresh.\n"
        f"Those that others issue are still CHANGE-ME: {theirs}"
        " (and any in tables that you switch on).\n"
        f"Fill them in with your ILS's address, then run: sip2-gateway check{option}"
    )


def _ils_keys(kind: str) -> str:
    return f'kind = "{kind}"\n{settings_class(kind).example}'


def _write_new(path: Path, text: str) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        with open(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
    except OSError:
        path.unlink()  # half a file would block the next try
        raise
