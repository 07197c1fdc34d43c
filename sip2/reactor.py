"""Twisted's transports on whichever asyncio loop is running."""

import asyncio
import sys
from typing import Any
from weakref import WeakValueDictionary

from twisted.internet.asyncioreactor import AsyncioSelectorReactor
from twisted.internet.protocol import Factory, Protocol, connectionDone
from twisted.protocols.tls import TLSMemoryBIOFactory
from twisted.python.failure import Failure

_CLOSE_PATIENCE = 1.0  # seconds for a peer to take our last bytes, or to finish closing TLS


class _GuestReactor(AsyncioSelectorReactor):
    """Never run and never stopped: the loop belongs to someone else."""

    def installWaker(self) -> None:
        """The loop has its own waker, and nobody would ever close this one's pipe."""


# A reactor keeps its loop alive, so an id cannot be reused while its entry lasts.
_guests: WeakValueDictionary[int, AsyncioSelectorReactor] = WeakValueDictionary()


def running_reactor() -> AsyncioSelectorReactor:
    """The reactor of the running loop: the installed one if it is on that loop, or else our own.

    This never installs a reactor.
    """
    loop = asyncio.get_running_loop()
    installed: object = sys.modules.get("twisted.internet.reactor")
    if isinstance(installed, AsyncioSelectorReactor) and installed._asyncioEventloop is loop:
        return installed
    reactor = _guests.get(id(loop))
    if reactor is None:
        reactor = _guests[id(loop)] = _GuestReactor(loop)
    return reactor


class Link(Protocol):
    """What both ends need from a TCP connection, with or without TLS."""

    transport: Any
    tcp: Any  # the socket's own transport, beneath any TLS

    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self.reactor: Any = running_reactor()
        self.closing = False
        self.gone: asyncio.Future[None] = self.loop.create_future()
        self._direct = False
        self._last_resort: asyncio.TimerHandle | None = None

    def wrapped(self, tls: Any, *, client: bool) -> Protocol:
        """The protocol to put on the socket: this one, inside TLS if there are options for it."""
        if tls is None:
            return self
        inner: Any = Factory.forProtocol(lambda: self)
        outer: Any = TLSMemoryBIOFactory(tls, client, inner, self.reactor)
        protocol: Protocol = outer.buildProtocol(None)
        return protocol

    def connectionMade(self) -> None:
        self.tcp = getattr(self.transport, "transport", self.transport)
        self._direct = self.tcp is self.transport
        self.tcp.setTcpNoDelay(True)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.closing = True
        if self._last_resort:
            self._last_resort.cancel()
        if not self.gone.done():
            self.gone.set_result(None)

    def send(self, data: bytes) -> None:
        if self.closing:
            return
        if self._direct:
            # Twisted's write() waits for the next turn of the loop and costs two more system
            # calls. It takes over for good once the socket is full, which keeps bytes in order.
            sent = self.tcp.writeSomeData(data)
            if sent == len(data):
                return
            self._direct = False
            data = data[sent:] if isinstance(sent, int) else data
        self.transport.write(data)

    def close(self) -> None:
        """Close once what was sent has gone out."""
        if not self.closing:
            self.closing = True
            self._last_resort = self.loop.call_later(_CLOSE_PATIENCE, self.abort)
            self.transport.loseConnection()

    def abort(self) -> None:
        self.closing = True
        if not self.gone.done():
            self.tcp.abortConnection()
