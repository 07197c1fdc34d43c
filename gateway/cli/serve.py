"""`sip2-gateway serve`."""

from __future__ import annotations

from pathlib import Path

import click

from gateway.cli.common import config_option, plain_errors
from gateway.config.load import load, refuse_example_secrets


@click.command()
@config_option
def serve(config_path: Path) -> None:
    """Migrate the store, and run the gateway.

    SIGHUP reads the configuration again. SIGTERM finishes what is in flight, then stops.
    """
    with plain_errors():
        config = load(config_path)
        refuse_example_secrets(config)
        from gateway import daemon
        from gateway.host import logs

        logs.configure(config.log)
        daemon.run(daemon.serve(config_path, config))
