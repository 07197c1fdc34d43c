"""Bulk loads: all or nothing, repeatable, and one at a time."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from storage.database import Database
from storage.errors import StoreError
from storage.ids import importing
from storage.ids import lookup as ids
from storage.ids.importing import Counts, importer
from storage.ids.staging import staging
from tests.support import postgres
from tests.support.process import environment
from tests.support.stores import contents

KILLED_AT = """
import os, signal, sys
from storage.ids import importing
from storage.database import Database
from storage.ids.staging import staging

def progress(stage, done):
    if stage == sys.argv[2]:
        os.kill(os.getpid(), signal.SIGKILL)

importing.CHUNK = 2
with staging() as staged, importing.importer(Database(sys.argv[1])) as turn:
    total = staged.fill((n, f"i{n}", f"new{n}", "") for n in range(5))
    turn.load("PUL", "item", staged, total, progress)
"""


@pytest.fixture
def database(store_url, monkeypatch):
    monkeypatch.setattr(importing, "CHUNK", 2)
    with closing(Database(store_url)) as database:
        database.migrate()
        yield database


def five(prefix, bib_id=""):
    return [(f"i{n}", f"{prefix}{n}", bib_id) for n in range(5)]


def load(database, entries, progress=lambda *_: None, ils="PUL", kind="item", **options):
    with staging() as staged, importer(database, **options) as turn:
        total = staged.fill((n, *entry) for n, entry in enumerate(entries))
        return turn.load(ils, kind, staged, total, progress)


def visible(database, ils="PUL", kind="item"):
    with database.reading() as connection:
        return sorted(ids.by_ids(connection, ils, kind, [f"i{n}" for n in range(9)]).values())


def test_it_adds_and_updates_and_a_repeat_changes_nothing(database, store_url):
    assert load(database, five("old", "b")) == Counts(added=5)
    update = [("i0", "old0", None), ("i1", "new1", None), ("i5", "new5", None)] * 2
    assert load(database, update) == Counts(added=1, updated=1, unchanged=1)
    kept = five("old", "b")
    assert visible(database) == [kept[0], ("i1", "new1", "b"), *kept[2:], ("i5", "new5", "")]
    before = contents(store_url)
    assert len(before["ids"]) == 6
    assert load(database, update) == Counts(unchanged=3)
    assert contents(store_url) == before


def test_others_write_between_its_chunks_and_see_none_of_it_until_the_end(database):
    load(database, five("old"))
    load(database, five("other"), ils="CUL")
    load(database, five("card"), kind="patron")
    seen = []

    def look(stage, _done):
        ids.issue(database, "PUL", f"card {len(seen)}")
        seen.append((stage, visible(database)))
        assert visible(database, ils="CUL") == five("other")

    load(database, five("new"), look)
    assert seen[3:] == [("Storing", five("old"))] * 3 + [("Tidying", five("new"))] * 3
    assert visible(database, kind="patron") == five("card")


@pytest.mark.parametrize(("stage", "outcome"), [("Storing", "old"), ("Tidying", "new")])
def test_a_killed_import_is_all_or_nothing_and_the_next_tidies(database, store_url, stage, outcome):
    load(database, five("old"))
    killed = subprocess.run([sys.executable, "-c", KILLED_AT, store_url, stage], env=environment())
    assert killed.returncode == -9
    assert visible(database) == five(outcome) and len(contents(store_url)["ids"]) > 5

    load(database, five(outcome)[:1])
    left = contents(store_url)
    assert (visible(database), len(left["ids"]), left["imports"]) == (five(outcome), 5, set())


def test_a_second_import_waits_for_the_first(database):
    waiting, second = threading.Event(), []

    def start_another(stage, _done):
        if stage == "Storing" and not second:
            second.append(pool.submit(load, database, five("second")[:1], on_wait=waiting.set))
            assert waiting.wait(30)

    with ThreadPoolExecutor() as pool:
        assert load(database, five("first"), start_another) == Counts(added=5)
    assert second[0].result() == Counts(updated=1)
    assert visible(database) == five("second")[:1] + five("first")[1:]


def test_an_import_that_loses_its_connection_and_so_its_lock_stops(postgres_url):
    def cut(stage, _done):
        if stage == "Storing":
            postgres.cut_connections(postgres_url)

    with closing(Database(postgres_url)) as database:
        database.migrate()
        with pytest.raises(StoreError):
            load(database, five("lost"), cut)
    with closing(Database(postgres_url)) as database:
        assert visible(database) == []
        assert load(database, five("new")) == Counts(added=5)
