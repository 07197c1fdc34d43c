"""Telling the log and staff of a request that was refused for naming an unknown id."""

from __future__ import annotations

import time
from contextlib import suppress

import structlog

from gateway.services import Services
from storage.errors import StoreError
from storage.ids import unknown
from storage.records import Key

log = structlog.get_logger()


async def report(services: Services, key: Key, ils: str, kind: str, id: str, why: str = "") -> None:
    reason = why or f'No such {kind} id is loaded. Load it with "sip2-gateway import {kind}s"'
    about = {**key._asdict(), "ils": ils, "kind": kind}
    # A patron's id may be a card number, so it stays out of the log.
    shown = {"item_id": id} if kind == "item" else {}
    log.warning("refused for an unknown id", reason=reason, **about, **shown)
    refused = unknown.UnknownId(**about, id=id, at=time.time(), reason=reason)
    with suppress(StoreError):  # the caller's answer does not depend on it
        await services.store.maintain(unknown.add, refused)
