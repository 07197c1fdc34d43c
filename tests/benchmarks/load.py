"""Clients on raw sockets. They cost so little that a baseline measures its server."""

import asyncio
import itertools
import json
import secrets
import statistics
import time
from typing import NamedTuple

from tests.support.site import API_KEY

_run = secrets.token_hex(2)
_serial = itertools.count(1)


def fresh():
    """Unique, and scattered over the indexes as real barcodes are."""
    return f"{next(_serial) * 2654435761 % 2**32:010}{_run}"


class Sample(NamedTuple):
    rate: float  # successful answers a second
    median: float  # seconds
    p99: float
    successes: int


class Wire(asyncio.Protocol):
    """One connection with one request at a time, over HTTP or SIP2."""

    @classmethod
    async def open(cls, port):
        return (await asyncio.get_running_loop().create_connection(cls, "127.0.0.1", port))[1]

    def connection_made(self, transport):
        self.transport, self.buffer, self.waiter = transport, b"", None

    def connection_lost(self, error):
        if self.waiter and not self.waiter.done():
            self.waiter.set_exception(ConnectionError("the server hung up"))

    def data_received(self, data):
        self.buffer = buffer = self.buffer + data
        if buffer.startswith(b"HTTP"):
            head, blank, body = buffer.partition(b"\r\n\r\n")
            length = head.partition(b"Content-Length: ")[2].partition(b"\r")[0]
            complete = blank and len(body) >= int(length or 0)
        else:
            complete = buffer.endswith(b"\r")
        if complete:
            self.buffer = b""
            self.waiter.set_result(buffer)

    def ask(self, request):
        self.waiter = asyncio.get_running_loop().create_future()
        self.transport.write(request)
        return self.waiter


async def measure(step, wires, seconds=None, count=None):
    """Run `step(wire)` on each wire over and over. Only steps that return true are counted."""
    latencies, began = [], time.perf_counter()
    turns = iter(range(count or 10**7))

    async def client(wire):
        for _ in turns:
            start = time.perf_counter()
            if start > began + (seconds or 300):
                break
            if await step(wire):
                latencies.append(time.perf_counter() - start)

    await asyncio.gather(*map(client, wires))
    elapsed = time.perf_counter() - began
    if not latencies:
        raise SystemExit(f"no request succeeded in {step}")
    latencies.sort()
    p99 = latencies[int(len(latencies) * 0.99)]
    return Sample(len(latencies) / elapsed, statistics.median(latencies), p99, len(latencies))


async def load(step, ports, clients, **limit):
    wires = [await Wire.open(ports[number % len(ports)]) for number in range(clients)]
    try:
        return await measure(step, wires, **limit)
    finally:
        for wire in wires:
            wire.transport.close()


def http(method, path, headers="", body=""):
    return (
        f"{method} {path} HTTP/1.1\r\nHost: gateway\r\n{headers}"
        f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n\r\n{body}"
    ).encode()


def _varying(template, success):
    """A step that sends `template` with a fresh value wherever it has a slot for one."""

    async def step(wire):
        answer = await wire.ask(template.replace(SLOT.encode(), fresh().encode()))
        return answer[9:12] == b"200" and success in answer

    return step


SLOT = "#" * len(fresh())
_BOOK = {
    "title": "Tide Tables of the North Atlantic",
    "author": "Sample, A.",
    "callNumber": "GC356",
}
_HOLD_ITEM = _BOOK | {
    "bibId": "459389",
    "expirationDate": "20300205 221545",
    "itemBarcodes": [SLOT],
    "itemOwningInstitution": "PUL",
    "patronIdentifier": "45678913",
    "pickupLocation": "rcpcirc",
    "trackingId": "",
}
LOCALHOLD = _BOOK | {
    "transactionTime": 1_800_000_000,
    "patronId": "45678913",
    "patronAgencyCode": "elmw1",
    "itemAgencyCode": "elmw1",
    "itemId": SLOT,
    "pickupLocation": "elmcd:Elm Desk:ELM",
    "centralItemType": 1,
    "needBefore": 1_900_000_000,
}


def hold_item(success=b'"success":true'):
    headers = f"api_key: {API_KEY}\r\n"
    return _varying(http("POST", "/requestItem/holdItem", headers, json.dumps(_HOLD_ITEM)), success)


def localhold(token):
    path = f"/innreach/v2/circ/localhold/{SLOT}/lakes"
    headers = f"Authorization: Bearer {token}\r\nX-From-Code: lakes\r\nX-To-Code: elmwd\r\n"
    return _varying(http("PUT", path, headers, json.dumps(LOCALHOLD)), b'"ok"')
