"""A SIP2 server that leaves only the circulation to its handler."""

import asyncio
import socket
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from typing import Any, Self

from twisted.internet.protocol import Factory, Protocol

from .accounts import Account, Accounts, Credentials, FailedLogins, LoginRefused
from .message import Request, Response
from .reactor import running_reactor
from .server_link import ServerLink, log
from .session import Limits, Session
from .tls import ServerTls

_BACKLOG = 2048  # after a restart, every kiosk reconnects at once


class Server:
    """Answers 93, 96 and 97, damaged frames and repeats itself, and hands on everything else.

    `handler` runs as a task, one request at a time for each client, and goes on even if the
    client hangs up. If it returns None, the connection is closed without a reply.

    A first line that is not SIP2 starts a telnet-style login. With `prompt_after`, a client that
    stays silent for so many seconds is also prompted; one that opens with a frame never is.
    """

    def __init__(
        self,
        accounts: Iterable[Account],
        handler: Callable[[Session, Request[Any]], Awaitable[Response | None]],
        *,
        limits: Limits | None = None,
        prompt_after: float | None = None,
    ) -> None:
        self.limits = limits or Limits()
        self.prompt_after = prompt_after
        self._accounts = Accounts(accounts)
        self._handler = handler
        self._ports: list[Any] = []
        self._links: set[ServerLink] = set()
        self._tasks: set[asyncio.Task[None]] = set()
        self._failed_logins = FailedLogins()
        self._full = False

    @property
    def sessions(self) -> list[Session]:
        """Every open connection, logged in or not."""
        return [link.session for link in self._links]

    async def listen(self, host: str, port: int, *, tls: ServerTls | None = None) -> int:
        """Start listening, and return the port: a free one, if `port` is 0."""
        found = await asyncio.get_running_loop().getaddrinfo(
            host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
        family, _, _, _, address = found[0]
        with socket.create_server(address, family=family) as sock:
            return self.adopt(sock, tls=tls)

    def adopt(self, sock: socket.socket, *, tls: ServerTls | None = None) -> int:
        """Listen on a copy of a bound socket, and return its port. The caller closes `sock`."""
        sock.listen(_BACKLOG)
        sock.setblocking(False)
        reactor: Any = running_reactor()
        self._ports.append(
            reactor.adoptStreamPort(sock.fileno(), sock.family, _Listener(self, tls))
        )
        return int(sock.getsockname()[1])

    def set_accounts(self, accounts: Iterable[Account]) -> None:
        """Replace the accounts, and close the connections whose login is no longer valid."""
        self._accounts = Accounts(accounts)
        for link in list(self._links):
            link.reauthenticate()

    async def close(self, timeout: float = 30) -> None:
        """Stop listening, answer the requests in flight, and close every connection.

        Handlers that are still running after `timeout` seconds are cancelled.
        """
        loop = asyncio.get_running_loop()
        ports, self._ports = self._ports, []
        stopped = [port.stopListening().asFuture(loop) for port in ports]
        links = list(self._links)
        for link in links:
            link.finish()
        if self._tasks:
            _, late = await asyncio.wait(self._tasks, timeout=timeout)
            for task in late:
                task.cancel()
            await asyncio.gather(*late, return_exceptions=True)
        for link in links:
            link.close()
        await asyncio.shield(asyncio.gather(*stopped, *[link.gone for link in links]))

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.close()

    def _accept(self, host: str, port: int, tls: ServerTls | None) -> Protocol | None:
        was_full, self._full = self._full, len(self._links) >= self.limits.max_connections
        if self._full:
            if not was_full:
                log.warning("turning clients away: %d are connected", len(self._links))
            return None
        link = ServerLink(self, Session(host, port, secure=tls is not None))
        self._links.add(link)
        return link.wrapped(tls._options if tls else None, client=False)

    def _log_in(self, credentials: Credentials, session: Session) -> Account:
        failed = self._failed_logins
        try:
            account = self._accounts.find(credentials, session.secure)
        except LoginRefused as refusal:
            if refusal.guessed is not None:
                failed.add(session.host, refusal.guessed)
            raise
        if failed.count(session.host, account.name) >= self.limits.failed_logins_per_minute:
            raise LoginRefused(f"too many wrong passwords for {account.name} this minute")
        return account

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)


class _Listener(Factory):
    noisy = False

    def __init__(self, server: Server, tls: ServerTls | None) -> None:
        self._server = server
        self._tls = tls

    def buildProtocol(self, addr: Any) -> Protocol | None:
        return self._server._accept(addr.host, addr.port, self._tls)
