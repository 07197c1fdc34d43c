"""`sip2-gateway db backup|copy`."""

from __future__ import annotations

from pathlib import Path

import click

from gateway.cli.common import config_option, load_config, opened


@click.group()
def db() -> None:
    """Back up the store, or move it to PostgreSQL."""


@db.command(epilog="\b\nExample: sip2-gateway db backup monday.db --config gateway.toml")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@config_option
def backup(file: Path, config_path: Path) -> None:
    """Copy a SQLite store to a new FILE, while the daemon runs.

    The copy is one consistent moment, and only its owner can read it. FILE must not exist.
    """
    from storage.copies.backup import back_up

    with opened(load_config(config_path).storage.url) as database:
        back_up(database, file)
    click.echo(f"Backed up {database.name} to {file} ({file.stat().st_size:,} bytes).")


@db.command(
    epilog="\b\nExample: sip2-gateway db copy postgresql://user@host/db --config gateway.toml"
)
@click.argument("url")
@config_option
def copy(url: str, config_path: Path) -> None:
    """Copy a SQLite store to the empty PostgreSQL database at URL.

    Stop the daemon first. The copy is compared with the source, which is left as it was.
    Give a password in PGPASSWORD or ~/.pgpass: other users can see a command line.
    """
    from storage.copies.copying import copy_store

    if not url.startswith(("postgresql://", "postgres://", "postgresql+psycopg://")):
        raise click.UsageError("URL must be like postgresql://user@host/database")
    with opened(load_config(config_path).storage.url) as source, opened(url) as target:
        counts = copy_store(source, target)
    click.echo(f"Copied {source.name} to {target.name}, and verified every row:")
    for table, count in counts.items():
        click.echo(f"  {table:13}{count:>12,}")
    click.echo(f"Now set storage.url in {config_path} to that database, and start the daemon.")
