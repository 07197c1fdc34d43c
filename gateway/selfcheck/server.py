"""The kiosks' listener: accounts, and the messages that we answer ourselves."""

from __future__ import annotations

import socket
from typing import Any

import sip2
from gateway.config.model import KioskAccount, SelfcheckSettings
from gateway.ils.sip2.pool import make_codec
from gateway.ils.sip2.settings import over_sip2
from gateway.selfcheck.relay import Passage
from gateway.selfcheck.uplink import IN_SERVICE, Uplinks
from gateway.services import Services

_PROMPT_AFTER = 0.5  # a client that opens with a frame has sent it by then
_OFFLINE = "The library system is not available."
_REMOVED = "This kiosk's account was removed."


class Selfcheck:
    def __init__(self, services: Services, settings: SelfcheckSettings) -> None:
        self._services = services
        self._uplinks = Uplinks(services)
        self._server = sip2.Server((), self._handle)
        self._tls: sip2.ServerTls | None = None
        self.reconfigure(settings)

    def listen(self, sock: socket.socket, tls: bool) -> None:
        self._server.adopt(sock, tls=self._tls if tls else None)

    def reconfigure(self, settings: SelfcheckSettings) -> None:
        if settings.tls_certificate and self._tls:
            self._tls.load(settings.tls_certificate, settings.tls_key)
        elif settings.tls_certificate:
            self._tls = sip2.ServerTls(settings.tls_certificate, settings.tls_key)
        self._server.set_accounts(
            sip2.Account(name, each.password, codec=make_codec(each), require_tls=each.require_tls)
            for name, each in settings.accounts.items()
        )
        self._server.prompt_after = _PROMPT_AFTER if settings.login_prompt else None
        self._server.limits = sip2.Limits(
            max_connections=settings.max_connections, idle_timeout=settings.idle_timeout
        )
        self._uplinks.drop_outdated()

    async def stop(self, patience: float) -> None:
        await self._server.close(patience)
        await self._uplinks.close()

    async def _handle(
        self, session: sip2.Session, request: sip2.Request[Any]
    ) -> sip2.Response | None:
        self._services.metrics.kiosk_request(request.command).inc()
        settings = self._services.config.selfcheck
        account = settings and session.account and settings.accounts.get(session.account.name)
        if isinstance(request, sip2.ScStatus):
            if account:
                return await self._status(account, request)
            return self._status_before_login(request)
        if not account:  # a reload has just removed it
            refusal: sip2.Response = sip2.refusal(request, _REMOVED, verdict=False)
            return refusal
        return await Passage(self._services, self._uplinks, account, session, request).answer()

    async def _status(self, account: KioskAccount, request: sip2.ScStatus) -> sip2.Response:
        ils = over_sip2(self._services.config.ils[account.ils])
        status = await self._uplinks.status(account)
        if status is None:
            refusal = sip2.refusal(request, _OFFLINE, zone=ils.timezone)
            return refusal.replace(institution_id=ils.institution)
        return status.without("AC", "CN", "CO").replace(
            date_time_sync=sip2.now(ils.timezone),
            protocol_version="2.00",
            supported_messages=_on_offer(status.supported_messages, ils.holds),
        )

    def _status_before_login(self, request: sip2.ScStatus) -> sip2.Response:
        """No ILS is asked or named. Some clients go on to log in only if this says on-line."""
        settings = self._services.config.selfcheck
        names = [account.ils for account in settings.accounts.values()] if settings else []
        zone = self._services.config.ils[names[0]].timezone if names else None
        holds = {over_sip2(self._services.config.ils[name]).holds for name in names}
        offer = _on_offer(None, "no" if holds == {"no"} else "auto")
        if all(self._services.backends[name].health().up is False for name in names):
            return sip2.refusal(request, _OFFLINE, zone=zone).replace(supported_messages=offer)
        return IN_SERVICE.replace(date_time_sync=sip2.now(zone), supported_messages=offer)


def _on_offer(theirs: str | None, holds: str) -> str:
    """The ILS's BX, corrected by `holds` and by what we answer ourselves."""
    order = sip2.AcsStatus.BX_ORDER
    marks = dict(zip(order, theirs or "Y" * len(order), strict=False))
    marks |= dict.fromkeys(("93", "97", "99"), "Y")
    if holds in ("yes", "no"):
        marks["15"] = "Y" if holds == "yes" else "N"
    return "".join(marks.get(command, "N") for command in order)
