"""`sip2-gateway sandbox`."""

from __future__ import annotations

import click

from gateway.cli.common import plain_errors, printable


@click.command()
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=6101,
    show_default=True,
    help='The port on 127.0.0.1; 0 takes a free one. The default is the one that "init" writes.',
)
def sandbox(port: int) -> None:
    """Run a simulated library system to practise on.

    It speaks SIP2, has a few books and patrons, and prints every frame. It listens on loopback
    only, and forgets everything when it stops.
    """
    from gateway.demo import practice

    with plain_errors():
        practice.run(port, lambda line: click.echo(printable(line)))
