"""A library with its gateway: a sandbox ILS and central, the real daemon, and ways to call it."""

import itertools
from contextlib import AsyncExitStack
from datetime import UTC
from typing import NamedTuple

import aiohttp
import tomli_w

from gateway.config.load import load
from gateway.daemon import Daemon
from gateway.sandbox import Library, SandboxCentral, SandboxSip2
from tests.support.kiosk import Kiosk
from tests.support.process import Served
from tests.support.waiting import until

PROXY = "21544000000200"
PATRON = "21001"  # also 21002
ITEM = "31001"  # also 31002 and 31003
LENDERS_BARCODE = "3907"
API_KEY = "scsb-key-0123456789abcdef"
STAFF_TOKEN = "desk-token-0123456789abcdef"
STAFF = {"Authorization": f"Bearer {STAFF_TOKEN}"}

_WHO = {
    "ITEM": {"patronId": "far1", "patronAgencyCode": "river", "itemAgencyCode": "elmw1"},
    "PATRON": {"patronId": PATRON, "patronAgencyCode": "elmw1", "itemAgencyCode": "river"},
    "LOCAL": {"patronId": PATRON, "patronAgencyCode": "elmw1", "itemAgencyCode": "elmw1"},
}
_OPENS = {"itemhold": "ITEM", "patronhold": "PATRON", "localhold": "LOCAL"}
_BOOK = {"title": "Tide Tables", "author": "Sample, A.", "callNumber": "GC356"}
_USUAL = {
    "itemhold": {
        "pickupLocation": "riv:Riverside:RIVERSIDE:14",
        "centralPatronType": 200,
        "patronName": "Sample, Remote",
    },
    "patronhold": {"pickupLocation": "elmcd:Elm Desk:ELM", "centralItemType": 1, **_BOOK},
    "localhold": {"pickupLocation": "elmcd:Elm Desk:ELM", "centralItemType": 1, **_BOOK},
    "itemshipped": {"itemBarcode": LENDERS_BARCODE},
    "itemreceived": {"centralItemType": 1, "centralPatronType": 200},
    "cancelrequest": {"reasonCode": 7},
}


class Reply(NamedTuple):
    status: int
    json: object
    text: str
    headers: object


def settings(store_url, ils_address, central_url):
    return {
        "http": {"listen": "127.0.0.1:0"},
        "storage": {"url": store_url},
        "jobs": {"lease": 30, "max_backoff": 0.1},
        "staff": {"tokens": {"desk": STAFF_TOKEN}},
        "scsb": {"api_keys": [API_KEY]},
        "ils": {
            "PUL": {
                "address": ils_address,
                "user": "gateway",
                "password": "ils-password",
                "location": "MAIN",
                "institution": "PUL",
                "encoding": "utf-8",
                "checksums": True,
                "timeout": 5,
                "timezone": "UTC",
                "default_pickup": "rcpcirc",
                "lists_hold_barcodes": True,
                "ids_are_barcodes": True,
                "watch_interval": 0,
                "pickup_locations": {"elmcd": "ELM"},
            }
        },
        "central": {
            "lakes": {
                "key": "central-key",
                "secret": "central-secret-0123456789",
                "url": central_url,
                "client_key": "our-key",
                "client_secret": "our-secret",
                "local_code": "elmwd",
                "agencies": ["elmw1", "elmw2"],
                "agency_names": {"river": "Riverside"},
                "ils": "PUL",
                "proxy_patron": PROXY,
                "placeholder_items": ["ILL0001", "ILL0002"],
            }
        },
        "selfcheck": {
            "listen": "127.0.0.1:0",
            "accounts": {"kiosk1": {"password": "kiosk-password", "ils": "PUL"}},
        },
        "vxws": {
            "ils": "PUL",
            "dbkey": "1@ELMDB",
            "allow_from": ["127.0.0.1/32"],
            "pickup_locations": {"12": "Circulation Desk", "13": "Acquisitions"},
        },
    }


class Site:
    def __init__(self, folder, store_url):
        self.folder = folder
        self.store_url = store_url
        self.config_path = folder / "gateway.toml"
        self.library = Library()
        for barcode in (PATRON, "21002", PROXY):
            self.library.add_patron(barcode, "Sample, Pat", pin="4821")
        for barcode in (ITEM, "31002", "31003"):
            self.library.add_item(barcode, f"Sample title {barcode}", call_number="QA76")
        for barcode in ("ILL0001", "ILL0002"):
            self.library.add_item(barcode, "Interlibrary loan")
        self.central = SandboxCentral()
        self.daemon = None  # in this process
        self.served = None  # or in its own
        self._stack = AsyncExitStack()
        self._bases = {}
        self._clock = itertools.count(1_800_000_000)

    async def __aenter__(self):
        self.ils = await self.run(self.sip2_ils())
        await self.run(self.central)
        self.settings = settings(self.store_url, self.ils.address, self.central.url)
        self.pul = self.settings["ils"]["PUL"]
        self.lakes = self.settings["central"]["lakes"]
        self.session = await self.run(aiohttp.ClientSession())
        return self

    async def __aexit__(self, *_):
        if self.served:
            await self.served.kill()
        await self._stack.aclose()  # first, so that nothing waits at a test's gate
        await self.stop()

    def run(self, system):
        """Start another system, which stops with the site."""
        return self._stack.enter_async_context(system)

    def sip2_ils(self, **options):
        return SandboxSip2(self.library, **{"encoding": "utf-8", "timezone": UTC, **options})

    async def use_ils(self, **options):
        """Before the start: replace the sandbox ILS by one with other options."""
        self.ils = await self.run(self.sip2_ils(**options))
        self.pul["address"] = self.ils.address

    def write_config(self):
        self.config_path.write_text(tomli_w.dumps(self.settings))
        return self.config_path

    async def start(self, process=False, **env):
        """In this process, or with `process` as `sip2-gateway serve`. It can be started again."""
        self.write_config()
        if process:
            self.served = await Served(self.config_path, self.folder / "gateway.log").start(**env)
        else:
            self.daemon = await Daemon(load(self.config_path)).__aenter__()
        self.ports = (self.served if process else self.daemon).ports
        self.url = self.central.gateway_url = f"http://127.0.0.1:{self.ports['http']}"
        return self

    async def stop(self):
        daemon, self.daemon = self.daemon, None
        if daemon:
            await daemon.__aexit__()
        if self.served:
            await self.served.stop()

    # Calling it

    async def http(self, method, path, **options):
        async with self.session.request(method, self.url + path, **options) as response:
            text = await response.text()
            body = await response.json() if response.content_type == "application/json" else None
            return Reply(response.status, body, text, response.headers)

    async def scsb(self, name, item=ITEM, **fields):
        """Returns the body of an answer that must be a 200."""
        body = {
            "itemBarcodes": [item],
            "itemOwningInstitution": "PUL",
            "patronIdentifier": PATRON,
            **fields,
        }
        reply = await self.http(
            "POST", f"/requestItem/{name}", json=body, headers={"api_key": API_KEY}
        )
        assert reply.status == 200, reply.text
        return reply.json

    def body(self, name, tracking_id, **fields):
        """A valid body for a D2IR call, with a new transactionTime. None leaves a field out."""
        if name in _OPENS:
            item = "i77" if name == "patronhold" else ITEM
            base = _WHO[_OPENS[name]] | {"itemId": item}
            self._bases[tracking_id] = {key: fields.get(key) or base[key] for key in base}
        base = self._bases.get(tracking_id, _WHO["ITEM"] | {"itemId": ITEM})
        body = {"transactionTime": next(self._clock), **base, **_USUAL.get(name, {}), **fields}
        return {key: value for key, value in body.items() if value is not None}

    async def send(self, name, tracking_id="t1", **fields):
        return await self.central.send(name, tracking_id, self.body(name, tracking_id, **fields))

    async def d2ir(self, name, tracking_id="t1", **fields):
        """Send a call that must be accepted, and return the transaction once its jobs are done."""
        answer = await self.send(name, tracking_id, **fields)
        assert answer.status == 200, answer.json
        return await self.settled(tracking_id)

    def post_action(self, name, tracking_id="t1", source="lakes", **fields):
        path = f"/staff/api/transactions/{source}/{tracking_id}/{name}"
        return self.http("POST", path, json=fields or None, headers=STAFF)

    async def act(self, name, tracking_id="t1", source="lakes", **fields):
        """Take a staff action that must be accepted, and return the settled transaction."""
        reply = await self.post_action(name, tracking_id, source, **fields)
        assert reply.status == 200, reply.text
        return await self.settled(tracking_id, source)

    def scan(self, barcode, **fields):
        body = {"barcode": barcode, **fields}
        return self.http("POST", "/staff/api/scan", json=body, headers=STAFF)

    async def kiosk(self, login=True, **options):
        kiosk = await Kiosk.connect(self.ports["selfcheck"], **options)
        self._stack.callback(kiosk.close)
        return await kiosk.login() if login else kiosk

    # Looking at it

    async def transaction(self, tracking_id="t1", source="lakes"):
        path = f"/staff/api/transactions/{source}/{tracking_id}"
        return (await self.http("GET", path, headers=STAFF)).json

    async def transactions(self, **query):
        reply = await self.http("GET", "/staff/api/transactions", params=query, headers=STAFF)
        assert reply.status == 200, reply.text
        return reply.json["transactions"]

    async def when(self, condition, tracking_id="t1", source="lakes"):
        """The transaction, once it meets the condition and has no jobs left."""
        last = [None]

        async def met():
            txn = last[0] = await self.transaction(tracking_id, source)
            return txn if txn["pending"] == 0 and condition(txn) else None

        try:
            return await until(met)
        except AssertionError:
            raise AssertionError(f"the transaction stayed {last[0]}") from None

    def settled(self, tracking_id="t1", source="lakes"):
        return self.when(lambda _: True, tracking_id, source)

    def holds(self):
        return [(hold.patron, hold.item) for hold in self.library.holds_of()]

    def loans(self):
        return [(loan.patron, loan.item) for loan in self.library.loans.values()]

    def told(self, tracking_id="t1"):
        return self.central.names(tracking_id)
