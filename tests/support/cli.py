"""Subcommands in this process, on a thread, so that the sandbox's loop keeps turning."""

import asyncio

from click.testing import CliRunner

from gateway.cli import main


def invoke(*args):
    # With colour on, click leaves escapes in the output, as it does on a terminal.
    return CliRunner().invoke(main, [str(arg) for arg in args], catch_exceptions=False, color=True)


async def run(site, *args):
    return await asyncio.to_thread(invoke, *args, "--config", site.config_path)
