"""The relay's way to the ILS: which connections an account uses, and what crosses them."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable
from typing import Any

import sip2
from gateway.circulation.vocabulary import Exchanges
from gateway.config.model import KioskAccount
from gateway.ils.sip2 import offline
from gateway.ils.sip2.pool import make_pool
from gateway.ils.sip2.settings import Sip2Settings, over_sip2
from gateway.services import Services

_FOR_THE_LAST_PATRON = ("11", "15", "29", "37", "65")
_CREDENTIALS = ("AC", "AD", "CN", "CO")
_VERDICTS = dict.fromkeys(("10", "12", "16", "30", "66"), "ok") | {"38": "payment_accepted"}
_STATUS_PATIENCE = 2

IN_SERVICE = sip2.AcsStatus(
    online_status=True,
    checkin_ok=True,
    checkout_ok=True,
    acs_renewal_policy=True,
    supported_messages="Y" * 16,
)
"""What a kiosk is told where no ILS's own 98 can be given."""


class Uplinks:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._own: dict[tuple[object, ...], tuple[Sip2Settings, sip2.Pool]] = {}
        self._closing: set[asyncio.Task[None]] = set()

    def pool(self, account: KioskAccount) -> sip2.Pool:
        """Accounts with the same ILS login and location share connections."""
        if account.ils_user is None and account.ils_location is None:
            shared = self._services.backends[account.ils].kiosk_pool
            assert shared is not None  # the configuration was checked for it
            return shared
        if (key := _login(account)) not in self._own:
            ils = over_sip2(self._services.config.ils[account.ils])
            self._own[key] = (
                ils,
                make_pool(
                    ils,
                    user=account.ils_user,
                    password=account.ils_password,
                    location=account.ils_location,
                    size=account.ils_connections,
                ),
            )
        return self._own[key][1]

    def drop_outdated(self) -> None:
        config = self._services.config
        wanted = set(map(_login, config.selfcheck.accounts.values() if config.selfcheck else ()))
        for key, (ils, pool) in list(self._own.items()):
            if key not in wanted or ils != config.ils.get(ils.name):
                del self._own[key]
                task = asyncio.create_task(_close_when_idle(pool))
                self._closing.add(task)
                task.add_done_callback(self._closing.discard)

    async def close(self) -> None:
        await asyncio.gather(*self._closing, *(pool.close() for _, pool in self._own.values()))

    async def status(self, account: KioskAccount) -> sip2.AcsStatus | None:
        """The ILS's last 98, or None if it is down. A thousand kiosks' 99s cost it nothing."""
        pool = self.pool(account)
        # A connection that stays busy gets no keep-alive, so "off-line" could last for ever.
        if not (pool.up and pool.open and (pool.status or IN_SERVICE).online_status):
            try:
                async with asyncio.timeout(_STATUS_PATIENCE):
                    await pool.ping()
            except (TimeoutError, sip2.Sip2Error):
                return None
        return pool.status or IN_SERVICE

    async def send(
        self, account: KioskAccount, session: sip2.Session, request: sip2.Request[Any]
    ) -> tuple[sip2.Response, Exchanges]:
        """Raises `sip2.NotSentError`, `sip2.OutcomeUnknownError`, or `NotSent` if off-line."""
        ils = over_sip2(self._services.config.ils[account.ils])
        request = _addressed(request, account, ils)
        pool = self.pool(account)
        async with pool.connection(urgent=True) as connection:
            await _asking_status(offline.before_request(pool, connection))
            if ils.speaks_voyager:
                refusal = await _introduce_patron(connection, session, request, ils)
                if refusal:
                    return refusal, ()
            try:
                reply, sent, received = await connection.exchange(request)
            except sip2.OutcomeUnknownError:
                session.replayable = True
                raise
            if "patron_status" in reply.fixed:  # a refused write is true, off-line or not
                await _asking_status(offline.after_reply(connection, reply))
            session.replayable = True
        if (verdict := _VERDICTS.get(reply.command)) and getattr(reply, verdict) is None:
            # Passed on, it would be written as a plain "no".
            raise sip2.BadReplyError(f"the ILS's {reply.command} says neither yes nor no")
        mask = connection.peer.codec.mask
        return reply.without(*_CREDENTIALS).standard(), ((mask(sent), mask(received)),)


async def _asking_status(check: Awaitable[object]) -> None:
    """A 99 that fails leaves no doubt about the kiosk's request: it was a read, or not sent."""
    try:
        await check
    except sip2.OutcomeUnknownError as problem:
        raise sip2.ConnectError(str(problem)) from None


def _login(account: KioskAccount) -> tuple[object, ...]:
    return (
        account.ils,
        account.ils_user,
        account.ils_password,
        account.ils_location,
        account.ils_connections,
    )


async def _close_when_idle(pool: sip2.Pool) -> None:
    while pool.waiting:  # closing would turn them away
        await asyncio.sleep(0.1)
    await pool.close()


def _addressed(
    request: sip2.Request[Any], account: KioskAccount, ils: Sip2Settings
) -> sip2.Request[Any]:
    """The kiosk's password is for us, and the ILS's own is never the kiosk's to give."""
    if ils.terminal_password:
        request = request.with_field("AC", ils.terminal_password)
    elif request.get("AC") == account.password:
        request = request.with_field("AC", "")
    if ils.institution and not request.get("AO"):
        request = request.with_field("AO", ils.institution)
    if account.ils_location and request.command == "09" and not request.get("AP"):
        request = request.with_field("AP", account.ils_location)
    if request.fixed.get("nb_due_date", "").isspace():  # an ILS could take ours for the due date
        request = request.replace(nb_due_date="")
    return request


async def _introduce_patron(
    connection: sip2.Connection,
    session: sip2.Session,
    request: sip2.Request[Any],
    ils: Sip2Settings,
) -> sip2.Response | None:
    """Voyager acts for the patron of a connection's last 63, which may be another kiosk's."""
    patron, pin = request.get("AA", ""), request.get("AD")
    if request.command in ("23", "63"):
        session.state["pin"] = {patron: pin}
    elif request.command == "35":
        session.state.pop("pin", None)
    if request.command not in _FOR_THE_LAST_PATRON:
        return None
    question = sip2.PatronInformation(
        transaction_date=sip2.now(ils.timezone),
        institution_id=request.get("AO", ""),
        patron_id=patron,
        terminal_password=request.get("AC", ""),
        patron_password=pin or session.state.get("pin", {}).get(patron) or "",
    )
    try:
        answer = await connection.request(question)
    except sip2.OutcomeUnknownError as problem:  # the kiosk's own request has not gone out
        raise sip2.ConnectError(f"the 63 that must come first failed: {problem}") from None
    if answer.valid_patron and answer.valid_patron_password is not False:
        return None
    await _asking_status(offline.after_reply(connection, answer))
    why = (not answer.valid_patron and answer.get("AF")) or "The card or PIN was not accepted."
    refusal: sip2.Response = sip2.refusal(request, why, zone=ils.timezone)
    return refusal
