"""The `sip2-gateway` command. Each subcommand imports what it needs, so that --help is quick."""

from __future__ import annotations

import click

from gateway.cli.decode import decode
from gateway.cli.serve import serve
from gateway.version import VERSION

__all__ = ["main"]


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(VERSION, prog_name="sip2-gateway")
def main() -> None:
    """A gateway between resource-sharing brokers (INN-Reach, SCSB) and a library's own system."""


for command in (serve, decode):
    main.add_command(command)
