"""What the subcommands share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from gateway.config.convert import ConfigError
from storage.errors import StoreError

config_option = click.option(
    "--config",
    "config_path",
    type=click.Path(path_type=Path),
    required=True,
    envvar="SIP2_GATEWAY_CONFIG",
    show_envvar=True,
    metavar="FILE",
    help="The configuration file.",
)


@contextmanager
def plain_errors() -> Iterator[None]:
    """One message and exit status 1, with no traceback."""
    try:
        yield
    except (ConfigError, StoreError) as error:
        raise click.ClickException(str(error)) from None
