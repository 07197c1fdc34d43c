"""The real gateway, with its clock, threads and sockets replaced from outside.

This is the only file of the run, apart from safeguards.py, that knows the gateway's insides. The
world reaches it as its callers do: by HTTP routes, SIP2 frames and imported files.
"""

import asyncio
import base64
import json
import os
import sqlite3
import time
from contextlib import ExitStack, asynccontextmanager
from types import SimpleNamespace
from unittest.mock import patch

import structlog
import tomli_w
from sqlalchemy import Engine, event

import sip2
from gateway.bootstrap import Gateway
from gateway.config.load import load
from gateway.importing.job import Source, import_ids
from gateway.jobs.lanes import Lane
from gateway.selfcheck.server import Selfcheck
from gateway.staff import views
from gateway_http.listener import ROUTES
from gateway_http.plumbing.serving import Serving
from storage import queries, writer
from storage.records import Key

ILS, CENTRAL = "ELM", "lakes"
TIMEOUT = 5
_STAFF_TOKEN = "desk-token-0123456789abcdef"
_KEY, _SECRET = "central-key", "central-secret-0123456789"
_ROUTES = {(route.method, route.path): route for route in ROUTES}
_CODEC = sip2.Codec("utf-8")
_CHANGE_NO_REQUEST = ("backlog", "store", "stranded", "index", "trimming", "unknown ids")
_OF_USE = {
    "watcher": f"ils = '{ILS}' AND watch_rank IN (0, 1, 2, 3) AND watch_at <= ?",
    "placeholders": "cause IS NOT NULL AND cause LIKE '%no_placeholder%'",
}


def settings(ils_keys, central_keys):
    """No socket is ever opened, so the addresses are never used."""
    return {
        "jobs": {"lease": 86400, "max_backoff": 900},
        "staff": {"tokens": {"desk": _STAFF_TOKEN}},
        "ils": {
            ILS: {
                "address": "127.0.0.1:1",
                "user": "gateway",
                "password": "ils-password",
                "location": "MAIN",
                "institution": ILS,
                "encoding": "utf-8",
                "timeout": TIMEOUT,
                "connections": 2,
                "keepalive": 0,
                "default_pickup": "MAIN",
                "watch_rate": 10000,
                **ils_keys,
            }
        },
        "central": {
            CENTRAL: {
                "key": _KEY,
                "secret": _SECRET,
                "url": "http://127.0.0.1:1",
                "client_key": "our-key",
                "client_secret": "our-secret",
                "timeout": TIMEOUT,
                "local_code": "elmwd",
                "agencies": ["elmw1"],
                "ils": ILS,
                **central_keys,
            }
        },
        "selfcheck": {
            "accounts": {"kiosk": {"password": "kiosk-password", "ils": ILS, "encoding": "utf-8"}}
        },
    }


@asynccontextmanager
async def running(folder, config, ils, central):
    """`ils.connect()` and `central.answer()` stand at the far ends of its connections."""
    clock = asyncio.get_running_loop()
    (folder / "gateway.toml").write_text(tomli_w.dumps(config))
    with ExitStack() as stack:
        silent, unused = os.pipe()  # the SIP2 client polls its socket for unexpected bytes
        stack.callback(os.close, silent)
        stack.callback(os.close, unused)

        async def dial(peer, link):
            link.makeConnection(_Wire(link, ils.connect(), silent))

        idle_loops = _IdleLoops(folder / "gateway.db")
        stack.callback(idle_loops.store.close)
        for name, replacement in {
            "time.time": clock.now,
            "time.monotonic": clock.time,
            **idle_loops.patches(),
            "storage.store.Store._query": lambda _, query: query(reader),
            "storage.store.Writer": _WriterWithoutThread,
            "sip2.client._dial": dial,
            "gateway.central.client.CentralClient._open": lambda _: _Session(central),
        }.items():
            stack.enter_context(patch(name, replacement))
        event.listen(Engine, "engine_connect", _never_sync)
        stack.callback(event.remove, Engine, "engine_connect", _never_sync)
        crashes = []
        stack.callback(structlog.configure, **structlog.get_config())
        structlog.configure(
            processors=[structlog.processors.format_exc_info, _keeping_tracebacks(crashes)],
            wrapper_class=structlog.make_filtering_bound_logger("error"),
            cache_logger_on_first_use=False,
        )
        gateway = await Gateway.start(load(folder / "gateway.toml"))
        reader = stack.enter_context(gateway.services.store.database.engine.connect())
        # During an outage, the tries that the world's own alarms wake are enough.
        clock.next_job = lambda: idle_loops.next_job(ils.is_up, central.is_up)
        try:
            yield Entrances(gateway, reader, folder, crashes)
        finally:
            with clock.somebody_waits():
                await gateway.stop()


class Entrances:
    """The gateway's ways in."""

    def __init__(self, gateway, reader, folder, crashes):
        self.crashes = crashes
        self._clock = asyncio.get_running_loop()
        self._store = gateway.services.store
        self._config = gateway.config
        self._reader = reader
        self._folder = folder
        self._serving = Serving(gateway)
        self._kiosks = Selfcheck(gateway.services, gateway.config.selfcheck)
        self._token, self._token_until = "", 0

    async def d2ir(self, name, tracking_id, body):
        if self._clock.now() > self._token_until:
            basic = "Basic " + base64.b64encode(f"{_KEY}:{_SECRET}".encode()).decode()
            query = {"grant_type": "client_credentials", "scope": "innreach_tp"}
            _, grant = await self._http("POST", "/innreach/v2/oauth2/token", basic, query=query)
            self._token, self._token_until = grant["access_token"], self._clock.now() + 300
        return await self._http(
            "POST" if name in ("itemhold", "patronhold") else "PUT",
            f"/innreach/v2/circ/{name}/{{trackingId}}/{{centralCode}}",
            f"Bearer {self._token}",
            body,
            trackingId=tracking_id,
            centralCode=CENTRAL,
        )

    async def staff(self, method, path, body=None, query=None, **in_path):
        token = f"Bearer {_STAFF_TOKEN}"
        return await self._http(method, f"/staff/api/{path}", token, body, query, **in_path)

    async def kiosk(self, frame):
        session = sip2.Session("127.0.0.1", 0, False, sip2.Account("kiosk", ""))
        with self._clock.somebody_waits():
            reply = await self._kiosks._handle(session, _CODEC.decode(frame.encode()))
        return _CODEC.encode(reply).decode().rstrip()

    def import_ids(self, kind, barcodes):
        path = self._folder / "ids.csv"
        path.write_text("id,barcode\n" + "".join(f"{id},{code}\n" for id, code in barcodes.items()))
        source = Source(path=path, kind=kind)
        import_ids(self._store.database, ILS, source, lambda *_: None, lambda: None)

    def needing_attention(self):
        query = "SELECT tracking_id FROM transactions WHERE cause IS NOT NULL ORDER BY id"
        return [tracking_id for (tracking_id,) in self._reader.connection.execute(query)]

    def view(self, tracking_id):
        """What the staff API shows, without the history that makes up most of its cost."""
        txn = queries.get(self._reader, Key(CENTRAL, tracking_id))
        return views.as_json(self._config, txn, []) if txn else {}

    def history(self, tracking_id):
        """The gateway's side of a story: (moment, text)."""
        txn = queries.get(self._reader, Key(CENTRAL, tracking_id))
        lines = queries.histories(self._reader, [txn.id])[txn.id] if txn else []
        return [(line.at, f"{line.event} [{line.state}, {line.by}] {line.note}") for line in lines]

    async def _http(self, method, path, authorization, body=None, query=None, **in_path):
        data = json.dumps(body).encode() if body else b""

        async def read():
            return data

        url = path.format(**in_path)
        request = SimpleNamespace(
            method=method,
            raw_path=url,
            rel_url=SimpleNamespace(raw_path=url),
            remote="127.0.0.1",
            match_info=in_path,
            query=query or {},
            headers={"Authorization": authorization, "X-From-Code": CENTRAL},
            content_type="application/json",
            content_length=len(data),
            content=SimpleNamespace(is_eof=lambda: True),
            read=read,
        )
        with self._clock.somebody_waits():
            response = await self._serving.handle(_ROUTES[method, path], request)
        return response.status, json.loads(response.body)


class _WriterWithoutThread(writer.Writer):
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


class _Wire:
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


class _Session:
    """In the place of aiohttp's. The central answers (status, headers, text), or None to hang."""

    def __init__(self, central):
        self._central = central

    @asynccontextmanager
    async def request(self, method, url, data, trace_request_ctx, **_):
        if (call := trace_request_ctx["call"]) and call.before_write:
            await call.before_write()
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


class _IdleLoops:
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

    def patches(self, repeat=Gateway._repeat, claim=Lane._claim):
        def repeat_sparingly(gateway, name, chore, pause=lambda: 1):
            async def if_of_use():
                where = _OF_USE.get(name.split()[0], "")
                if not where or self._one(f"SELECT 1 FROM transactions WHERE {where}", time.time()):
                    await chore()

            turn = asyncio.Event().wait if name.startswith(_CHANGE_NO_REQUEST) else if_of_use
            repeat(gateway, name, turn, lambda: max(pause(), 1))  # or it keeps the clock awake

        async def claim_if_due(lane):
            for_ils = lane._name.startswith("ils")
            if (due := self.next_job(for_ils, not for_ils)) is not None and due <= time.time():
                await claim(lane)

        return {
            "gateway.bootstrap.Gateway._repeat": repeat_sparingly,
            "gateway.jobs.lanes.Lane._claim": claim_if_due,
        }

    def _one(self, query, *values):
        row = self.store.execute(f"{query} LIMIT 1", values[: query.count("?")]).fetchone()
        return row and row[0]


def _never_sync(connection):
    if "unsynced" not in connection.info:
        connection.info["unsynced"] = connection.connection.execute("PRAGMA synchronous=OFF")


def _keeping_tracebacks(crashes):
    def keep(logger, level, entry):
        if "exception" in entry:
            crashes.append(f"{entry['event']}\n{entry['exception']}")
        raise structlog.DropEvent

    return keep
