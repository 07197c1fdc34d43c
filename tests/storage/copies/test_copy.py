"""`db copy`."""

from contextlib import closing

import pytest
from sqlalchemy import text

from storage.database import Database
from tests.support.cli import run
from tests.support.stores import contents, restore_fixture


@pytest.fixture
def store_url(tmp_path):
    url = restore_fixture(tmp_path / "gateway.db")
    with closing(Database(url)) as database:
        database.migrate()
    return url


@pytest.fixture
def source(unstarted):
    unstarted.write_config()
    return unstarted


async def test_every_row_and_the_signing_key_arrive_and_only_once(source, postgres_url):
    before = contents(source.store_url)
    done = await run(source, "db", "copy", postgres_url)
    assert done.exit_code == 0 and "verified" in done.stdout
    assert contents(postgres_url) == contents(source.store_url) == before
    assert all(before[table] for table in ("transactions", "history", "ids", "labels", "settings"))

    again = await run(source, "db", "copy", postgres_url)
    assert again.exit_code == 1 and "already holds" in again.stderr
    assert contents(postgres_url) == before


async def test_a_live_source_is_refused(source, postgres_url):
    await source.start()
    done = await run(source, "db", "copy", postgres_url)
    assert done.exit_code == 1 and "Stop it" in done.stderr
    with closing(Database(postgres_url)) as target:
        assert target.format() is None


async def test_a_copy_that_differs_is_not_kept(source, postgres_url):
    with closing(Database(postgres_url)) as target:
        target.migrate()
        with target.writing() as connection:  # it now rounds what it is given
            connection.execute(text("ALTER TABLE transactions ALTER due_at TYPE real"))
    before = contents(postgres_url)
    done = await run(source, "db", "copy", postgres_url)
    assert done.exit_code == 1 and "transactions differs" in done.stderr
    assert contents(postgres_url) == before


@pytest.mark.parametrize("url", ["sqlite:///other.db", "postgresql://me:hidden@host:port/db"])
async def test_the_target_must_be_a_postgresql_url(source, url):
    done = await run(source, "db", "copy", url)
    assert done.exit_code != 0 and "URL" in done.stderr and "hidden" not in done.output
