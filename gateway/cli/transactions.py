"""`sip2-gateway transactions list|show|retry`. They use the store, so the daemon may be down."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gateway.cli.common import config_option, load_config, printable, todays_store
from gateway.config.mistakes import suggest
from gateway.config.model import Config
from gateway.staff.reports import periods
from storage.records import Key, Line, Transaction

if TYPE_CHECKING:
    from storage.database import Database

_json_option = click.option("--json", "as_json", is_flag=True, help="Print the staff API's JSON.")


def _text(_context: object, _parameter: object, value: str) -> str:
    if any("\ud800" <= character <= "\udfff" for character in value):
        raise click.BadParameter("it is not valid text in this terminal's encoding")
    return value


def _names_one(command: Callable[..., None]) -> Callable[..., None]:
    tracking_id = click.argument("tracking_id", callback=_text)
    return click.argument("source", callback=_text)(tracking_id(config_option(command)))


@click.group()
def transactions() -> None:
    """List, show and retry transactions.

    The daemon may be running or not.
    A transaction is named by its SOURCE (a central's code, scsb or vxws) and its TRACKING_ID.
    """


@transactions.command("list")
@config_option
@click.option(
    "-q",
    "--query",
    default="",
    callback=_text,
    help="All or part of a tracking id, barcode, card, title, author, name or call number.",
)
@click.option("--state", metavar="STATE", help="Only this state, such as ITEM_SHIPPED.")
@click.option("--type", "type_", metavar="TYPE", help="Only this type, such as PATRON.")
@click.option("--attention", is_flag=True, help="Only those that need staff.")
@click.option(
    "--partner",
    metavar="CODE",
    default="",
    callback=_text,
    help="Only with this library: an agency code, scsb or vxws.",
)
@click.option(
    "--from", "first", type=periods.day, metavar="DAY", help="Opened on or after this day."
)
@click.option("--to", "last", type=periods.day, metavar="DAY", help="Opened on or before this day.")
@click.option("--limit", type=click.IntRange(1, 10_000), default=50, help="How many; default 50.")
@click.option("--cursor", metavar="NEXT", help="Go on from where an earlier list ended.")
@_json_option
def list_(
    config_path: Path,
    query: str,
    state: str | None,
    type_: str | None,
    attention: bool,
    partner: str,
    first: date | None,
    last: date | None,
    limit: int,
    cursor: str | None,
    as_json: bool,
) -> None:
    """List transactions, newest first."""
    from gateway.circulation.machines import MACHINES, STATES
    from gateway.staff import views
    from storage import queries

    if cursor and not (cursor.isdecimal() and len(cursor) < 20 and int(cursor) < 2**63):
        raise click.BadParameter("it must come from an earlier list", param_hint="--cursor")
    config = load_config(config_path)
    wanted = queries.Search(
        q=query.strip(),
        states=(_one_of(STATES, state, "--state"),) if state else (),
        type=_one_of(list(MACHINES), type_, "--type") if type_ else "",
        attention=attention,
        partner=partner.strip().lower(),
        since=periods.start_of(config, first),
        until=periods.end_of(config, last),
        limit=limit,
        before=int(cursor) if cursor else None,
    )
    with todays_store(config) as database, database.reading() as connection:
        page = queries.search(connection, wanted)
        lines = queries.histories(connection, [t.id for t in page.transactions] if as_json else [])
    if as_json:
        found = [views.as_json(config, txn, lines[txn.id]) for txn in page.transactions]
        _print_json({"transactions": found, "next": page.next and str(page.next)})
    elif page.transactions:
        heading = ("SOURCE", "TRACKING ID", "TYPE", "STATE", "BARCODE", "WAITS FOR", "TITLE")
        _print_table([heading, *map(_summary, page.transactions)])
        if page.next:
            click.echo(f"There are more: add --cursor {page.next}", err=True)
    else:
        click.echo("No transactions match.", err=True)


@transactions.command(
    epilog="\b\nExample: sip2-gateway transactions show lakes 510001 --config FILE"
)
@_names_one
@_json_option
def show(source: str, tracking_id: str, config_path: Path, as_json: bool) -> None:
    """Show one transaction, with its jobs, tasks and history."""
    config = load_config(config_path)
    with todays_store(config) as database:
        _show(config, database, Key(source, tracking_id), as_json)


@transactions.command(
    epilog="\b\nExample: sip2-gateway transactions retry lakes 510001 --config FILE"
)
@_names_one
@click.option("--task", type=int, metavar="N", help='Only this task; "show" gives the numbers.')
@click.option(
    "--did-not-happen",
    is_flag=True,
    help="You looked in the ILS, and the step with an unknown outcome was not done.",
)
@_json_option
def retry(
    source: str,
    tracking_id: str,
    config_path: Path,
    task: int | None,
    did_not_happen: bool,
    as_json: bool,
) -> None:
    """Try a transaction's failed or delayed steps again.

    This queues the work, and a running daemon takes it up within a second. A step whose outcome
    is unknown is sent again only with --did-not-happen.
    """
    import asyncio

    from gateway.circulation.vocabulary import Rejected, WrongState

    config, key = load_config(config_path), Key(source, tracking_id)
    with todays_store(config) as database:
        try:
            txn = asyncio.run(_retry(config, database, key, task, did_not_happen))
        except WrongState as error:
            allowed = f" Staff can: {', '.join(error.allowed)}" if error.allowed else ""
            raise click.ClickException(f"it has nothing to retry.{allowed}") from None
        except Rejected as error:
            raise click.ClickException(printable(error)) from None
        left = " ".join(each.text for each in txn.tasks if task in (None, each.number))
        if as_json:
            _show(config, database, key, as_json)
        elif txn.jobs:
            click.echo(f"Queued for the daemon: {', '.join(job.kind for job in txn.jobs)}.")
        elif not left:
            click.echo(f"Nothing needs sending again. Its state is {txn.state}.")
    if left and not txn.jobs:
        raise click.ClickException(f"it still needs attention: {printable(left)}")


async def _retry(
    config: Config, database: Database, key: Key, task: int | None, did_not_happen: bool
) -> Transaction:
    from gateway.circulation import consequences
    from gateway.circulation.update import UnitOfWork
    from gateway.circulation.vocabulary import Cause, Rejected
    from gateway.staff.acting import take_action
    from storage.repository import ReadSet
    from storage.store import Store

    def rules(work: UnitOfWork) -> Transaction:
        if not (update := work.get(key)):
            raise _not_found(key)
        for each in update.txn.tasks:
            if each.cause == Cause.UNKNOWN and task in (None, each.number) and not did_not_happen:
                raise Rejected(
                    f"{each.text} Sending it again could do it twice. If it did not happen, add"
                    " --did-not-happen; if it did, resolve it in the staff console"
                )
        take_action(update, "retry", {} if task is None else {"task": task})
        return update.txn

    store = Store(database)
    try:
        apply = partial(consequences.apply, config, "cli", rules)
        return await store.write(apply, ReadSet(keys=(key,)))
    finally:
        await store.close()


def _one_of(choices: Sequence[str], given: str, option: str) -> str:
    if given.upper() not in choices:
        hint = suggest(given, choices) or f"; choose from {', '.join(choices)}"
        raise click.BadParameter(f"{given!r} is not known{hint}", param_hint=option)
    return given.upper()


def _not_found(key: Key) -> click.ClickException:
    text = f"no transaction has tracking id {key.tracking_id} from {key.source}"
    return click.ClickException(f'{printable(text)}; "transactions list -q" searches')


def _summary(txn: Transaction) -> tuple[object, ...]:
    waits = "staff" if txn.tasks else txn.jobs[0].lane if txn.jobs else "-"
    return *txn.key, txn.type, txn.state, txn.barcode or "-", waits, txn.title[:60]


def _show(config: Config, database: Database, key: Key, as_json: bool) -> None:
    from gateway.staff import views
    from storage import queries

    with database.reading() as connection:
        if not (txn := queries.get(connection, key)):
            raise _not_found(key)
        history = queries.histories(connection, [txn.id])[txn.id]
    view = views.as_json(config, txn, history)
    if as_json:
        _print_json(view)
        return
    facts = {
        "Transaction": " ".join(txn.key),
        "Type": txn.type,
        "State": txn.state,
        "ILS": txn.ils,
        "Title": txn.title,
        "Barcode": txn.barcode,
        "Placeholder": txn.borrowing.placeholder,
        "Cancelled": ": ".join(filter(None, (txn.cancellation or {}).values())),
        "Staff can": ", ".join(view["actions"]),
    }
    _print_table([(name, value) for name, value in facts.items() if value])

    def event(line: Line) -> tuple[object, ...]:
        return views.timestamp(line.at), line.event, line.by, line.note

    sections: dict[str, list[tuple[object, ...]]] = {
        "Needs attention": [(f"task {task.number}", task.text) for task in txn.tasks],
        "Jobs": [(job.kind, job.lane, f"tries: {job.attempts}", job.error) for job in txn.jobs],
        "Details": list(txn.details.items()),
        "History": list(map(event, history)),
    }
    for heading, rows in sections.items():
        if rows:
            click.echo(f"\n{heading}")
            _print_table(rows, indent="  ")


def _print_table(rows: Sequence[Sequence[object]], indent: str = "") -> None:
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        click.echo(indent + "  ".join(map(str.ljust, row, widths)).rstrip())


def _print_json(value: dict[str, Any]) -> None:
    click.echo(json.dumps(value, indent=2))  # all ASCII, so no control character gets through
