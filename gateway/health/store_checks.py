"""What `check` finds in the store, and whether the ILS knows the barcodes that it holds."""

from __future__ import annotations

import asyncio
import os
from collections.abc import AsyncIterator, Iterator
from contextlib import closing, suppress

from gateway.config.model import Config
from gateway.health.stranded import stranded
from gateway.ils.interface import Call, Finding, Ils, Unsupported
from storage import queries, soundness
from storage.database import Database
from storage.errors import StoreDamaged, StoreError
from storage.ids.importing import has_ids
from storage.ids.lookup import sample
from storage.opening import todays_format
from storage.records import IdRow

_TRIED = 5  # barcodes of each kind


def store_findings(config: Config) -> Iterator[Finding]:
    try:
        with closing(Database(config.storage.url)) as database:
            found = database.format()
            if path := database.path:
                for needed in (path.parent, path) if found else (path.parent,):
                    if not os.access(needed, os.W_OK):
                        why = "this user cannot write to" if needed.exists() else "there is no"
                        raise StoreError(f"{why} {needed}")
            if found is None:
                yield Finding(
                    "ok", "store", f'{database.name} has no store yet; "serve" creates it'
                )
                yield from _missing_ids(config, None)
            elif found == todays_format():
                with database.reading() as connection:
                    soundness.examine(connection)
                    unfinished = queries.unfinished(connection)
                yield Finding("ok", "store", f"{database.name} has store format {found}")
                yield from (Finding("FAIL", "store", each) for each in stranded(config, unfinished))
                yield from _missing_ids(config, database)
            else:
                state = f'has the older store format {found}; "serve" migrates it'
                yield Finding("ok", "store", f"{database.name} {state}")
    except StoreDamaged as error:
        yield Finding("FAIL", "store", str(error))
    except StoreError as error:
        yield Finding("FAIL", "store", f"{error}. Check storage.url, and who may use it")


def _missing_ids(config: Config, database: Database | None) -> Iterator[Finding]:
    users = [each.ils for each in (*config.central.values(), config.vxws) if each]
    for name in dict.fromkeys(users):
        if config.ils[name].ids_are_barcodes:
            continue
        if database:
            with database.reading() as connection:
                if has_ids(connection, name, "item"):
                    continue
        text = 'no item ids are loaded. Run "sip2-gateway import items", or set ids_are_barcodes'
        yield Finding("warn", f"ils.{name}", text)


async def barcode_findings(config: Config, backend: Ils) -> AsyncIterator[Finding]:
    """An export of the wrong column loads without a fault, and then no hold can be placed."""
    ils = backend.settings.name
    for kind, look_up in (("item", backend.item), ("patron", backend.patron)):
        if not (rows := await asyncio.to_thread(_sample, config, ils, kind)):
            continue
        try:
            missing = [row for row in rows if not await look_up(Call(), row.barcode)]
        except Unsupported:
            continue
        tried = f"of {len(rows)} stored {kind} barcodes that were tried"
        if not missing:
            yield Finding("ok", f"ils.{ils}", f"knows all {tried}")
            continue
        # A card number is not for a terminal or a ticket.
        named = [
            f"id {row.id}" + (f" ({row.barcode})" if kind == "item" else "") for row in missing
        ]
        if len(missing) == len(rows):
            remedy = f'See that the right columns were exported, and run "import {kind}s" again'
            yield Finding("FAIL", f"ils.{ils}", f"knows none {tried}: {', '.join(named)}. {remedy}")
        else:
            remedy = f'If these {kind}s still exist, run "import {kind}s" on a new export'
            text = f"does not know {len(missing)} {tried}: {', '.join(named)}. {remedy}"
            yield Finding("warn", f"ils.{ils}", text)


def _sample(config: Config, ils: str, kind: str) -> list[IdRow]:
    """A store that cannot be read gives none; `store_findings` says why."""
    with suppress(StoreError), closing(Database(config.storage.url)) as database:
        if database.format() == todays_format():
            with database.reading() as connection:
                return sample(connection, ils, kind, _TRIED)
    return []
