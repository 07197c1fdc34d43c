"""What runs for every request must not read a whole table. SQLite's own plan is the judge."""

import re
import sqlite3
from contextlib import closing

from sqlalchemy import event

from storage import queries
from storage.database import Database
from storage.ids import lookup as ids
from storage.records import IdKey, Key
from storage.repository import ReadSet
from storage.store import Store


async def test_lookups_go_by_the_value_that_they_look_for(tmp_path):
    database = Database(f"sqlite:///{tmp_path}/gateway.db")
    database.migrate()
    statements = []

    @event.listens_for(database.engine, "checkout")
    def trace(connection, *_):
        connection.set_trace_callback(statements.append)

    store = Store(database)
    read_set = ReadSet((Key("lakes", "t1"),), ("31001",), (IdKey("PUL", "item", "i1"),))
    await store.write(lambda repository: repository.with_due_jobs("ils:PUL", 10), read_set)
    await store.read(ids.by_barcode, "PUL", "patron", "21001")
    await store.read(queries.live, ["31001"])
    await store.read(queries.recent, "31001")
    await store.close()
    with closing(sqlite3.connect(database.path)) as db:
        selects = [statement for statement in statements if statement.startswith("SELECT")]
        steps = [step[3] for each in selects for step in db.execute(f"EXPLAIN QUERY PLAN {each}")]
    plans = [step for step in steps if re.match("(SCAN|SEARCH) (transactions|ids|labels)", step)]
    selective = r"SEARCH .*\b(tracking_id|barcode|placeholder|id|label|rowid|lane)=\?"
    assert len(plans) >= 10
    assert [plan for plan in plans if not re.match(selective, plan)] == []
