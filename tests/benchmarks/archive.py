"""A year of varied transactions, on either database, for searching and counting.

Three days' worth go through the real indexer. The rest of the year repeats them in SQL, so every
word keeps its share of the titles. A few rare ones are added once, whatever the store's size.
"""

import itertools
import random
import time
from contextlib import closing
from datetime import date, timedelta
from functools import partial

from sqlalchemy import insert, text

from gateway.circulation.dates import DAY
from gateway.config.model import Config
from gateway.staff.reports.counting import summarize
from storage import rows
from storage.database import Database
from storage.index import updating
from storage.index.schema import FIGURES, PIECES_AS_VECTOR
from storage.records import Loan, Transaction
from storage.repository import id_at
from storage.schema import transactions

_DAYS, _REPEATED, _ONCE = 3, 9000, 1000
TO_SCAN = [f"shelf{number}" for number in range(300)]
_SYLLABLES = [a + b for a in "bcdfghklmnprstvw" for b in ("a", "e", "i", "o", "u", "an", "er")]
_words = random.Random(1)
# By Zipf's law, the nth word is used 1/n times as often as the first.
WORDS = list(
    dict.fromkeys(
        "".join(_words.choices(_SYLLABLES, k=_words.randint(3, 4))) for _ in range(30_000)
    )
)
_WEIGHTS = list(itertools.accumulate(1 / rank for rank in range(1, len(WORDS) + 1)))
# Made of the same syllables as the rest, so that no letter or two gives them away.
RARE = {"title": "manerotalise", "author": "Berdanikosu", "patronName": "Halomerasiti"}
# How much SQLite's text index gathers before it writes. More spares it several rounds of merging.
_GATHER = "INSERT INTO search_index (search_index, rank) VALUES ('hashsize', :size)"
_JOURNEY = ("ITEM_SHIPPED", "ITEM_RECEIVED", "ITEM_IN_TRANSIT", "FINAL_CHECKIN")


def fill(url, size):
    """`size` is 10,000, or 1,000 more than any other multiple of 9,000."""
    pick, now = random.Random(2), time.time()
    with closing(Database(url)) as database:
        database.migrate()
        moments = (now - pick.uniform(0, _DAYS) * DAY for _ in range(_REPEATED))
        _add(database, [_finished(pick, moment) for moment in moments])
        if copies := (size - _ONCE) // _REPEATED - 1:
            _repeat(database, copies)
        _add(database, list(_once(pick, now)))
        if not database.path:  # as autovacuum would have, over a year
            with database.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as c:
                c.execute(
                    text("VACUUM ANALYZE transactions, search_texts, report_rows, period_sums")
                )
    return url


def _transaction(pick, moment, type, steps):
    def some(count):
        return pick.choices(WORDS, cum_weights=_WEIGHTS, k=count)

    partner, title = f"lib{pick.randrange(100):02}", "The {} of {} and {}".format(*some(3))
    states = (f"{type}_HOLD", *_JOURNEY[:steps])
    txn = Transaction(
        id=id_at(moment),
        source="lakes",
        tracking_id=str(pick.randrange(10**12)),
        type=type,
        ils="PUL",
        state=states[-1],
        closed=steps == len(_JOURNEY),
        created_at=moment,
        state_at=moment,
        updated_at=moment,
        reached={state: moment + 2 * step * DAY for step, state in enumerate(states)},
        records={"instance": {"title": title}},
        barcode=f"3154400{pick.randrange(10**7):07}",
        patron=f"2154400{pick.randrange(10**5):07}",
    )
    txn.details = {
        "author": "{}, {}".format(*some(2)).title(),
        "patronName": "{}, {}".format(*pick.choices(WORDS, k=2)).title(),
        "callNumber": f"PR{pick.randrange(9999)} .A{pick.randrange(99)}",
        **dict.fromkeys(("patronAgencyCode", "itemAgencyCode"), partner),
        "patronId": "reader",
        "itemId": txn.barcode,
    }
    return txn


def _finished(pick, moment):
    filled = pick.random() < 0.9
    txn = _transaction(pick, moment, pick.choice(("ITEM", "PATRON")), 4 if filled else 0)
    if not filled:
        txn.state, txn.closed = "CANCEL_REQUEST", True
        txn.cancelled_by_gateway = pick.random() < 0.2
    return txn


def _once(pick, now):
    for barcode in TO_SCAN:
        txn = _transaction(pick, now - pick.uniform(0, 9) * DAY, "LOCAL", 0)
        txn.barcode = barcode
        yield txn
    for _ in range(5):
        txn = _finished(pick, now - pick.uniform(100, 300) * DAY)
        txn.records["instance"]["title"] = f"The {RARE['title']} of {WORDS[0]}"
        txn.details |= RARE
        yield txn
    for number in range(_ONCE - len(TO_SCAN) - 5):  # those that are in the reports
        moment, steps = now - pick.uniform(30, 60) * DAY, number % 4
        txn = _transaction(pick, moment, pick.choice(("ITEM", "PATRON")), steps)
        if steps:
            txn.book.journey = "shipped" if (txn.type, steps) == ("PATRON", 1) else "out"
            txn.book.loan = Loan(moment + 21 * DAY) if steps == 2 else None
        yield txn


def _add(database, txns):
    with database.writing() as connection:
        made = [rows.transaction_row(txn, rows.document_of(txn)) for txn in txns]
        connection.execute(insert(transactions), made)
    while updating.catch_up(database, partial(summarize, Config(ils={})), 2000):
        pass


def _repeat(database, copies):
    """Each copy is three days before the last. Its documents keep the first one's dates."""
    step = id_at(_DAYS * DAY)
    with database.reading() as connection:

        def run(sql, **values):
            return connection.execute(text(sql), values)

        if database.path:
            for pragma in ("journal_mode=OFF", "synchronous=OFF", "cache_size=-1000000"):
                run(f"PRAGMA {pragma}")
            database.begin(connection)
            run(_GATHER, size=1 << 27)
        else:  # building it afterwards is several times quicker
            run("DROP INDEX search_index")
            run("SET LOCAL maintenance_work_mem = '1GB'")
        days = list(run("SELECT DISTINCT day FROM counted").scalars())
        for table in ("transactions", "search_texts", "report_rows", "counted"):
            columns = list(run(f"SELECT * FROM {table} LIMIT 0").keys())
            run(f"CREATE TEMP TABLE model AS SELECT * FROM {table} ORDER BY id")
            run(f"DELETE FROM {table}")
            for copy in range(copies, -1, -1):  # the oldest first, as in life
                id, back = f"id - {copy * step}", timedelta(copy * _DAYS)
                earlier = (f"WHEN '{day}' THEN '{date.fromisoformat(day) - back}'" for day in days)
                changed = {
                    "id": id,
                    "tracking_id": f"'{copy}-' || tracking_id",
                    "document": f"replace(document, CAST(id AS text), CAST({id} AS text))",
                    "day": f"CASE day {' '.join(earlier)} END",
                }
                values = ", ".join(changed.get(name, name) for name in columns)
                run(f"INSERT INTO {table} SELECT {values} FROM model")
            run("DROP TABLE model")
        run("DELETE FROM period_sums")
        sums = ", ".join(f"sum({name})" for name in FIGURES)
        for span, period in (("day", "day"), ("month", "substr(day, 1, 7)")):
            keys = f"{period}, kind, partner"
            grouped = f"SELECT '{span}', {keys}, {sums} FROM counted GROUP BY {keys}"
            run(f"INSERT INTO period_sums {grouped}")
        if not database.path:
            run(
                f"CREATE INDEX search_index ON search_texts USING gin ({PIECES_AS_VECTOR})"
                " WITH (gin_pending_list_limit = 512)"
            )
        connection.commit()
        if database.path:
            run(_GATHER, size=1 << 20)
            run("PRAGMA journal_mode=WAL")
