"""The demo, as a process."""

import asyncio
import os
import pty
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from collections import Counter
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

import aiohttp
import pytest

from gateway.staff.reports.definitions import REPORTS
from tests.support.console import Browser
from tests.support.kiosk import Kiosk
from tests.support.process import COMMAND, command, environment


@asynccontextmanager
async def serving(scratch, http_port=0, kiosk_port=0):
    """The process and what it printed. Its output is a pipe, so this needs it flushed."""
    code = f"from gateway.demo import run; run(False, {http_port}, {kiosk_port})"
    env = environment(TMPDIR=str(scratch), PYTHONUNBUFFERED="")
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-c", code, env=env, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    try:
        yield process, (await process.stdout.readuntil(b"Serving until")).decode()
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


async def test_the_verbose_tour_shows_each_call_with_what_it_caused(tmp_path):
    status, out, err = await command("demo", "--once", "--verbose", TMPDIR=str(tmp_path))
    assert (status, err, list(tmp_path.iterdir())) == (0, "", [])
    in_order = (
        *("holdItem", r"CO\*\*\*", r"PUL +15\+", "PUL +161", "cancelHoldItem", "PUL +15-"),
        *("checkinItem", "PUL +09N", "localhold", r"PUL +15\+", "PUT /vxws", r"PUL +15\+"),
        *("CUL +PUT /vxws", r"NYPL +POST \S+/holds/requests"),
        *("FOLIO +POST /circulation/requests", r"ALMA +POST \S+/requests"),
        *("itemhold", r"central +POST \S+/itemshipped", r"central +POST \S+/finalcheckin"),
        *("patronhold", "kiosk → gateway +09N", r"central +POST \S+/intransit"),
    )
    rest = out
    for pattern in in_order:
        found = re.search(pattern, rest)
        assert found, pattern
        rest = rest[found.end() :]
    assert len(re.findall(r"15\+.*AB31001", out)) == 1
    for unwanted in (
        "ils-password",
        "sierra-secret",
        "folio-password",
        "alma-key",
        "\x1b",
        '"level"',
    ):
        assert unwanted not in out


def test_a_wrong_step_fails_the_tour(tmp_path):
    an_ils_that_only_says_it_cancelled = (
        "from gateway.sandbox import Library;"
        "Library._forget = lambda self, hold: None;"
        "from gateway.cli import main; main(['demo', '--once'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", an_ils_that_only_says_it_cancelled],
        env=environment(TMPDIR=str(tmp_path)),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, list(tmp_path.iterdir())) == (1, [])
    assert done.stderr.startswith('Error: the tour failed: "The hold is gone" is not so')


def test_a_terminal_gets_the_short_tour_in_colour_and_in_its_own_encoding():
    ours, theirs = pty.openpty()
    env = environment(PYTHONIOENCODING="latin-1", NO_COLOR="", COLUMNS="80")
    with subprocess.Popen([*COMMAND, "demo", "--once"], stdout=theirs, env=env) as process:
        os.close(theirs)
        shown = b""
        with open(ours, "rb", 0) as terminal, suppress(OSError):  # EIO is a terminal's end of file
            while chunk := terminal.read(65536):
                shown += chunk
    assert process.returncode == 0
    assert b"\x1b[32m  + The hold is gone" in shown
    plain = re.sub(rb"\x1b\[\d+m", b"", shown).decode("latin-1")
    assert max(map(len, plain.splitlines())) <= 80
    first, _, later = plain.partition("-- 2. ")
    assert re.findall(r"gateway > PUL +(15.|09)", first) == ["15+", "15-", "09"]
    assert "gateway >" not in later and re.search(r"\+ SCSB holdItem +The FOLIO holds", later)


async def every_report_and_chart_shows_something(console, secret):
    async with aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True)) as session:
        staff = Browser(SimpleNamespace(url=console.removesuffix("/staff/")), session)
        await staff.sign_in(secret=secret)
        for report in REPORTS:
            assert 'class="title"' in (await staff.open(f"/staff/reports/{report.name}")).source
        page = await staff.open("/staff/statistics")
        columns = Counter(attrs["class"] for tag, attrs in page.tags if tag == "rect")
        assert min(columns[series] for series in ("lent", "borrowed", "scsb", "all")) >= 8


async def test_what_it_prints_works_although_its_ports_were_taken(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        async with serving(tmp_path, port, port) as (_, out), aiohttp.ClientSession() as session:
            console = re.search(r"Console +(\S+)", out)[1]
            assert f":{port}/" not in console
            staff = {"Authorization": "Bearer " + re.search(r"secret (\S+)", out)[1]}

            async def api(method, path, **options):
                url = f"{console}api/{path}"
                async with session.request(method, url, headers=staff, **options) as response:
                    assert response.status == 200
                    return await response.json()

            stock = (await api("GET", "transactions"))["transactions"]
            assert {
                ("ITEM", "ITEM_HOLD"),
                ("PATRON", "ITEM_SHIPPED"),
                ("PATRON", "ITEM_RECEIVED"),
            } <= {(txn["type"], txn["state"]) for txn in stock}
            await every_report_and_chart_shows_something(
                console, re.search(r"secret (\S+)", out)[1]
            )
            (stuck,) = [txn["trackingId"] for txn in stock if txn["attention"]]
            retried = await api("POST", f"transactions/lakes/{stuck}/retry")
            assert (retried["state"], retried["attention"]) == ("ITEM_SHIPPED", None)

            assert [
                (await api("POST", "scan", json={"barcode": barcode}))["instruction"]
                for barcode in re.findall(r"^  (\d{5}) ", out, re.MULTILINE)
            ] == [
                "Ship to Riverside, stop 14",
                "Put on the hold shelf at Elmwood Main Desk",
                "Reshelve",
            ]

            kiosks, *login = re.search(r":(\d+), login (\S+), password (\S+)", out).groups()
            (await (await Kiosk.connect(int(kiosks))).login(*login)).close()


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
async def test_its_curl_line_works_and_a_signal_leaves_nothing_behind(tmp_path, how):
    async with serving(tmp_path) as (process, out):
        curl = shlex.split(re.search("^curl .*", out, re.MULTILINE)[0])
        answer = subprocess.check_output(curl, env={**os.environ, "no_proxy": "127.0.0.1"})
        assert b'"success":true' in answer
        assert list(tmp_path.glob("*/gateway.db"))
        process.send_signal(how)
        _, err = await process.communicate()
    assert (process.returncode, err, list(tmp_path.iterdir())) == (0, b"", [])
