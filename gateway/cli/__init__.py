"""The `sip2-gateway` command. Each subcommand imports what it needs, so that --help is quick."""

from __future__ import annotations

import click

from gateway import VERSION
from gateway.cli.catalogue import catalogue
from gateway.cli.check import check
from gateway.cli.db import db
from gateway.cli.decode import decode
from gateway.cli.demo import demo
from gateway.cli.imports import import_
from gateway.cli.init import init
from gateway.cli.sandbox import sandbox
from gateway.cli.serve import serve
from gateway.cli.transactions import transactions

__all__ = ["main"]


@click.group(
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog='Add --help to any command. SIP2_GATEWAY_CONFIG can stand in for "--config FILE".',
)
@click.version_option(VERSION, prog_name="sip2-gateway")
def main() -> None:
    """A gateway between resource-sharing brokers (INN-Reach, SCSB) and a library's own system.

    To see it work, run "demo". To set it up, run "init", edit the file, then "check" and "serve".
    """


for command in (catalogue, check, db, decode, demo, import_, init, sandbox, serve, transactions):
    main.add_command(command)
