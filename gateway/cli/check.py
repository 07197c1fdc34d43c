"""`sip2-gateway check`."""

from __future__ import annotations

import logging
from pathlib import Path

import click

from gateway.cli.common import config_option, load_config, printable
from gateway.config.load import example_secrets, short_secrets
from gateway.config.model import Config

_COLOURS = {"ok": "green", "warn": "yellow", "FAIL": "red"}


@click.command()
@config_option
@click.option("--offline", is_flag=True, help="Only validate the file; contact nothing.")
def check(config_path: Path, offline: bool) -> None:
    """Try the configuration, the store, each ILS and each central.

    It prints a line for each, says how to mend what fails, and changes nothing. The exit status
    is 1 if anything fails; a warning does not count.
    """
    config = load_config(config_path)
    _say("ok", "configuration", f"{config_path} is valid")
    unchanged = example_secrets(config)
    for key in unchanged:
        _say("warn" if offline else "FAIL", key, 'still CHANGE-ME, which "serve" refuses')
    for key, least in short_secrets(config):
        _say("warn", key, f"is short enough to be guessed. Use {least} or more random characters")
    for ils in config.ils.values():
        for key in ils.ignored:
            _say("warn", f"ils.{ils.name}.{key}", f'has no effect with kind "{ils.kind}"')
    if offline:
        return
    import asyncio

    logging.getLogger("sip2").addHandler(logging.NullHandler())  # the lines below say it better
    if failures := len(unchanged) + asyncio.run(_try_everything(config)):
        raise click.ClickException(f"{failures} of the checks failed")


async def _try_everything(config: Config) -> int:
    from gateway.health.checks import findings

    failures = 0
    async for finding in findings(config):
        _say(*finding)
        failures += finding.verdict == "FAIL"
    return failures


def _say(verdict: str, subject: str, text: str) -> None:
    label = click.style(f"{verdict:4}", fg=_COLOURS[verdict])
    click.echo(f"{label}  {printable(subject)}: {printable(text)}")
