"""`sip2-gateway demo`."""

from __future__ import annotations

import click

from gateway.cli.common import plain_errors


@click.command()
@click.option("--once", is_flag=True, help="Exit after the tour, with status 0 if it all held.")
@click.option("--verbose", is_flag=True, help="Show every frame, not only the first chapter's.")
def demo(once: bool, verbose: bool) -> None:
    """Tour the gateway against sandbox systems, then keep serving.

    It needs no configuration, listens on loopback only, and removes its files when it stops.
    """
    from gateway.demo import run

    with plain_errors():
        run(once, verbose=verbose)
