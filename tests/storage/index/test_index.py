"""The index against plain loops over the same transactions, whether it has caught up or not."""

import random
from collections import defaultdict
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from functools import partial

import pytest
from sqlalchemy import delete, event, insert, update

from gateway.config.model import Config
from gateway.staff.reports.counting import summarize
from storage import queries, rows
from storage.copies.backup import back_up
from storage.copies.copying import copy_store
from storage.database import Database
from storage.index import matching, updating
from storage.index.reading import Selection, Snapshot
from storage.index.summary import Figures
from storage.index.text import Phrase, text_of
from storage.queries import Search
from storage.records import Transaction
from storage.repository import id_at
from storage.schema import transactions

RULES = partial(summarize, Config(ils={}))
START = datetime(2025, 11, 1, tzinfo=UTC).timestamp()
WORDS = ["the", "the", "of", "Tide", "Riptide", "Über", "100%", "a_b", "C++", "O'Neil", "图书馆学"]
WORDS += ["Straße", "Łódź", '"quoted"', "back\\slash", "AND", "x*", "Ελλάς", "thermodynamics"]


def made(day, title="", type="PATRON", patron=None, **details):
    moment = START + day * 86400
    txn = Transaction(
        id=id_at(moment), source="lakes", tracking_id=f"T{day}", type=type, ils="PUL", created_at=0
    )
    txn.created_at, txn.state, txn.patron = moment, f"{type}_HOLD", patron
    txn.records, txn.details = {"instance": {"title": title}}, details
    return txn


def varied(pick, day):
    agency = pick.choice(["river", "hills", "marsh"])
    title = " ".join(pick.choices(WORDS, k=3))
    type = pick.choice(["ITEM", "PATRON"])
    txn = made(day, title, type, itemAgencyCode=agency, patronAgencyCode=agency)
    txn.barcode, txn.closed = f"3100{pick.randrange(10**4)}", pick.random() < 0.5
    if pick.random() < 0.5:
        txn.reached["ITEM_RECEIVED"] = txn.created_at + pick.randrange(10**6)
    return txn


@pytest.fixture
def database(store_url):
    with closing(Database(store_url)) as database:
        database.migrate()
        yield database


def put(database, *txns):
    with database.writing() as connection:
        connection.execute(delete(transactions).where(transactions.c.id.in_(t.id for t in txns)))
        stored = [rows.transaction_row(txn, rows.document_of(txn)) for txn in txns]
        connection.execute(insert(transactions), stored)


def catch_up(database):
    while updating.catch_up(database, RULES, 70):
        pass


def found(database, **wanted):
    """Every page."""
    ids, before = [], None
    while True:
        with database.reading() as connection:
            page = queries.search(connection, Search(limit=25, before=before, **wanted))
        ids += [txn.tracking_id for txn in page.transactions]
        if not (before := page.next):
            return ids


@pytest.fixture
def mixed(database):
    """Newest first. Most are indexed, some have changed since, and some are new."""
    pick = random.Random(1)
    txns = {day: varied(pick, day) for day in range(150)}
    put(database, *txns.values())
    catch_up(database)
    changed = {day: varied(pick, day) for day in pick.sample(range(170), 30)}
    put(database, *changed.values())
    return sorted((txns | changed).values(), key=lambda txn: -txn.id)


def test_any_part_of_a_title_tracking_id_or_barcode_is_found(database, mixed, monkeypatch):
    monkeypatch.setattr(matching, "_WINDOW", 10)  # or nothing would be left for the text index
    pick = random.Random(2)
    for round in range(60):
        if round == 40:
            catch_up(database)
        txn = pick.choice(mixed)
        field = pick.choice([txn.title, txn.title, txn.title, txn.barcode, txn.tracking_id])
        start = pick.randrange(1, len(field))
        q = field[start : start + pick.randint(1, 12)].strip().upper() or "%"
        partner = pick.choice(["", "", "river"])
        among = [txn for txn in mixed if partner in ("", txn.partner)]
        ids = found(database, q=q, partner=partner)
        assert ids == [txn.tracking_id for txn in among if Phrase(q).matches(text_of(txn))], q
        fields = {t.tracking_id: f"{t.title}|{t.barcode}|{t.tracking_id}".casefold() for t in among}
        assert {id for id, text in fields.items() if q.casefold() in text} <= set(ids), q


def test_filters_combine(database, mixed):
    since, until = START + 20 * 86400, START + 160 * 86400
    expected = [
        txn.tracking_id
        for txn in mixed
        if (txn.partner, txn.type) == ("hills", "ITEM") and since <= txn.created_at < until
    ]
    assert found(database, partner="hills", type="ITEM", since=since, until=until) == expected != []
    assert found(database, since=START, until=START + 86400) == ["T0"]
    with database.reading() as connection:
        assert matching.partners(connection) == ["hills", "marsh", "river"]


def test_people_and_call_numbers_are_found_as_staff_type_them(database, monkeypatch):
    monkeypatch.setattr(matching, "_WINDOW", 1)
    put(
        database,
        made(1, "Volume 2", patronName="Müller, Zoë", author="Lem, Stanisław", patron="ab 77001"),
        made(2, "Volume 12", callNumber="QA76.73 .P98", patronName="Wu, Li", patron="T3"),
        made(3, "Volume 3" + " long" * 100_000, callNumber="PR 4662"),
        made(4),
    )
    for _ in ("before", "after"):
        for q in ("zoe muller", "MÜLLER, Z", "stanislaw lem", "AB77001", "volume 2", "lem volume"):
            assert found(database, q=q) == ["T1"], q
        for q in ("QA 76.73", "qa76.73.p98", "wu", "li wu"):
            assert found(database, q=q) == ["T2"], q
        assert found(database, q="PR4662") == ["T3"]
        assert found(database, q="muller wu") == found(database, q="%") == []
        catch_up(database)
    assert found(database, q="T3") == ["T3", "T2"]


def test_sums_and_rows_hold_for_any_period(database, mixed):
    pick = random.Random(3)
    for round in range(24):
        if round == 12:
            catch_up(database)
        first = date(2025, 11, 1) + timedelta(pick.choice([0, 30, pick.randrange(100)]))
        last = first + timedelta(pick.choice([0, 29, 60, pick.randrange(120)]))
        partner = pick.choice(["", "river"])
        months, partners = defaultdict(Figures), defaultdict(Figures)
        for day, kind, whose, figures in (RULES(txn).count for txn in mixed):
            if str(first) <= day <= str(last) and partner in ("", whose):
                months[day[:7], kind] = months[day[:7], kind].plus(figures)
                partners[whose, kind] = partners[whose, kind].plus(figures)
        until = int(START) + pick.randrange(170) * 86400
        wanted = Selection(report="requested-too-long", until=until, partner=partner)
        waiting = [t for t in mixed if t.type == "PATRON" and not t.closed]
        ids = [t.id for t in waiting[::-1] if t.created_at <= until and partner in ("", t.partner)]
        with database.reading() as connection:
            index = Snapshot(connection, RULES)
            sums = index.sums(first, last, partner)
            assert (sums.by_month, sums.by_partner) == (months, partners)
            assert (index.count(wanted), [r.id for r in index.rows(wanted, 9)]) == (
                len(ids),
                ids[:9],
            )


def test_a_forgotten_transaction_is_counted_but_not_found(database):
    put(database, txn := made(1, "Moss", patronName="Quixote"))
    catch_up(database)
    with database.writing() as connection:
        connection.execute(delete(transactions))
        updating.forget(connection, [txn.id])
    with database.reading() as connection:
        index = Snapshot(connection, RULES)
        assert index.count(Selection(report="requested-too-long", until=2**40)) == 0
        assert index.sums(date(2025, 1, 1), date(2026, 1, 1)).by_month == {
            ("2025-11", "borrowed"): Figures(requests=1)
        }
        assert updating.is_empty(connection)


@pytest.mark.one_store
def test_a_sweep_leaves_no_piece_of_an_erased_name_in_the_file(database, mixed, monkeypatch):
    monkeypatch.setattr(updating, "_MERGE_PAGES", 1)

    def in_file():
        with database.reading() as connection:
            connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
        return b"zyqw" in database.path.read_bytes()

    put(database, txn := made(200, patronName="Jzyqw"))
    catch_up(database)
    txn.details, txn.erased = {}, True
    put(database, txn)
    with database.writing() as connection:
        updating.forget_texts(connection, [txn.id])
    assert found(database, q="jzyqw") == []
    catch_up(database)
    assert in_file()
    starting = True
    while updating.sweep(database, starting):
        starting = False
    assert not in_file()
    with database.reading() as connection:
        assert not updating.has_leftovers(connection)


@pytest.mark.one_store
@pytest.mark.parametrize("how", ["backup", "copy"])
def test_a_backup_and_a_copy_carry_the_text_index(database, how, tmp_path, request, monkeypatch):
    monkeypatch.setattr(matching, "_WINDOW", 1)
    put(database, made(1, "Riptide"), made(2, "Moss"))
    catch_up(database)
    if how == "backup":
        back_up(database, tmp_path / "backup.db")
        target = Database(f"sqlite:///{tmp_path}/backup.db")
    else:
        copy_store(database, target := Database(request.getfixturevalue("postgres_url")))
    with closing(target):
        assert found(target, q="ptid") == ["T1"]


def test_a_change_made_during_indexing_stays_marked(postgres_url):
    def change_it(txn):
        renamed = made(1, "Lichen")
        with database.writing() as other:
            other.execute(
                update(transactions), rows.transaction_row(renamed, rows.document_of(renamed))
            )
        return RULES(txn)

    with closing(Database(postgres_url)) as database:
        database.migrate()
        put(database, made(1, "Moss"))
        updating.catch_up(database, change_it, 10)
        assert (found(database, q="lichen"), found(database, q="moss")) == (["T1"], [])


@pytest.mark.one_store
def test_no_read_goes_through_a_whole_table(database, mixed):
    statements = []
    event.listen(database.engine, "before_cursor_execute", lambda *a: statements.append(a[2:4]))
    found(database, q="nowhere", type="ITEM")
    found(database, partner="river", states=("ITEM_HOLD",))
    with database.reading() as connection:
        index = Snapshot(connection, RULES)
        index.rows(Selection(report="overdue", until=2**40, partner="river"))
        index.sums(date(2025, 1, 5), date(2026, 1, 5))
        plans = [
            step.detail
            for sql, values in list(statements)
            for step in connection.exec_driver_sql(f"EXPLAIN QUERY PLAN {sql}", values)
        ]
    scans = {plan for plan in plans if plan.startswith("SCAN") and "anon" not in plan}
    assert any("search_index VIRTUAL TABLE" in plan for plan in scans)
    assert [p for p in scans if "search_index" not in p and "transactions_unindexed" not in p] == []
