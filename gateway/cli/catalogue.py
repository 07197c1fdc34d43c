"""`sip2-gateway catalogue load|status|retry|resend`."""

from __future__ import annotations

import os
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gateway.cli.bars import Bars
from gateway.cli.common import config_option, load_config, opened, printable, todays_store
from gateway.config.mistakes import suggest
from gateway.config.model import CentralSettings, Config

if TYPE_CHECKING:
    from gateway.innreach.catalogue.loading import Outcome

_central_option = click.option(
    "--central", metavar="CODE", help="The CODE of its [central.CODE]. Needed if there are several."
)


@click.group()
def catalogue() -> None:
    """Contribute the library's records to an INN-Reach central.

    A central offers only what was contributed. "load" takes the ILS's MARC export, and the daemon
    then sends whatever differs from what the central has.
    """


@catalogue.command(
    epilog="\b\nExample: sip2-gateway catalogue load all.mrc --full --central lakes --dry-run"
)
@click.argument(
    "files", metavar="FILE...", nargs=-1, required=True, type=click.Path(path_type=Path)
)
@config_option
@_central_option
@click.option("--full", is_flag=True, help="The files are the whole catalogue: withdraw the rest.")
@click.option("--dry-run", is_flag=True, help="Show the summary and a sample; change nothing.")
@click.option(
    "--allow-mass-withdrawal", is_flag=True, help="Let --full withdraw more than a tenth."
)
@click.option(
    "--exported-at",
    type=click.DateTime(["%Y-%m-%d", "%Y-%m-%dT%H:%M", "%Y-%m-%dT%H:%M:%S"]),
    metavar="TIME",
    help="When the export began, on the ILS's clock, such as 2027-01-31T02:00. Loans and returns"
    " that the gateway saw later override it. Default: when each file was last changed.",
)
def load(
    files: tuple[Path, ...],
    config_path: Path,
    central: str | None,
    full: bool,
    dry_run: bool,
    allow_mass_withdrawal: bool,
    exported_at: datetime | None,
) -> None:
    """Load MARC exports: ISO 2709 or MARCXML, plain, gzip or tar.

    Name the oldest first. If any file is cut or unreadable, nothing changes. The daemon can keep
    running.

    Given a drop folder, it loads what is new there: the files in its subfolder "full" as the
    whole catalogue, and then each later file beside that subfolder as changes.
    """
    from gateway.innreach.catalogue import drop_folder, loading
    from gateway.innreach.catalogue.marc.record import BadExport

    config = load_config(config_path)
    settings = _the_one(config, config_path, central)
    zone = config.ils[settings.ils].timezone
    wanted = loading.Load(
        files=files,
        full=full,
        dry_run=dry_run,
        allow_mass_withdrawal=allow_mass_withdrawal,
        exported_at=exported_at.replace(tzinfo=zone).timestamp() if exported_at else None,
    )
    is_folder = os.path.isdir(files[0])
    if is_folder and (full or len(files) > 1):
        raise click.UsageError("a drop folder stands alone, without --full or other files")
    outcome = None
    try:
        with opened(config.storage.url) as database:
            waiting = drop_folder.waiting(database, settings.name, files[0], wanted)
            for each in waiting if is_folder else [wanted]:
                if is_folder:
                    _say([f"Loading {', '.join(map(str, each.files))}"])
                with Bars() as bars:
                    outcome = loading.load(database, config, settings, each, bars.show, bars.wait)
                _tell(outcome, settings.name, dry_run)
    except BadExport as error:
        raise click.ClickException(printable(f"nothing was loaded. {error}")) from None
    if not outcome:
        _say([f"There is nothing new in {files[0]}."])


def _tell(outcome: Outcome, central: str, dry_run: bool) -> None:
    from gateway.cli import catalogue_words as words

    _say(words.summary(outcome, central))
    if dry_run:
        _say(words.sample(outcome))
    if outcome.withdraws_too_much:
        text = words.too_much(outcome)
        if not dry_run:
            raise click.ClickException(f"nothing was loaded. {text}")
        _say(["", text])
    done = 'Loaded. The daemon sends what differs; "catalogue status" shows how far it is.'
    _say(["", "This was a dry run, so nothing was changed." if dry_run else done])


@catalogue.command()
@config_option
@_central_option
@click.option("--json", "as_json", is_flag=True, help="For scripts: an object for each central.")
def status(config_path: Path, central: str | None, as_json: bool) -> None:
    """Show how far sending has got, and each record that was refused."""
    import json

    import attrs

    from gateway.cli import catalogue_words as words
    from storage.catalogue.progress import progress

    config = load_config(config_path)
    chosen = _contributing(config, config_path, central)
    with todays_store(config) as database:
        with database.reading() as connection:
            found = {each.name: progress(connection, each.name, None) for each in chosen}
        no_daemon = bool(database.path) and not database.is_claimed()
    if as_json:
        click.echo(json.dumps({name: attrs.asdict(each) for name, each in found.items()}, indent=2))
        return
    for each in chosen:
        _say(words.status(found[each.name], each.name, config.ils[each.ils].timezone, no_daemon))


@catalogue.command()
@click.argument("ids", metavar="[ID]...", nargs=-1)
@config_option
@_central_option
def retry(ids: tuple[str, ...], config_path: Path, central: str | None) -> None:
    """Send refused records again: the bibs and items with these ids, or all."""
    from storage.catalogue import progress
    from storage.catalogue.schema import lock

    config = load_config(config_path)
    name = _the_one(config, config_path, central).name
    with todays_store(config) as database, database.writing(lock(name)) as connection:
        count = progress.retry(connection, name, [printable(id) for id in ids])
    if ids and not count:
        raise click.ClickException(f"{name} has refused no record with such an id")
    click.echo(f"Bibs whose refused records will be sent again: {count:,}")


@catalogue.command()
@config_option
@_central_option
def resend(config_path: Path, central: str | None) -> None:
    """Send every record again, to a central that has lost them."""
    from functools import partial

    from storage.catalogue import storing
    from storage.catalogue.schema import lock
    from storage.ids.importing import importer

    config = load_config(config_path)
    name = _the_one(config, config_path, central).name
    with todays_store(config) as database, importer(database, Bars().wait) as turn:
        count = storing.resend(name, partial(turn.briefly, lock(name)))
    click.echo(f"Bibs that will be sent again, with their items: {count:,}")


def _contributing(config: Config, path: Path, name: str | None) -> list[CentralSettings]:
    known = {code: each for code, each in config.central.items() if each.catalogue}
    chosen = [each for code, each in known.items() if name in (None, code)]
    if not chosen:
        table = f"[central.{printable(name or 'NAME')}.catalogue]"
        raise click.ClickException(f"{path} has no {table} table{suggest(name or '', known)}")
    return chosen


def _the_one(config: Config, path: Path, name: str | None) -> CentralSettings:
    first, *others = chosen = _contributing(config, path, name)
    if others:
        raise click.UsageError(f"choose with --central: {', '.join(c.name for c in chosen)}")
    return first


def _say(lines: list[str]) -> None:
    for line in lines:
        click.echo(printable(line))
