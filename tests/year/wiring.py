"""The real gateway, with its clock, threads and sockets replaced from outside.

Only this file, stand_ins.py and safeguards.py know the gateway's insides. The world reaches it as
its callers do: by HTTP routes, SIP2 frames and imported files.
"""

import asyncio
import base64
import json
import os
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
from gateway.selfcheck.server import Selfcheck
from gateway.staff import views
from gateway_http.listener import ROUTES
from gateway_http.plumbing.serving import Serving
from storage import queries
from storage.records import Key
from tests.year.stand_ins import (
    CENTRAL,
    ILS,
    TIMEOUT,
    IdleLoops,
    Session,
    Wire,
    WriterWithoutThread,
)

_STAFF_TOKEN = "desk-token-0123456789abcdef"
_KEY, _SECRET = "central-key", "central-secret-0123456789"
_ROUTES = {(route.method, route.path): route for route in ROUTES}
_CODEC = sip2.Codec("utf-8")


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
            link.makeConnection(Wire(link, ils.connect(), silent))

        idle_loops = IdleLoops(folder / "gateway.db")
        stack.callback(idle_loops.store.close)
        for name, replacement in {
            "time.time": clock.now,
            "time.monotonic": clock.time,
            **idle_loops.patches(),
            "storage.store.Store._query": lambda _, query: query(reader),
            "storage.store.Writer": WriterWithoutThread,
            "sip2.client._dial": dial,
            "gateway.central.client.CentralClient._open": lambda _: Session(central),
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

    async def staff(self, method, path, body=None, **in_path):
        token = f"Bearer {_STAFF_TOKEN}"
        return await self._http(method, f"/staff/api/{path}", token, body, **in_path)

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


def _never_sync(connection):
    if "unsynced" not in connection.info:
        connection.info["unsynced"] = connection.connection.execute("PRAGMA synchronous=OFF")


def _keeping_tracebacks(crashes):
    def keep(logger, level, entry):
        if "exception" in entry:
            crashes.append(f"{entry['event']}\n{entry['exception']}")
        raise structlog.DropEvent

    return keep
