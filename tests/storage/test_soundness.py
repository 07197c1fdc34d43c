"""A store that cannot serve requests says so in /readyz, in `gateway_up` and in `check`."""

import secrets
import sqlite3
from contextlib import closing

import pytest

from storage.database import Database
from tests.support.cli import run
from tests.support.site import Site
from tests.support.waiting import until


async def verdicts(site):
    ready, metrics = await site.http("GET", "/readyz"), await site.http("GET", "/metrics")
    return ready.status, 'gateway_up{system="store"} 1.0' in metrics.text


def spoil(path, page):
    """Overwrite the page whose number this query gives."""
    with closing(sqlite3.connect(path)) as connection:
        number = connection.execute(page).fetchone()[0]
        size = connection.execute("PRAGMA page_size").fetchone()[0]
    with path.open("r+b") as file:
        file.seek((number - 1) * size)
        file.write(b"\xff" * size)


@pytest.mark.one_store
@pytest.mark.parametrize("part", ["transactions", "history", "transactions_key"])
async def test_a_malformed_table_or_index(site, part):
    await site.d2ir("localhold")
    await site.stop()
    spoil(site.folder / "gateway.db", f"SELECT rootpage FROM sqlite_master WHERE name = '{part}'")
    done = await run(site, "check")
    assert done.exit_code == 1 and "is damaged" in done.stdout and "backup" in done.stdout
    await site.start()
    assert await verdicts(site) == (503, False)


@pytest.mark.one_store
async def test_damage_deep_in_the_file_counts_once_a_request_has_met_it(site):
    for number in range(40):
        await site.send("localhold", f"t{number}")
    await until(lambda: len(site.holds()) == 40)
    await site.stop()
    path = site.folder / "gateway.db"
    with closing(sqlite3.connect(path)) as connection:
        size = connection.execute("PRAGMA page_size").fetchone()[0]
    spoil(path, f"SELECT {path.read_bytes().index(b'/t20/lakes') // size + 1}")
    assert "is damaged" in (await run(site, "check")).stdout

    await site.start()
    assert "error" in await site.transaction("t20")
    assert (await site.http("GET", "/healthz")).status == 200
    assert await verdicts(site) == (503, False)


@pytest.fixture
def role(postgres_url):
    """Runs SQL as the store's owner, with {role} for a role that may use all of its tables."""
    import psycopg

    name = f"gateway_test_{secrets.token_hex(6)}"
    with closing(Database(postgres_url)) as database:
        database.migrate()
    with psycopg.connect(postgres_url, autocommit=True) as owner:

        def as_owner(sql):
            owner.execute(sql.format(role=name))

        schema = owner.execute("SELECT current_schema()").fetchone()[0]
        as_owner("CREATE ROLE {role}; GRANT {role} TO CURRENT_USER")
        as_owner(f"GRANT USAGE ON SCHEMA {schema} TO {name}")
        as_owner(f"GRANT ALL ON ALL TABLES IN SCHEMA {schema} TO {name}")
        as_owner.url = postgres_url.replace("options=", f"options=-crole%3D{name}%20")
        yield as_owner
        as_owner("DROP OWNED BY {role}; DROP ROLE {role}")


async def test_a_missing_permission_until_it_is_granted(role, tmp_path):
    async with Site(tmp_path, role.url) as site:
        await site.start()
        assert await verdicts(site) == (200, True)
        role("REVOKE INSERT ON history FROM {role}")
        assert await verdicts(site) == (503, False)
        assert (await site.send("localhold")).status >= 500
        done = await run(site, "check")
        assert done.exit_code == 1 and "lacks INSERT on the table history" in done.stdout
        assert await verdicts(site) == (503, False)

        async def is_well():
            return await verdicts(site) == (200, True)

        role("GRANT INSERT ON history TO {role}")
        await until(is_well)
        await site.d2ir("localhold")
