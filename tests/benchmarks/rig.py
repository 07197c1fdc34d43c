"""Real processes on loopback: the daemon with its default durability and logging, and its peers."""

import asyncio
import base64
import itertools
import json
import re
import sys
from contextlib import asynccontextmanager
from pathlib import Path

import tomli_w

from tests.benchmarks.load import Wire, http
from tests.support.process import Served, environment
from tests.support.site import STAFF_TOKEN, settings
from tests.support.waiting import until

_names = itertools.count()


class Peer:
    def __init__(self, process, port):
        self.process, self.port = process, port

    async def holds(self):
        self.process.stdin.write(b"\n")
        holds, items = map(int, (await self.process.stdout.readline()).split())
        if holds != items:
            raise SystemExit(f"the ILS got {holds} holds for {items} items")
        return holds

    async def expect_holds(self, count):
        """Every successful answer must stand for exactly one hold in the ILS."""

        async def arrived():
            return await self.holds() >= count

        await until(arrived, 300)
        if (holds := await self.holds()) != count:
            raise SystemExit(f"the ILS got {holds} holds for {count} successful answers")


@asynccontextmanager
async def peer(*args):
    pipes = dict.fromkeys(("stdin", "stdout"), asyncio.subprocess.PIPE)
    command = (sys.executable, "-m", "tests.benchmarks.peers", *map(str, args))
    process = await asyncio.create_subprocess_exec(*command, env=environment(), **pipes)
    try:
        yield Peer(process, int(await process.stdout.readline()))
    finally:
        process.kill()
        await process.wait()


class Gateway(Served):
    @property
    def port(self):
        return self.ports["http"]

    async def ask(self, request):
        wire = await Wire.open(self.port)
        try:
            return await wire.ask(request)
        finally:
            wire.transport.close()

    async def token(self):
        basic = base64.b64encode(b"central-key:central-secret-0123456789").decode()
        path = "/innreach/v2/oauth2/token?grant_type=client_credentials&scope=innreach_tp"
        answer = await self.ask(http("POST", path, f"Authorization: Basic {basic}\r\n"))
        return json.loads(answer.partition(b"\r\n\r\n")[2])["access_token"]

    async def session(self):
        """Sign in to the console, and return its cookie."""
        page = (await self.ask(http("GET", "/staff/sign-in"))).decode()
        visitor = re.search("staff_visitor=[^;]+", page)[0]
        token = re.search(r'name="csrf" value="(\w+)"', page)[1]
        form = f"name=desk&secret={STAFF_TOKEN}&csrf={token}"
        answer = await self.ask(http("POST", "/staff/sign-in", f"Cookie: {visitor}\r\n", form))
        return re.search("staff_session=[^;]+", answer.decode())[0]

    def megabytes(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(r"VmRSS:\s*(\d+)", status)[1]) / 1024


def new_store(folder):
    return f"sqlite:///{folder}/{next(_names)}.db"


@asynccontextmanager
async def gateway(folder, ils, store_url=None):
    name = next(_names)
    central_url = f"http://127.0.0.1:{ils.port}"  # nothing here is reported to a central
    config = settings(store_url or new_store(folder), f"127.0.0.1:{ils.port}", central_url)
    del config["jobs"], config["ils"]["PUL"]["watch_interval"], config["ils"]["PUL"]["timeout"]
    config["ils"]["PUL"]["connections"] = 8
    (path := folder / f"{name}.toml").write_text(tomli_w.dumps(config))
    daemon = Gateway(path, folder / f"{name}.log")
    try:
        yield await daemon.start()
    finally:
        await daemon.stop()
        daemon.log_path.unlink()
