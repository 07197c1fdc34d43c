"""`sip2-gateway import items|patrons`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from gateway.cli.bars import Bars
from gateway.cli.common import config_option, load_config, opened
from gateway.config.mistakes import suggest
from gateway.importing.columns import OPTIONS

if TYPE_CHECKING:
    from gateway.importing.job import Report

_HELP = """Load {kind} ids from FILE, which has the columns {columns}.

FILE is CSV, TSV or .xlsx. The headings of Sierra's, Koha's and Alma's exports are recognised too.
Other columns, blank rows and a title above the header are ignored.
New ids are added and known ones updated; none is removed. If any row is wrong, nothing is loaded.
The daemon can keep running.
"""


@click.group("import")
def import_() -> None:
    """Load the ids by which brokers name items and patrons.

    INN-Reach and vxws name a record by its id, and SIP2 by its barcode. Export both from the ILS.
    """


def _text_encoding(_context: object, _option: object, name: str | None) -> str | None:
    try:
        "id".encode(name or "utf-8")
    except (LookupError, ValueError):
        raise click.BadParameter(f"{name!r} is not an encoding; try cp1252 or cp850") from None
    return name


def _add_command(kind: str, columns: str) -> None:
    @import_.command(
        f"{kind}s",
        help=_HELP.format(kind=kind, columns=columns),
        short_help=f"Load {kind} ids: {columns}.",
        epilog=f"\b\nExample: sip2-gateway import {kind}s ids.csv --config gateway.toml --ils MAIN",
    )
    @click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
    @config_option
    @click.option("--ils", required=True, metavar="NAME", help="The NAME of their [ils.NAME].")
    @click.option(
        "--encoding",
        metavar="NAME",
        callback=_text_encoding,
        help="A text file's code page. Needed only if ids or barcodes are not ASCII or Unicode.",
    )
    @click.option("--skip-incomplete", is_flag=True, help="Leave out rows with no id or barcode.")
    def command(
        file: Path,
        config_path: Path,
        ils: str,
        encoding: str | None,
        skip_incomplete: bool,
        **named: str | None,
    ) -> None:
        from gateway.importing.cells import BadFile
        from gateway.importing.job import Source, import_ids

        config = load_config(config_path)
        if ils not in config.ils:
            hint = suggest(ils, config.ils) or f"; it has {', '.join(config.ils)}"
            raise click.ClickException(f"{config_path} has no [ils.{ils}] table{hint}")
        headings = {column: heading for column, heading in named.items() if heading}
        source = Source(
            path=file,
            kind=kind,
            headings=headings,
            encoding=encoding,
            skip_incomplete=skip_incomplete,
        )
        try:
            with opened(config.storage.url) as database, Bars() as bars:
                report = import_ids(database, ils, source, bars.show, bars.wait)
        except BadFile as error:
            raise click.ClickException(f"nothing was imported from {file}: {error}") from None
        _tell(report, kind, ils, any(each.ils == ils for each in config.central.values()))

    for column, option in OPTIONS.items():
        if column in columns:
            text = f"The heading of the {column} column, if it is not recognised."
            command.params.append(click.Option([option, column], metavar="HEADING", help=text))


_add_command("item", "id, barcode and optionally bib_id")
_add_command("patron", "id and barcode")


def _tell(report: Report, kind: str, ils: str, has_central: bool) -> None:
    counts = report.counts
    click.echo(
        f"{kind.capitalize()} ids for {ils}: {counts.added:,} added, {counts.updated:,} updated,"
        f" {counts.unchanged:,} unchanged."
    )
    warnings = [
        (report.skipped, "rows were left out"),
        (
            report.shared_barcodes,
            "ids share a barcode with another id, and so name the same record",
        ),
    ]
    if has_central:
        text = "ids can never be named by a central, which sends only a-z and 0-9, 32 at most"
        warnings.append((report.unnameable, text))
    for remarks, text in warnings:
        if remarks.count:
            click.echo("\n".join([f"Warning: these {text}:", *remarks.lines(5)]), err=True)
