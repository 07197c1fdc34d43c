"""What the subcommands share."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gateway.config.load import load
from gateway.config.mistakes import ConfigError
from gateway.config.model import Config
from storage.errors import StoreError

if TYPE_CHECKING:
    from storage.database import Database

config_option = click.option(
    "--config",
    "config_path",
    type=click.Path(path_type=Path),
    default="gateway.toml",
    show_default=True,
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


@contextmanager
def opened(url: str) -> Iterator[Database]:
    from storage.database import Database

    with plain_errors(), closing(Database(url)) as database:
        yield database


@contextmanager
def todays_store(config: Config) -> Iterator[Database]:
    """For a command that needs the store to exist, in this release's format."""
    from storage.opening import require_todays_format

    with opened(config.storage.url) as database:
        require_todays_format(database)
        yield database


def load_config(path: Path) -> Config:
    with plain_errors():
        return load(path)


def printable(text: object) -> str:
    """Others wrote what we show, and a terminal would obey the escapes in it."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
