"""PostgreSQL as sites really have it: in an old encoding, or behind a pooler."""

import asyncio
import os
import shutil
import socket
import subprocess
from contextlib import closing, suppress

import pytest
from sqlalchemy import make_url, text

from gateway.config.load import load
from gateway.daemon import Daemon
from storage.database import Database
from storage.errors import StoreError
from storage.ids.importing import importer
from tests.support import postgres
from tests.support.cli import run
from tests.support.site import Site
from tests.support.waiting import until

pytestmark = pytest.mark.skipif(not postgres.URL, reason=f"needs PostgreSQL: {postgres.HOW}")


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
async def test_a_database_that_is_not_utf_8_is_refused_with_the_reason(tmp_path, encoding):
    with postgres.scratch_database(encoding) as url:
        async with Site(tmp_path, url) as site:
            with pytest.raises(StoreError, match=f"encoding {encoding}.*createdb"):
                await Daemon(load(site.write_config())).__aenter__()
            done = await run(site, "check")
    assert done.exit_code == 1 and f"has the encoding {encoding}" in done.stdout


async def test_a_client_encoding_from_the_environment_does_no_harm(
    tmp_path, postgres_url, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setenv("PGCLIENTENCODING", "LATIN1")
        async with Site(tmp_path, postgres_url) as site:
            await site.start()
            txn = await site.d2ir("patronhold", title="Sailor’s 潮汐")
    assert txn["details"]["title"] == "Sailor’s 潮汐"


@pytest.fixture
async def pooled_url(tmp_path):
    """A database behind pgbouncer, which gives each transaction the session that waited longest."""
    if not (program := shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs pgbouncer")
    with closing(socket.create_server(("127.0.0.1", 0))) as free:
        port = free.getsockname()[1]
    with postgres.scratch_database() as direct:
        url = make_url(direct)
        server = {
            "host": url.host,
            "port": url.port,
            "user": url.username,
            "password": url.password,
        }
        (ini := tmp_path / "pgbouncer.ini").write_text(
            f"[databases]\n* = {' '.join(f'{k}={v}' for k, v in server.items() if v)}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = any\npool_mode = transaction\nserver_round_robin = 1\n"
            "default_pool_size = 6\nmin_pool_size = 3\n"
        )
        user = ["--user", "nobody"] if os.getuid() == 0 else []  # it will not run as root
        with subprocess.Popen([program, "--quiet", *user, ini]) as pooler:

            def listens():
                assert pooler.poll() is None
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    return True

            try:
                await until(listens)
                yield f"postgresql://{url.username}@127.0.0.1:{port}/{url.database}"
            finally:
                pooler.terminate()


async def test_everything_works_through_pgbouncer_in_transaction_mode(tmp_path, pooled_url):
    (ids := tmp_path / "ids.csv").write_text("id,barcode\ni1,31001\n")
    async with Site(tmp_path, pooled_url) as site:
        await site.start()
        for _ in range(2):  # the first must leave no lock in a session
            assert (await run(site, "import", "items", ids, "--ils", "PUL")).exit_code == 0
        for wave in range(8):
            sent = (site.send("localhold", f"t{wave}.{n}", itemId="i1") for n in range(4))
            assert {answer.status for answer in await asyncio.gather(*sent)} == {200}
        await until(lambda: len(site.holds()) == 32)
        assert len(await site.transactions()) == 32
        assert (await run(site, "check")).exit_code == 0

    def waits():
        raise LookupError("it has to wait")

    with closing(Database(pooled_url)) as database:
        with importer(database), pytest.raises(LookupError), importer(database, waits):
            pass
        with database.writing() as connection:
            assert connection.scalar(text("SHOW lock_timeout")) == "15s"
        for _ in range(6):  # other users of the pooler find its sessions as they were
            with database.reading() as connection:
                assert connection.scalar(text("SHOW lock_timeout")) == "0"
