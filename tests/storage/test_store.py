"""The store's writer: shared commits, failures, and two writers on one database."""

import asyncio
import threading
from contextlib import asynccontextmanager

import pytest
from sqlalchemy import event

from storage import queries, writer
from storage.database import Database
from storage.errors import StoreError
from storage.records import Job, Key
from storage.repository import ReadSet
from storage.store import Store
from tests.support import postgres

KEY = Key("lakes", "t1")


@pytest.fixture
async def opener():
    stores = []

    def open_store(url):
        database = Database(url)
        database.migrate()
        stores.append(Store(database))
        return stores[-1]

    yield open_store
    for store in stores:
        await store.close()


@pytest.fixture
async def store(opener, store_url):
    return opener(store_url)


def create(name, then=lambda txn: None):
    return lambda repository: then(repository.create("lakes", name, "PATRON", "PUL"))


def count(repository):
    txn = repository.get(KEY) or repository.create(*KEY, "LOCAL", "PUL")
    txn.details["count"] = txn.details.get("count", 0) + 1
    return txn.details["count"]


async def stored(store):
    page = await store.read(queries.search, queries.Search())
    return sorted(txn.tracking_id for txn in page.transactions)


@asynccontextmanager
async def busy(store, work=lambda repository: None):
    """Keep the writer inside one commit, so that whatever is queued meanwhile shares the next."""
    entered, leave = threading.Event(), threading.Event()

    def stay(repository):
        work(repository)
        entered.set()
        leave.wait(60)

    blocker = asyncio.create_task(store.write(stay))
    await asyncio.to_thread(entered.wait, 60)
    try:
        yield
        await asyncio.sleep(0)  # tasks that were just made queue their writes
    finally:
        leave.set()
        await blocker


async def together(store, *works):
    async with busy(store):
        results = asyncio.gather(*map(store.write, works), return_exceptions=True)
    return await results


async def test_queued_writes_share_a_commit_and_see_each_other(store):
    commits = []
    event.listen(store.database.engine, "commit", commits.append)
    assert await together(store, *[count] * 50) == list(range(1, 51))
    assert len(commits) in (1, 2)  # the one that kept the writer busy may have needed none


@pytest.mark.parametrize(
    ("spoil", "error"),
    [
        (lambda txn: 1 / 0, ZeroDivisionError),
        (lambda txn: txn.details.update(title=object()), TypeError),
        (
            lambda txn: setattr(txn.borrowing, "placeholder", "ILL1"),
            StoreError,
        ),  # the database's own refusal
    ],
)
async def test_one_failing_write_does_not_fail_its_neighbours(store, spoil, error):
    first = create("a", lambda txn: setattr(txn.borrowing, "placeholder", "ILL1"))
    before, failed, after = await together(store, first, create("b", spoil), create("c"))
    assert (before, type(failed), after) == (None, error, None)
    assert (await stored(store), store.failure) == (["a", "c"], None)


async def test_a_record_that_could_not_be_read_back_is_not_stored(store):
    with pytest.raises(ValueError, match=r"\$\.patron"):
        await store.write(create("t1", lambda txn: setattr(txn, "patron", 21001)))
    assert await store.read(queries.get, KEY) is None


async def test_two_writers_lose_no_update(store, opener, store_url):
    other = opener(store_url)

    async def caller(store):
        return [await store.write(count, ReadSet(keys=(KEY,))) for _ in range(20)]

    counts = await asyncio.gather(*map(caller, [store, other] * 3))
    assert sorted(number for each in counts for number in each) == list(range(1, 121))


@pytest.mark.one_store
async def test_a_full_queue_refuses_at_once_and_loses_nothing(store, monkeypatch):
    monkeypatch.setattr(writer, "MAX_QUEUED", 2)
    async with busy(store):
        queued = asyncio.gather(store.write(create("a")), store.write(create("b")))
        await asyncio.sleep(0)
        with pytest.raises(StoreError, match="overloaded"):
            await store.write(create("c"))
    await queued
    assert await stored(store) == ["a", "b"]


@pytest.mark.one_store
async def test_a_failed_commit_leaves_nothing_for_the_next_one_to_store(store):
    # A deferred constraint fails COMMIT and, in SQLite, leaves the transaction open.
    with store.database.writing() as connection:
        for statement in (
            "CREATE TABLE parent (id PRIMARY KEY)",
            "CREATE TABLE child (id REFERENCES parent DEFERRABLE INITIALLY DEFERRED)",
            "CREATE TRIGGER orphan AFTER INSERT ON transactions WHEN new.tracking_id = 'a'"
            " BEGIN INSERT INTO child VALUES (1); END",
        ):
            connection.exec_driver_sql(statement)
    engine = store.database.engine
    event.listen(engine, "checkout", lambda raw, *_: raw.execute("PRAGMA foreign_keys=ON"))
    with pytest.raises(StoreError, match="FOREIGN KEY"):
        await store.write(create("a"))
    await store.write(create("b"))
    assert (await stored(store), store.failure) == (["b"], None)


async def test_a_due_job_that_another_daemon_is_claiming_is_skipped(opener, postgres_url):
    one, two = opener(postgres_url), opener(postgres_url)
    for name in "ab":
        await one.write(create(name, lambda txn: txn.jobs.append(Job("hold", "ils:PUL"))))
    async with busy(one, lambda repository: repository.with_due_jobs("ils:PUL", 1)):
        assert len(await two.write(lambda repository: repository.with_due_jobs("ils:PUL", 2))) == 1


async def test_connections_that_were_cut_are_replaced_unnoticed(opener, postgres_url):
    store = opener(postgres_url)
    await store.write(create("a"))
    await stored(store)
    assert postgres.cut_connections(postgres_url)
    assert await stored(store) == ["a"]
    await store.write(create("b"))
    assert postgres.cut_connections(postgres_url)
    await store.write(create("c"))
    assert await stored(store) == ["a", "b", "c"]


async def test_a_waiter_is_woken_by_the_commit_that_it_wants_and_by_no_other(store):
    waiter = asyncio.create_task(store.wait_for(lambda txn: txn.tracking_id == "b", 3600))
    await store.write(create("a"))
    await store.write(create("c"))
    assert not waiter.done()
    await store.write(create("b"))
    await asyncio.wait_for(waiter, 60)


async def test_a_waiter_gives_up_quietly_and_is_forgotten(store):
    asked = []
    await store.wait_for(asked.append, 0)
    await store.write(create("a"))
    assert asked == []
