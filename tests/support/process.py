"""The real `sip2-gateway` command, as a process."""

import asyncio
import json
import os
import signal
import sys
from pathlib import Path

from tests.support.waiting import until

ROOT = Path(__file__).parents[2]
COMMAND = (sys.executable, "-m", "gateway")


def environment(**extra):
    return {**os.environ, "PYTHONPATH": f"{ROOT}{os.pathsep}{ROOT / 'http'}", **extra}


async def command(*args, stdin=b"", **env):
    """Run a subcommand to its end. Returns its exit status, output and error output."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), asyncio.subprocess.PIPE)
    process = await asyncio.create_subprocess_exec(
        *COMMAND, *map(str, args), env=environment(**env), **pipes
    )
    out, err = await process.communicate(stdin)
    return process.returncode, out.decode(), err.decode()


class Served:
    """`serve`, with its log in a file. With port 0 in the configuration, see `ports`."""

    def __init__(self, config_path, log_path):
        self.config_path = config_path
        self.log_path = log_path
        self.process = None
        self.ports = {}

    async def start(self, **env):
        with self.log_path.open("ab") as log:
            offset = log.tell()
            self.process = await asyncio.create_subprocess_exec(
                *COMMAND, "serve", "--config", self.config_path, stderr=log, env=environment(**env)
            )

        def ready():
            assert self.process.returncode is None, self.log_path.read_text()[-3000:]
            return self.events("ready", offset)

        self.ports = (await until(ready, 60))[0]["ports"]
        return self

    def events(self, name=None, offset=0):
        with self.log_path.open("rb") as log:
            log.seek(offset)
            lines = log.read().split(b"\n")[:-1]
        events = [json.loads(line) for line in lines if line.startswith(b"{")]
        return [event for event in events if name in (None, event["event"])]

    async def stop(self, how=signal.SIGTERM):
        if self.process and self.process.returncode is None:
            self.process.send_signal(how)
        return await self.process.wait() if self.process else None

    async def kill(self):
        await self.stop(signal.SIGKILL)
