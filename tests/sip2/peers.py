"""Peers that speak literal bytes, and share no code with the library under test."""

import asyncio
import atexit
import json
import socket
from pathlib import Path

SAMPLES = [
    {"delimiter": "|", **sample, "frame": bytes.fromhex(sample["hex"])}
    for sample in map(
        json.loads, Path(__file__).with_name("sip2-frames.jsonl").read_text("utf-8").splitlines()
    )
]
D = b"20260312    101500"
STATUS = b"98YYYYNN050003" + D + b"2.00AOMAIN|BXYYYYYYYYYYYYYYYY|"
HANG_UP = object()


def summed(body, sequence=None):
    body += b"AZ" if sequence is None else b"AY%dAZ" % sequence
    return body + b"%04X\r" % (-sum(body) & 0xFFFF)


def echo_item(frame):
    barcode = frame.split(b"|AB")[1].split(b"|")[0]
    return b"18030001" + D + b"AB" + barcode + b"|AJMoss|\r"


def closed_port():
    """A port that refuses connections. It stays bound, so that the system gives it to nobody."""
    sock = socket.socket()
    atexit.register(sock.close)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # a test may still listen on it
    sock.bind(("127.0.0.1", 0))
    return sock.getsockname()[1]


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.002)


class ScriptedServer:
    """Answers 93 and 99 itself, and any other frame with the script's next step.

    A step is bytes, None for silence, HANG_UP, or a function of the frame that gives one.
    """

    def __init__(self, *script, then=None, port=0, ssl=None):
        self.script = list(script)
        self.then = then
        self.fixed = {b"93": b"941\r", b"99": STATUS + b"\r"}
        self.port = port
        self.ssl = ssl
        self.frames = []  # (connection number, frame)
        self.writers = []
        self._tasks = set()

    def got(self, *commands):
        return [frame for _, frame in self.frames if frame[:2] in commands]

    @property
    def open(self):
        return sum(not writer.is_closing() for writer in self.writers)

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port, ssl=self.ssl)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *exc_info):
        self._server.close()
        for writer in self.writers:
            writer.transport.abort()
        await asyncio.gather(*self._tasks)

    async def _serve(self, reader, writer):
        self._tasks.add(asyncio.current_task())
        self.writers.append(writer)
        number = len(self.writers)
        try:
            while True:
                frame = await reader.readuntil(b"\r")
                self.frames.append((number, frame))
                if frame[:2] in self.fixed:
                    step = self.fixed[frame[:2]]
                else:
                    step = self.script.pop(0) if self.script else self.then
                step = step(frame) if callable(step) else step
                if step is HANG_UP:
                    break
                writer.write(step or b"")
        except (OSError, asyncio.IncompleteReadError):
            pass
        finally:
            writer.close()
