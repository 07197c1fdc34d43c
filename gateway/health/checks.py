"""Try everything that is configured, changing nothing."""

from __future__ import annotations

import asyncio
import socket
from collections.abc import AsyncIterator, Iterator

import sip2
from gateway.central.client import CentralClient, CentralUnavailable
from gateway.config.load import example_secrets
from gateway.config.mistakes import certificate_remedy
from gateway.config.model import CentralSettings, Config, IlsSettings, KioskAccount
from gateway.health.central_lists import check_codes
from gateway.health.store_checks import barcode_findings, store_findings
from gateway.host.sockets import addresses
from gateway.ils.interface import Call, Finding, Ils, IlsError, Unsupported
from gateway.ils.kinds import make_backend
from gateway.ils.sip2.pool import make_pool, not_sent
from gateway.ils.sip2.settings import over_sip2

_OPERATIONS = {
    "item": "item information",
    "patron": "patron information",
    "place_hold": "hold",
    "cancel_hold": "cancel hold",
    "check_out": "checkout",
    "check_in": "checkin",
    "renew": "renew",
    "recall": "recall",
    "create_record": "create record",
    "remove_record": "remove record",
    "claim_returned": "claims returned",
}
_CENTRAL_KEYS = "url, token_url, token_parameters, proxy and ca_file"
_RARE = ("recall", "create_record", "remove_record", "claim_returned")


async def findings(config: Config) -> AsyncIterator[Finding]:
    """In the file's order. All are tried at once, so dead systems cost one timeout in all."""
    # Signing in with a password that is surely wrong could get the account locked.
    unready = {key.rpartition(".")[0] for key in example_secrets(config)}
    checks = [_ils(config, s) for s in config.ils.values() if f"ils.{s.name}" not in unready]
    checks += [_central(s) for s in config.central.values() if f"central.{s.name}" not in unready]
    checks += [
        _kiosk(config.ils[account.ils], account)
        for account in (config.selfcheck.accounts.values() if config.selfcheck else ())
        if account.ils_user is not None and f"selfcheck.accounts.{account.name}" not in unready
    ]

    async def collect(check: AsyncIterator[Finding]) -> list[Finding]:
        return [finding async for finding in check]

    local = asyncio.to_thread(lambda: [*_listeners(config), *store_findings(config)])
    for task in [asyncio.create_task(each) for each in (local, *map(collect, checks))]:
        for finding in await task:
            yield finding


def _listeners(config: Config) -> Iterator[Finding]:
    """Only the host is tried: the port may rightly belong to a running daemon, or to systemd."""
    for key, address in addresses(config).values():
        try:
            family, *_, place = socket.getaddrinfo(address.host, 0, type=socket.SOCK_STREAM)[0]
            with socket.socket(family) as probe:
                probe.bind(place)
        except OSError as error:
            text = f"cannot listen on {address}: {error}. Use one of this machine's addresses"
            yield Finding("FAIL", key, text)
        else:
            yield Finding("ok", key, f"{address.host} is an address of this machine")


async def _ils(config: Config, settings: IlsSettings) -> AsyncIterator[Finding]:
    subject, backend = f"ils.{settings.name}", make_backend(settings)
    try:
        offered = await backend.probe()
        yield Finding("ok", subject, f"answers, and offers {_named(offered, backend)}")
        if lacking := [name for name in _OPERATIONS if name not in (*offered, *_RARE)]:
            text = f"lacks {_named(lacking, backend)}: SCSB is refused these, and in a loan"
            yield Finding("warn", subject, f"{text} they become tasks for staff")
        own = await backend.findings() + await _relay(config, backend)
        if any(c.temporary_records and c.ils == settings.name for c in config.central.values()):
            own += await backend.findings_for_records()
        for finding in own:
            yield finding._replace(subject=f"{subject}.{finding.subject}".rstrip("."))
        async for finding in barcode_findings(config, backend):
            yield finding
        for central in config.central.values():
            if central.ils == settings.name:
                for finding in await _records(backend, central):
                    yield finding
    except IlsError as error:
        yield Finding("FAIL", subject, f"{str(error).rstrip('.')}. {settings.remedy(str(error))}")
    finally:
        await backend.close()


def _named(operations: list[str], backend: Ils) -> str:
    named = ((_OPERATIONS[name], backend.message_numbers.get(name)) for name in operations)
    return ", ".join(f"{words} ({number})" if number else words for words, number in named)


async def _relay(config: Config, backend: Ils) -> list[Finding]:
    """A SIP2 server that only kiosks use has not been tried by the probe."""
    accounts = config.selfcheck.accounts.values() if config.selfcheck else ()
    used = any(each.ils == backend.settings.name and each.ils_user is None for each in accounts)
    if not (used and (pool := backend.kiosk_pool) and pool.up is None):
        return []
    try:
        await pool.ping()
    except sip2.Sip2Error as error:
        remedy = "Check address, user, password and the other SIP2 keys"
        return [Finding("FAIL", "address", f"{not_sent(error)}. {remedy}")]
    return [Finding("ok", "address", "answers over SIP2, so kiosks can be relayed")]


async def _records(backend: Ils, central: CentralSettings) -> list[Finding]:
    """Whether the records that loans depend on exist."""
    table, ils = f"central.{central.name}", central.ils
    proxies = {"proxy_patron": central.proxy_patron} if central.proxy_patron else {}
    proxies |= {f"proxy_patrons_by_type.{n}": b for n, b in central.proxy_patrons_by_type.items()}
    proxies |= {
        f"proxy_patrons_by_agency.{n}": b for n, b in central.proxy_patrons_by_agency.items()
    }
    found = []
    if not proxies:
        found.append(Finding("warn", table, "has no proxy_patron, so it cannot lend"))
    if not (central.placeholder_items or central.temporary_records):
        found.append(Finding("warn", table, "has no placeholder_items, so it cannot borrow"))
    try:
        for key, barcode in proxies.items():
            found.append(await _proxy(backend, f"{table}.{key}", barcode))
        if items := central.placeholder_items:
            key = f"{table}.placeholder_items"
            if missing := [item for item in items if not await backend.item(Call(), item)]:
                text = (
                    f"{ils} has no item {', '.join(missing)}. Create each, or take it off the list"
                )
                found.append(Finding("FAIL", key, text))
            else:
                found.append(Finding("ok", key, f"all are in {ils} ({len(items)})"))
    except Unsupported as error:
        found.append(Finding("warn", table, f"its records in the ILS were not checked: {error}"))
    return found


async def _proxy(backend: Ils, key: str, barcode: str) -> Finding:
    ils, patron = backend.settings.name, await backend.patron(Call(), barcode)
    if patron is None:
        return Finding("FAIL", key, f"{ils} has no such patron. Create it, or correct the barcode")
    if "Y" in patron.status[0:1] + patron.status[3:4]:
        return Finding("FAIL", key, f"{ils} denies this patron loans or holds. Lift the block")
    return Finding("ok", key, f"is a patron in {ils}")


async def _kiosk(ils: IlsSettings, account: KioskAccount) -> AsyncIterator[Finding]:
    subject = f"selfcheck.accounts.{account.name}"
    pool = make_pool(
        over_sip2(ils),
        user=account.ils_user,
        password=account.ils_password,
        location=account.ils_location,
    )
    try:
        await pool.ping()
        yield Finding("ok", subject, f"{ils.name} accepts its own login")
    except sip2.Sip2Error as error:
        remedy = "Check ils_user, ils_password and ils_location"
        yield Finding("FAIL", subject, f"{not_sent(error)}. {remedy}")
    finally:
        await pool.close()


async def _central(settings: CentralSettings) -> AsyncIterator[Finding]:
    subject, client = f"central.{settings.name}", CentralClient(settings)
    try:
        await client.token()
        yield Finding("ok", subject, f"{settings.url} issues us a token")
        if settings.catalogue:
            async for finding in check_codes(client):
                yield finding
    except CentralUnavailable as error:
        refused = "client_key" in str(error)
        remedy = "Ask the consortium for them" if refused else f"Check {_CENTRAL_KEYS}"
        if "certificate" in str(error).lower():
            remedy = certificate_remedy(str(error))
        yield Finding("FAIL", subject, f"{error}. {remedy}")
    finally:
        await client.close()
