"""A few connections to one server, shared by many callers."""

import asyncio
import time
from collections import deque
from collections.abc import Coroutine
from contextlib import AbstractAsyncContextManager, suppress
from typing import Any, Self

from .client import Connection, Peer, connect
from .errors import ConnectError, LoginError, NotSentError, PoolBusyError, Sip2Error
from .messages import AcsStatus

_FIRST_BACKOFF = 0.1
_LONGEST_BACKOFF = 2.0  # also the longest wait for a server that is known to be down
# A server may lock an account after a few wrong passwords, so a refused login waits far longer.
_FIRST_LOGIN_BACKOFF = 2.0
_LONGEST_LOGIN_BACKOFF = 300.0
_PROBE_AFTER = 60  # seconds of silence after which a connection gets a 99 before it is lent
_URGENT_RUN = 8  # urgent callers served in a row before one background caller gets a turn

_Waiter = asyncio.Future[Connection]


class Pool:
    """Connects on demand, and replaces connections that the server closed.

    The peer's timeout bounds the wait for a connection, and `max_waiting` the queue. An idle
    connection gets a 99 within `keepalive` seconds (0: never).
    """

    def __init__(
        self,
        peer: Peer,
        size: int = 4,
        *,
        max_waiting: int = 500,
        keepalive: float = 45,
    ) -> None:
        if size < 1:
            raise ValueError("a pool needs at least one connection")
        self.peer = peer
        self.size = size
        self.status: AcsStatus | None = None
        """The last 98 from any connection."""
        self.up: bool | None = None
        """Whether the last contact worked; None before the first."""
        self.last_error: Sip2Error | None = None
        self._max_waiting = max_waiting
        self._wait = peer.timeout
        self._keepalive = keepalive

        self._idle: list[Connection] = []  # the most recently used last
        self._lent: dict[Connection, tuple[bool, float]] = {}  # urgent, last reply when lent
        self._probing: set[Connection] = set()
        self._connecting = 0
        self._background_lent = 0
        self._urgent: deque[_Waiter] = deque()
        self._background: deque[_Waiter] = deque()
        self._urgent_run = 0

        self._refusal: NotSentError | None = None  # why the last attempt to connect failed
        self._refused_alone = False  # with none open, so not for being one connection too many
        self._backoff = 0.0
        self._backoff_timer: asyncio.TimerHandle | None = None
        self._keepalive_timer: asyncio.TimerHandle | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._all_back: asyncio.Event | None = None  # made by close()

    @property
    def in_use(self) -> int:
        return len(self._lent)

    @property
    def open(self) -> int:
        return len(self._idle) + len(self._lent) + len(self._probing)

    @property
    def waiting(self) -> int:
        return len(self._urgent) + len(self._background)

    def connection(self, *, urgent: bool = False) -> AbstractAsyncContextManager[Connection]:
        """Borrow a connection with `async with`; failing to get one is a `NotSentError`.

        `urgent` means that a person is waiting. Such callers go first, and with two or more
        connections, the others never hold them all.
        """
        return _Loan(self, urgent)

    async def ping(self) -> AcsStatus | None:
        """Ask the server for its status now."""
        async with self.connection(urgent=True) as connection:
            return await connection.ping()

    async def close(self) -> None:
        """Turn waiting callers away, let borrowers finish, and close every connection."""
        self._all_back = self._all_back or asyncio.Event()
        for pending in (self._backoff_timer, self._keepalive_timer, *self._tasks):
            if pending is not None:
                pending.cancel()
        self._turn_away(self._shutting_down())
        await asyncio.gather(*self._tasks, return_exceptions=True)
        if self._lent:
            await self._all_back.wait()
        rest = [*self._idle, *self._probing]
        self._idle.clear()
        self._probing.clear()
        await asyncio.gather(*[connection.close() for connection in rest])

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.close()

    # Lending

    async def _acquire(self, urgent: bool) -> Connection:
        if self._all_back is not None:
            raise self._shutting_down()
        queue = self._urgent if urgent else self._background
        first = not queue and (urgent or (not self._urgent and self._background_room() > 0))
        if first and (connection := self._take_idle()):
            return self._lend(connection, urgent)
        # A queue full of background work must not shut a person out.
        ahead = len(queue) if urgent else self.waiting
        if ahead >= self._max_waiting + self.size - len(self._lent):
            raise PoolBusyError(f"{self.peer}: {ahead} requests already wait for a connection")

        loop = asyncio.get_running_loop()
        waiter: _Waiter = loop.create_future()
        queue.append(waiter)
        wait = min(self._wait, _LONGEST_BACKOFF) if self._refusal and not self.open else self._wait
        timer = loop.call_later(wait, self._give_up, waiter, wait)
        self._dispatch()
        try:
            return await waiter
        except BaseException:
            with suppress(ValueError):
                queue.remove(waiter)
            if waiter.done() and not waiter.cancelled() and waiter.exception() is None:
                self._release(waiter.result())  # cancelled just as it was served
            raise
        finally:
            timer.cancel()

    def _lend(self, connection: Connection, urgent: bool) -> Connection:
        self._lent[connection] = urgent, connection._last_reply_at
        self._background_lent += not urgent
        return connection

    def _release(self, connection: Connection) -> None:
        urgent, replied_at = self._lent.pop(connection)
        self._background_lent -= not urgent
        link = connection._link
        if link.error is not None:
            self.up, self.last_error = False, link.error
        elif connection._last_reply_at != replied_at:
            self._note_contact(connection)
        if link.busy:  # the borrower left a request running in another task
            link.abort()
        if not link.closing:
            self._idle.append(connection)
        if self._all_back is not None and not self._lent:
            self._all_back.set()
        self._dispatch()

    def _take_idle(self) -> Connection | None:
        while self._idle:
            connection = self._idle.pop()
            if connection.closed:
                continue
            if time.monotonic() - connection._last_reply_at <= _PROBE_AFTER:
                return connection
            self._probe(connection)
        return None

    def _background_room(self) -> int:
        return max(1, self.size - 1) - self._background_lent

    def _next_queue(self) -> deque[_Waiter] | None:
        for queue in (self._urgent, self._background):
            while queue and queue[0].done():  # gave up, and has not yet run to say so
                queue.popleft()
        background = self._background and self._background_room() > 0
        if self._urgent and not (background and self._urgent_run >= _URGENT_RUN):
            return self._urgent
        return self._background if background else None

    def _dispatch(self) -> None:
        """Serve the waiters that can be served, and open connections for the rest."""
        while (queue := self._next_queue()) is not None:
            connection = self._take_idle()
            if connection is None:
                self._grow()
                return
            urgent = queue is self._urgent
            self._urgent_run = self._urgent_run + 1 if urgent and self._background else 0
            queue.popleft().set_result(self._lend(connection, urgent))

    def _give_up(self, waiter: _Waiter, wait: float) -> None:
        if waiter.done():
            return
        if self._lent:
            waiter.set_exception(PoolBusyError(f"{self.peer}: no free connection in {wait:g} s"))
        else:
            cause = self._refusal or ConnectError(f"{self.peer}: no answer within {wait:g} s")
            self.up, self.last_error = False, cause
            waiter.set_exception(type(cause)(*cause.args))

    def _turn_away(self, cause: NotSentError) -> None:
        for queue in (self._urgent, self._background):
            while queue:
                if not (waiter := queue.popleft()).done():
                    waiter.set_exception(type(cause)(*cause.args))

    def _shutting_down(self) -> ConnectError:
        return ConnectError(f"{self.peer}: the connections are being closed")

    # Keeping connections

    def _grow(self) -> None:
        wanted = len(self._urgent) + min(len(self._background), self._background_room())
        count = min(wanted - len(self._probing), self.size - self.open) - self._connecting
        if self._refusal is not None:
            if self._connecting:
                return  # one attempt at a time, until one works
            if self._backoff_timer is not None and not self._worth_an_early_try():
                if not self.open:
                    self._turn_away(self._refusal)
                return
            count = min(count, 1)
        for _ in range(count):
            self._open_one()

    def _worth_an_early_try(self) -> bool:
        if self.open:
            return False
        if isinstance(self._refusal, LoginError) and self._backoff >= _FIRST_LOGIN_BACKOFF:
            return not self._refused_alone
        return bool(self._urgent)  # a person with no other hope gets an attempt of their own

    def _open_one(self) -> None:
        self._connecting += 1
        self._spawn(self._connect())
        if self._keepalive and self._keepalive_timer is None:
            self._keep_alive()

    async def _connect(self) -> None:
        try:
            connection = await connect(self.peer)
        except NotSentError as problem:
            self._back_off(problem)
        else:
            self._refusal, self._backoff = None, 0
            connection._link.on_close = lambda: self._forget(connection)
            self._note_contact(connection)
            self._idle.append(connection)
        finally:
            self._connecting -= 1
        if self._refusal is not None and not self.open and not self._connecting:
            # While any connection lives (a server may license only a few), waiters wait for it.
            self.up = False
            self._turn_away(self._refusal)
        self._dispatch()

    def _back_off(self, problem: NotSentError) -> None:
        alone = not self.open
        if type(problem) is not type(self._refusal) or alone != self._refused_alone:
            self._backoff = 0
        self._refusal = self.last_error = problem
        self._refused_alone = alone
        if not (isinstance(problem, LoginError) and self._backoff):  # one refusal may be a fluke
            self._backoff = min(_LONGEST_BACKOFF, max(_FIRST_BACKOFF, 2 * self._backoff))
        elif self._backoff < _FIRST_LOGIN_BACKOFF or self._backoff_timer is None:
            longer = max(_FIRST_LOGIN_BACKOFF, 2 * self._backoff)
            self._backoff = min(_LONGEST_LOGIN_BACKOFF, longer)
        if self._backoff_timer is not None:
            self._backoff_timer.cancel()
        self._backoff_timer = asyncio.get_running_loop().call_later(self._backoff, self._try_again)

    def _try_again(self) -> None:
        self._backoff_timer = None
        self._dispatch()

    def _forget(self, connection: Connection) -> None:
        if connection in self._idle:
            self._idle.remove(connection)
            self._dispatch()

    def _note_contact(self, connection: Connection) -> None:
        self.up = True
        if connection._link.status_is_new:
            connection._link.status_is_new = False
            self.status = connection.status

    def _probe(self, connection: Connection) -> None:
        async def probe() -> None:
            try:
                # Briefly, so that a waiting caller still has time for a new connection.
                await connection.ping(timeout=self.peer.timeout / 2)
            except Sip2Error as problem:
                self.last_error = problem
            else:
                self._note_contact(connection)
                self._idle.append(connection)
            self._probing.discard(connection)
            self._dispatch()

        self._probing.add(connection)
        self._spawn(probe())

    def _keep_alive(self) -> None:
        step = self._keepalive / 4
        self._keepalive_timer = asyncio.get_running_loop().call_later(step, self._keep_alive)
        due = time.monotonic() - 3 * step
        for connection in [each for each in self._idle if each._last_reply_at <= due]:
            self._idle.remove(connection)
            self._probe(connection)
        # So that `up` follows the server even while nobody calls. A refused login is left alone:
        # trying it again and again could get the account locked.
        lost = self._refusal is None or isinstance(self._refusal, ConnectError)
        if lost and not self.open and not self._connecting and self._backoff_timer is None:
            self._open_one()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)


class _Loan:
    __slots__ = ("_connection", "_pool", "_urgent")

    def __init__(self, pool: Pool, urgent: bool) -> None:
        self._pool = pool
        self._urgent = urgent

    async def __aenter__(self) -> Connection:
        self._connection = await self._pool._acquire(self._urgent)
        return self._connection

    async def __aexit__(self, *exc_info: object) -> None:
        self._pool._release(self._connection)
