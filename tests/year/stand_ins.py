"""What takes the place of the gateway's sockets, its writer's thread and its idle polling."""

import asyncio
import sqlite3
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace
from unittest.mock import patch

from gateway.health.chores import Chores
from gateway.jobs.lanes import Lane
from storage import writer

ILS, CENTRAL = "ELM", "lakes"
TIMEOUT = 5
_CHANGE_NO_REQUEST = ("backlog", "store", "stranded", "index", "trimming", "unknown ids")
_OF_USE = {
    "watcher": f"ils = '{ILS}' AND watch_rank IN (0, 1, 2, 3) AND watch_at <= ?",
    "placeholders": "cause IS NOT NULL AND cause LIKE '%no_placeholder%'",
}


class WriterWithoutThread(writer.Writer):
    """Commits whatever has queued during one turn of the loop."""

    def __init__(self, database):
        with patch("threading.Thread"):
            super().__init__(database)

    def submit(self, *args):
        if self._queue.empty():
            self._loop.call_soon(self._commit_queued)
        return super().submit(*args)

    def stop(self):
        self._commit_queued()
        self._disconnect()

    def _commit_queued(self):
        if writes := [self._queue.get() for _ in range(self._queue.qsize())]:
            self._commit(writes)
            writer._announce(writes)


class Wire:
    """A SIP2 connection. The far end answers a frame with a frame, or with None to hang up."""

    def __init__(self, link, far_end, descriptor):
        self._link, self._far_end, self._descriptor = link, far_end, descriptor

    def writeSomeData(self, data):
        if (reply := self._far_end(data.decode().rstrip("\r"))) is None:
            self.loseConnection()
        else:
            self._link.loop.call_soon(self._link.dataReceived, reply.encode())
        return len(data)

    def loseConnection(self):
        self._link.loop.call_soon(self._link.connectionLost)

    abortConnection = loseConnection

    def fileno(self):
        return self._descriptor

    def setTcpNoDelay(self, on):
        pass


class Session:
    """In the place of aiohttp's. The central answers (status, headers, text), or None to hang."""

    def __init__(self, central):
        self._central = central

    @asynccontextmanager
    async def request(self, method, url, data, trace_request_ctx, **_):
        if call := trace_request_ctx["call"]:
            call.check_lease()
        if (answer := self._central.answer(url.path, data)) is None:
            with asyncio.get_running_loop().somebody_waits():
                await asyncio.sleep(TIMEOUT)
            raise TimeoutError
        status, headers, text = answer

        async def chunks(size):
            yield text.encode()

        yield SimpleNamespace(
            status=status,
            headers=headers,
            content_type=headers.get("Content-Type", ""),
            content=SimpleNamespace(iter_chunked=chunks),
        )

    async def close(self):
        pass


class IdleLoops:
    """Spare the gateway's idle loops the turns in which the store has nothing for them.

    Most of the year nothing is due, and asking in the gateway's own way would double the run.
    """

    def __init__(self, path):
        self.store = sqlite3.connect(path, isolation_level=None)

    def next_job(self, for_ils, for_central):
        moments = [
            self._one(f"SELECT min({column}) FROM transactions WHERE {where}")
            for wanted, column, where in (
                (for_ils, "due_at", f"lane = 'ils:{ILS}'"),
                (for_central, "call_due_at", f"source = '{CENTRAL}' AND call_due_at IS NOT NULL"),
            )
            if wanted
        ]
        return min((moment for moment in moments if moment is not None), default=None)

    def patches(self, repeat=Chores.repeat, claim=Lane._claim):
        def repeat_sparingly(chores, name, chore, pause=1):
            async def if_of_use():
                where = _OF_USE.get(name.split()[0], "")
                if not where or self._one(f"SELECT 1 FROM transactions WHERE {where}", time.time()):
                    await chore()

            turn = asyncio.Event().wait if name.startswith(_CHANGE_NO_REQUEST) else if_of_use
            # A pause of under a second would keep the clock awake.
            repeat(chores, name, turn, pause if callable(pause) else max(pause, 1))

        async def claim_if_due(lane):
            for_ils = lane._name.startswith("ils")
            if (due := self.next_job(for_ils, not for_ils)) is not None and due <= time.time():
                await claim(lane)

        return {
            "gateway.health.chores.Chores.repeat": repeat_sparingly,
            "gateway.jobs.lanes.Lane._claim": claim_if_due,
        }

    def _one(self, query, *values):
        row = self.store.execute(f"{query} LIMIT 1", values[: query.count("?")]).fetchone()
        return row and row[0]
