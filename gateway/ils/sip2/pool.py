"""From an ILS's settings to SIP2 connections. The back end and the kiosk relay share this."""

import sip2
from gateway.config.model import KioskAccount
from gateway.ils.interface import NotSent
from gateway.ils.sip2.settings import Sip2Settings

_TERMINATORS = {"cr": "\r", "crlf": "\r\n", "lf": "\n"}


def make_codec(settings: Sip2Settings | KioskAccount) -> sip2.Codec:
    return sip2.Codec(settings.encoding, settings.delimiter, _TERMINATORS[settings.terminator])


def make_pool(
    settings: Sip2Settings,
    *,
    user: str | None = None,
    password: str | None = None,
    location: str | None = None,
    size: int | None = None,
) -> sip2.Pool:
    """A pool for this ILS. What is not given comes from its settings."""
    if settings.address is None:
        raise ValueError(f"ils.{settings.name} has no SIP2 address")
    peer = sip2.Peer(
        host=settings.address.host,
        port=settings.address.port,
        user=settings.user if user is None else user,
        password=settings.password if password is None else password,
        location=settings.location if location is None else location,
        login=settings.login,
        codec=make_codec(settings),
        checksums=settings.checksums,
        voyager=settings.speaks_voyager,
        timeout=settings.timeout,
        tls=settings.tls,
        ca_file=settings.ca_file,
    )
    return sip2.Pool(
        peer,
        size or settings.connections,
        max_waiting=settings.max_waiting,
        keepalive=settings.keepalive,
    )


def not_sent(problem: sip2.Sip2Error) -> NotSent:
    """A failure that changed nothing in the ILS, in the words that SCSB's callers know."""
    if isinstance(problem, sip2.LoginError):
        return NotSent(f"Login Failed: {problem}")
    if isinstance(problem, sip2.PoolBusyError):
        return NotSent(f"ILS Busy: {problem}")
    return NotSent(f"ILS Connection Failed: {problem}")
