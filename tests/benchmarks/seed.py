"""Large stores, made by copying in SQL one transaction that the real rules produced."""

import asyncio
import sqlite3

from gateway.circulation.transitions import fire
from gateway.circulation.vocabulary import Event, StepKind
from gateway.config.model import CentralSettings, Config
from gateway.ils.interface import Answer
from gateway.ils.sierra.settings import SierraSettings
from gateway.innreach import calls
from gateway.jobs import outcomes
from gateway.services import Services
from storage.database import Database
from storage.records import Arguments, Key
from storage.repository import ReadSet
from storage.store import Store
from tests.benchmarks.load import LOCALHOLD, SLOT

_SCATTERED = "printf('%010d', (n * 2654435761) % 4294967296) || 'seed'"


def barcode(number):
    return f"{number * 2654435761 % 2**32:010}seed"


async def seed(url, *, waiting=0, held=0, closed=0):
    """Local holds: with their job still to run, placed, and lent. They are numbered from 1."""
    number = 1
    for stage, count in (("closed", closed), ("held", held), ("waiting", waiting)):
        if count:
            await _make_one(url, stage)
            await asyncio.to_thread(_multiply, url.removeprefix("sqlite:///"), number, count)
            number += count
    return url


async def _make_one(url, stage):
    ils = SierraSettings(name="PUL", kind="sierra", url="http://127.0.0.1", ids_are_barcodes=True)
    unused = dict.fromkeys(("key", "secret", "client_key", "client_secret", "url"), "")
    central = CentralSettings(name="lakes", local_code="elmwd", agencies=(), ils="PUL", **unused)
    database, key = Database(url), Key("lakes", SLOT)
    database.migrate()
    services = Services(Config(ils={"PUL": ils}, central={"lakes": central}), Store(database))

    def advance(work):
        update = work.get(key)
        outcomes.record(update, update.txn.jobs[0], Answer(message="Request placed."))
        if stage == "closed":
            job = update.queue(StepKind.CHECKOUT, Arguments(item=SLOT, patron=update.txn.patron))
            outcomes.record(update, job, Answer())
            fire(update, Event.LOCAL_CHECKOUT)
            outcomes.record(update, update.txn.jobs[0], Answer())

    await calls.receive(services, "localhold", key, LOCALHOLD, "PUT /innreach/v2/circ/localhold")
    if stage != "waiting":
        await services.update(advance, ReadSet(keys=(key,)))
    await services.close()


def _multiply(path, first, count):
    db = sqlite3.connect(path, isolation_level=None)
    db.executescript("PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF; PRAGMA cache_size=-1000000")
    (model,) = db.execute("SELECT id FROM transactions WHERE tracking_id = ?", [SLOT]).fetchone()
    new_id = f"({model} - 3600000000 * 1024 + n * 1024)"  # an hour earlier, in order
    numbers = f"""WITH RECURSIVE numbers(n) AS
        (SELECT {first} UNION ALL SELECT n + 1 FROM numbers WHERE n < {first + count - 1})"""
    for table, id in (("transactions", "id"), ("history", "transaction_id")):
        columns = [
            new_id
            if name == id
            else "NULL"  # or the daemon would index every copy before it started
            if name == "unindexed"
            else f"replace(replace({name}, '{SLOT}', {_SCATTERED}), '{model}', {new_id})"
            if name in ("tracking_id", "barcode", "document", "detail")
            else name
            for _, name, *_ in db.execute(f"PRAGMA table_info({table})")
        ]
        db.execute(f"CREATE TEMP TABLE model AS SELECT * FROM {table} WHERE {id} = {model}")
        db.execute(f"DELETE FROM {table} WHERE {id} = {model}")
        copies = f"SELECT {', '.join(columns)} FROM numbers CROSS JOIN model"
        db.execute(f"{numbers} INSERT INTO {table} {copies}")
        db.execute("DROP TABLE model")
    db.execute("PRAGMA journal_mode=WAL")
    db.close()
