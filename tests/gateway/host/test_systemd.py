"""The units, judged by systemd's own tool, and the daemon, with the test playing systemd."""

import asyncio
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import threading
from contextlib import asynccontextmanager, suppress

import pytest

from gateway.config.load import load
from gateway.config.mistakes import ConfigError
from gateway.host import systemd
from gateway.host.sockets import open_sockets
from tests.support.kiosk import Kiosk
from tests.support.process import COMMAND, ROOT, environment

pytestmark = pytest.mark.one_store

UNITS = ROOT / "systemd"
SERVICE = UNITS / "sip2-gateway.service"

# As systemd does: the sockets are 3 and up, and the variables name the process that is to use them.
LAUNCH = """
import fcntl, os, sys
passed = [fcntl.fcntl(int(fd), fcntl.F_DUPFD_CLOEXEC, 100) for fd in sys.argv[1].split()]
for number, fd in enumerate(passed, 3):
    os.dup2(fd, number)
os.environ["LISTEN_FDS"] = str(len(passed))
os.environ["LISTEN_PID"] = os.environ["WATCHDOG_PID"] = str(os.getpid())
os.execv(sys.argv[2], sys.argv[2:])
"""


class Manager:
    def __init__(self, site, address):
        self.site = site
        self.address = address
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(re.sub("^@", "\0", address))
        self.socket.setblocking(False)

    @asynccontextmanager
    async def service(self, sockets=(), command=(*COMMAND, "serve"), **env):
        fds = [sock.fileno() for sock in sockets]
        env |= {"NOTIFY_SOCKET": self.address, "SIP2_GATEWAY_CONFIG": str(self.site.write_config())}
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-c", LAUNCH, " ".join(map(str, fds)), *command),
            pass_fds=fds,
            env=environment(**env),
        )
        try:
            yield process
        finally:
            if process.returncode is None:
                process.kill()
            await process.wait()

    async def hears(self):
        async with asyncio.timeout(60):
            message = await asyncio.get_running_loop().sock_recv(self.socket, 4096)
        return dict(line.split("=", 1) for line in message.decode().splitlines())


@pytest.fixture
def manager(unstarted, tmp_path_factory):
    manager = Manager(unstarted, str(tmp_path_factory.mktemp("n") / "notify"))
    with manager.socket:
        yield manager


@pytest.fixture
def listeners():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        yield a, b


@pytest.fixture
def analyze():
    if not shutil.which("systemd-analyze") and not os.environ.get("CI"):
        pytest.skip("needs systemd-analyze")
    return lambda *args: subprocess.run(["systemd-analyze", *args], capture_output=True, text=True)


def port_of(sock):
    return sock.getsockname()[1]


def setting(name):
    return re.findall(f"^{name}=(.*)", SERVICE.read_text(), re.MULTILINE)


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def test_the_units_verify_cleanly(analyze):
    done = analyze("verify", SERVICE, *UNITS.glob("*.socket"), *UNITS.glob("*-catalogue.*"))
    about_ours = [line for line in done.stderr.splitlines() if "sip2-gateway" in line]
    assert (done.returncode, about_ours) == (0, [])


def test_the_exposure_is_at_most_2(analyze):
    report = analyze("security", "--offline=true", SERVICE).stdout
    assert float(re.search(r"Overall exposure level .*: ([\d.]+)", report)[1]) <= 2.0


@pytest.fixture
def ports():
    """Two that no other test is given, though a listener that names one can have it."""
    if sys.platform != "linux":
        pytest.skip("needs Linux's SO_REUSEADDR")
    with socket.socket() as a, socket.socket() as b:
        for sock in (a, b):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            sock.bind(("127.0.0.1", 0))
        yield port_of(a), port_of(b)


async def test_ready_means_that_the_listeners_are_bound(manager, ports):
    for table, port in zip(("http", "selfcheck"), ports, strict=True):
        manager.site.settings[table]["listen"] = f"127.0.0.1:{port}"
    with socket.create_server(("127.0.0.1", ports[1])):  # the kiosks' port is taken
        async with manager.service() as process:
            assert await process.wait() == 1
    with pytest.raises(BlockingIOError):
        manager.socket.recv(4096)

    async with manager.service():
        assert (await manager.hears())["READY"] == "1"
        for port in ports:
            socket.create_connection(("127.0.0.1", port)).close()


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's datagram queues")
async def test_ready_is_not_lost_when_systemd_is_busy(manager, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", manager.address)
    with suppress(BlockingIOError):
        while True:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as other_service:
                other_service.sendto(b"STATUS=Busy", socket.MSG_DONTWAIT, manager.address)
    told = asyncio.create_task(asyncio.to_thread(systemd.notify, "READY=1"))
    gave_up, _ = await asyncio.wait([told], timeout=0.2)
    assert not gave_up
    while "READY" not in await manager.hears():
        pass
    await told


async def test_the_units_own_commands_start_and_reload_it(manager, tmp_path):
    script(tmp_path / "sip2-gateway", f'exec {shlex.join(COMMAND)} "$@"')
    (tmp_path / "ils-password").write_text("ils-password\n")
    (credential,) = setting("LoadCredential")
    manager.site.pul["password"] = {"credential": credential.partition(":")[0]}
    (start,), (reload,) = setting("ExecStart"), setting("ExecReload")
    env = {"PATH": str(tmp_path), "CREDENTIALS_DIRECTORY": str(tmp_path)}
    async with manager.service(command=shlex.split(start), **env) as process:

        async def systemctl_reload():
            words = shlex.split(reload.replace("$$", "$"))
            subprocess.run(words, env={"MAINPID": str(process.pid)}, check=True)
            assert (await manager.hears()).keys() == {"RELOADING", "MONOTONIC_USEC"}
            return await manager.hears()

        assert await manager.hears() == {"READY": "1", "STATUS": "Serving"}
        assert await systemctl_reload() == {"READY": "1", "STATUS": "Serving"}
        manager.site.config_path.write_text("[")
        after = await systemctl_reload()
        assert after["READY"] == "1" and "old settings" in after["STATUS"]
        process.terminate()
        assert (await manager.hears(), await process.wait()) == ({"STOPPING": "1"}, 0)


@pytest.mark.skipif(sys.platform != "linux", reason="needs abstract sockets")
async def test_the_watchdog_is_fed_again_and_again(unstarted):
    manager = Manager(unstarted, f"@sip2-gateway-test-{os.urandom(8).hex()}")
    with manager.socket:
        async with manager.service(WATCHDOG_USEC="150000"):
            while "READY" not in await manager.hears():
                pass
            assert [await manager.hears() for _ in range(3)] == [{"WATCHDOG": "1"}] * 3


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
async def test_inherited_sockets_keep_callers_waiting_across_a_restart(manager, listeners, how):
    site, (kiosks, http) = manager.site, listeners
    site.url = f"http://127.0.0.1:{port_of(http)}"
    names = {"LISTEN_FDNAMES": "selfcheck:http"}
    async with manager.service(listeners, **names) as process:
        assert (await site.scsb("holdItem"))["success"]
        process.send_signal(how)
        await process.wait()

    kiosk, browser = await Kiosk.connect(port_of(kiosks)), await Kiosk.connect(port_of(http))
    login = asyncio.create_task(kiosk.login())
    health = asyncio.create_task(browser.raw(b"GET /healthz HTTP/1.0\r\n\r\n"))
    async with manager.service(listeners, **names):
        await login
        assert await health == b"HTTP/1.0 200 OK\r"
    kiosk.close()
    browser.close()


@pytest.mark.parametrize(
    ("names", "why"),
    [
        (("http", "selfcheck-tls"), "selfcheck.tls_listen is not set"),
        (("http", "http"), "several sockets named http"),
    ],
)
async def test_a_socket_that_no_listener_would_serve_is_refused(unstarted, listeners, names, why):
    with pytest.raises(ConfigError, match=why):
        open_sockets(load(unstarted.write_config()), list(zip(names, listeners, strict=True)))


async def test_sockets_of_other_names_go_by_port_and_then_by_order(unstarted, listeners):
    passed = [("local.socket", sock) for sock in listeners]
    first, second = listeners
    config = load(unstarted.write_config())
    assert open_sockets(config, passed) == {"http": first, "selfcheck": second}
    unstarted.settings["selfcheck"]["listen"] = f"127.0.0.1:{port_of(first)}"
    config = load(unstarted.write_config())
    assert open_sockets(config, passed) == {"http": second, "selfcheck": first}


def test_the_admin_wrapper_passes_on_the_services_identity(tmp_path):
    drop_in = tmp_path / "override.conf"
    drop_in.write_text("[Service]\nLoadCredential=pin:/root/a b\n# Environment=NOT=this\n")
    script(tmp_path / "systemctl", shlex.join(["cat", str(SERVICE), str(drop_in)]))
    script(tmp_path / "systemd-run", r'printf "%s\n" "$@"')
    words = subprocess.check_output(
        [UNITS / "sip2-gateway-admin", "import", "items", "my $list.csv"],
        env={"PATH": f"{tmp_path}:{os.environ['PATH']}"},
        text=True,
    ).splitlines()
    assert words[-5:] == ["/usr/bin/env", "sip2-gateway", "import", "items", "my $$list.csv"]
    given = {word.removeprefix("--property=") for word in words if word.startswith("--property=")}
    for name in ("DynamicUser", "User", "SupplementaryGroups", "StateDirectory", "Environment"):
        assert {f"{name}={value}" for value in setting(name)} <= given
    assert "LoadCredential=pin:/root/a b" in given
    assert not [each for each in given if re.search("NOT=|^Exec|^Watchdog|^Restart", each)]


@pytest.mark.parametrize(("status", "words"), [(216, "groupadd"), (243, "journalctl"), (1, "")])
def test_the_admin_wrapper_explains_what_systemd_could_not_start(tmp_path, status, words):
    script(tmp_path / "systemctl", "")
    script(tmp_path / "systemd-run", f"exit {status}")
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    done = subprocess.run([UNITS / "sip2-gateway-admin"], env=env, capture_output=True, text=True)
    assert done.returncode == status
    assert words in done.stderr if words else not done.stderr


@pytest.mark.parametrize("journal", [True, False])
def test_only_the_journal_gets_priorities_and_on_every_line(tmp_path, journal):
    program = r"""
import structlog
from gateway.config.model import LogSettings
from gateway.host import logs
logs.configure(LogSettings(format="console"))
log = structlog.get_logger()
log.info("one"), log.warning("two"), log.error("three\nlines")
"""
    with (tmp_path / "log").open("w") as stream:
        found = os.fstat(stream.fileno())
        env = environment(JOURNAL_STREAM=f"{found.st_dev}:{found.st_ino if journal else 0}")
        subprocess.run([sys.executable, "-c", program], env=env, stderr=stream, check=True)
    prefixes = re.findall("^<(.)>", (tmp_path / "log").read_text(), re.MULTILINE)
    assert prefixes == (["6", "4", "3", "3"] if journal else [])
    assert (setting("SyslogIdentifier"), setting("SyslogLevel")) == (["sip2-gateway"], ["err"])


async def test_a_long_migration_asks_systemd_for_more_time(monkeypatch):
    said, enough = [], threading.Event()
    monkeypatch.setattr(systemd, "notify", lambda *lines: (said.append(lines[0]), enough.set()))
    await systemd.without_start_limit(lambda: enough.wait(60), every=0.01)
    assert said[0] == "EXTEND_TIMEOUT_USEC=30000"
