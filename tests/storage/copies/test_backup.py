"""`db backup`."""

import asyncio
import itertools
import os
from collections import Counter

import orjson
import pytest

from storage.schema import transactions
from tests.support.cli import run
from tests.support.stores import contents

pytestmark = pytest.mark.one_store


async def test_a_backup_under_load_is_consistent_private_and_can_be_served(site, tmp_path):
    (folder := tmp_path / "it's backups").mkdir()
    await site.d2ir("localhold", "first")
    backup = asyncio.create_task(run(site, "db", "backup", folder / "copy.db"))
    for number in itertools.takewhile(lambda _: not backup.done(), itertools.count()):
        assert (await site.send("localhold", f"t{number}")).status == 200
    assert backup.result().exit_code == 0
    assert os.listdir(folder) == ["copy.db"]
    assert (folder / "copy.db").stat().st_mode & 0o777 == 0o600

    url = f"sqlite:///{folder}/copy.db"
    copied = contents(url)
    document = transactions.c.keys().index("document")
    lines = {row[0]: orjson.loads(row[document])["lines"] for row in copied["transactions"]}
    assert lines == Counter(row[0] for row in copied["history"])
    assert copied["settings"] == contents(site.store_url)["settings"]

    await site.stop()
    site.settings["storage"]["url"] = url
    await site.start()
    assert (await site.transaction("first"))["state"] == "LOCAL_HOLD"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("gateway.toml", "already exists"),
        ("gateway.db", "already exists"),
        ("no/b.db", "cannot write"),
    ],
)
async def test_it_replaces_nothing(site, name, words):
    before = site.config_path.read_bytes()
    done = await run(site, "db", "backup", site.folder / name)
    assert done.exit_code == 1 and words in done.stderr
    assert site.config_path.read_bytes() == before


async def test_it_works_on_a_file_system_without_links(site, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    assert (await run(site, "db", "backup", site.folder / "b.db")).exit_code == 0
    assert contents(f"sqlite:///{site.folder}/b.db") == contents(site.store_url)


async def test_a_missing_store_is_not_backed_up_as_an_empty_one(unstarted):
    unstarted.write_config()
    done = await run(unstarted, "db", "backup", unstarted.folder / "b.db")
    assert done.exit_code == 1 and "no store" in done.stderr
    assert os.listdir(unstarted.folder) == ["gateway.toml"]


async def test_postgresql_is_left_to_pg_dump(unstarted, postgres_url):
    unstarted.settings["storage"]["url"] = postgres_url
    unstarted.write_config()
    assert "pg_dump" in (await run(unstarted, "db", "backup", unstarted.folder / "b.db")).stderr
