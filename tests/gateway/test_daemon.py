"""Starting, logging and stopping, as a process."""

import asyncio
import json
import os
import pty
import signal
import socket
from contextlib import suppress

import pytest

from gateway.sandbox import Gate, once
from tests.support.process import COMMAND, command, environment
from tests.support.site import ITEM, PATRON
from tests.support.waiting import until

pytestmark = pytest.mark.one_store


def refuses(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
async def test_a_signal_lets_http_and_kiosk_requests_finish(unstarted, how):
    site = await unstarted.start(process=True)
    kiosk, idle = await site.kiosk(), await site.kiosk()
    gates = {"15": Gate(), "11": Gate()}
    site.ils.fault = lambda request: request.command in gates and gates[request.command].wait()
    in_flight = asyncio.gather(site.scsb("holdItem"), kiosk.checkout(PATRON, "31002"))
    for gate in gates.values():
        await gate.reached()

    site.served.process.send_signal(how)
    await until(lambda: all(map(refuses, site.ports.values())))
    assert not in_flight.done()
    for gate in gates.values():
        gate.open()

    hold, checkout = await in_flight
    assert (hold["success"], checkout[:3]) == (True, "121")
    assert (site.holds(), site.loans()) == ([(PATRON, ITEM)], [(PATRON, "31002")])
    assert (await site.served.process.wait(), await idle.reader.read()) == (0, b"")


async def test_a_running_job_is_finished_and_not_run_again(unstarted):
    site, gate = await unstarted.start(process=True), Gate()
    site.ils.fault = once(gate, lambda request: request.command == "15")
    await site.send("localhold")
    await gate.reached()
    site.served.process.terminate()
    await until(lambda: refuses(site.ports["http"]))
    gate.open()
    assert await site.served.process.wait() == 0

    await site.start()
    txn = await site.transaction()
    assert (txn["pending"], txn["attention"], len(site.ils.received("15"))) == (0, None, 1)


@pytest.mark.parametrize("table", ["http", "selfcheck"])
async def test_a_taken_port_is_one_plain_message(unstarted, table):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = unstarted.settings[table]["listen"] = f"127.0.0.1:{taken.getsockname()[1]}"
        status, out, err = await command("serve", "--config", unstarted.write_config())
    assert (status, out) == (1, "")
    assert err == f"Error: {table}.listen: cannot listen on {address}: Address already in use\n"


async def test_a_second_daemon_on_one_sqlite_file_is_one_plain_message(site):
    status, _, err = await command("serve", "--config", site.config_path)
    assert (status, err.count("\n")) == (1, 1)
    assert err.startswith(f"Error: another daemon is already using {site.folder}/gateway.db")
    assert (await site.scsb("holdItem"))["success"]


async def test_off_a_terminal_every_line_of_the_log_is_json(unstarted):
    site = await unstarted.start(process=True)
    await site.d2ir("localhold")
    assert await site.served.stop() == 0
    lines = [json.loads(line) for line in site.served.log_path.read_text().splitlines()]
    assert (lines[0]["event"], lines[-1]["event"]) == ("ready", "stopped")
    assert all(line["timestamp"] and line["level"] for line in lines)
    assert any(line.get("tracking_id") == "t1" and line.get("request_id") for line in lines)


async def test_on_a_terminal_the_log_is_for_reading(unstarted):
    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    process = await asyncio.create_subprocess_exec(
        *COMMAND, "serve", "--config", unstarted.write_config(), stderr=theirs, env=environment()
    )
    shown = bytearray()

    def a_whole_line():
        with suppress(BlockingIOError):
            shown.extend(os.read(ours, 4096))
        return b"\n" in shown

    try:
        await until(a_whole_line, 60)
    finally:
        process.terminate()
        await process.wait()
        os.close(ours)
        os.close(theirs)
    assert shown.startswith(b"\x1b[")
    assert b"ready" in shown and b'"event"' not in shown
