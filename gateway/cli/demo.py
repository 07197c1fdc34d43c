"""`sip2-gateway demo`."""

from __future__ import annotations

import click

from gateway.cli.common import plain_errors


@click.command()
@click.option("--once", is_flag=True, help="Exit after the tour, with status 0 if it all held.")
def demo(once: bool) -> None:
    """Tour the gateway against sandbox systems, then keep serving.

    It needs no configuration, listens on loopback only, and removes its files when it stops.
    """
    from gateway.demo import run

    with plain_errors():
        run(once)
