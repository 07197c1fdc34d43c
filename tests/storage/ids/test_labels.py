"""An item or a patron is an id. A barcode is its present label, and imports change labels."""

from contextlib import closing

import pytest

from storage.database import Database
from storage.ids import lookup as ids
from storage.ids.changes import Counts
from storage.ids.importing import importer


@pytest.fixture
def database(store_url):
    with closing(Database(store_url)) as database:
        database.migrate()
        yield database


def load_ids(database, ils, kind, entries):
    with importer(database) as turn:
        return turn.load_entries(ils, kind, entries, lambda *_: None)


def load(database, kind, **barcodes):
    return load_ids(database, "PUL", kind, [(id, code, None) for id, code in barcodes.items()])


def ask(database, query, kind, value):
    with database.reading() as connection:
        return query(connection, "PUL", kind, value)


def test_a_barcode_is_found_without_blanks_or_case_and_given_as_imported(database):
    load(database, "item", i1="3 9077 X", i2="ab", i3="AB")
    assert ask(database, ids.by_barcode, "item", "39077x") == ("i1", "3 9077 X", "")
    assert ask(database, ids.present_label, "item", "39077x") == "3 9077 X"
    assert [ask(database, ids.by_barcode, "item", code).id for code in ("ab", "AB")] == ["i2", "i3"]
    assert ask(database, ids.by_barcode, "patron", "39077x") is None


def test_a_former_label_leads_to_today_s_unless_another_record_has_it(database):
    for barcode in ("first", "second", "third"):
        load(database, "item", i1=barcode)
    asked = ("FIRST", "second", "third", "never")
    found = [ask(database, ids.present_label, "item", barcode) for barcode in asked]
    assert found == ["third", "third", "third", "never"]
    assert ask(database, ids.by_barcode, "item", "first") is None

    load(database, "item", i2="first")
    assert ask(database, ids.present_label, "item", "first") == "first"
    load(database, "item", i2="fourth")
    assert ask(database, ids.present_label, "item", "first") == "fourth"
    load(database, "item", i1="first")
    assert ask(database, ids.by_barcode, "item", "first").id == "i1"


def test_the_stamp_moves_only_when_a_known_id_changes_its_barcode(database):
    def stamp():
        with database.reading() as connection:
            return ids.labels_changed_at(connection)

    load(database, "item", i1="a")
    load_ids(database, "PUL", "item", [("i1", "a", "b1"), ("i2", "b", "")])
    assert stamp() == 0
    load(database, "item", i1="c")
    first = stamp()
    load(database, "item", i1="d")
    assert 0 < first < stamp()


def test_an_issued_id_stays_with_its_reader_when_cards_change_hands(database):
    ann, bob = ids.issue(database, "PUL", "a 1"), ids.issue(database, "PUL", "B1")
    load(database, "patron", P1="A1", P2="B1")
    assert load(database, "patron", P1="B1", P2="A1") == Counts(updated=2)
    load(database, "patron", P1="C1")
    cards = ask(database, ids.by_ids, "issued", [ann, bob])
    assert (cards[ann].barcode, cards[bob].barcode) == ("C1", "A1")
    assert [ids.issue(database, "PUL", card) for card in ("c1", "A1")] == [ann, bob]
    assert ids.issue(database, "PUL", "B1") not in (ann, bob)


def test_an_older_spelling_of_a_sierra_id_follows_its_item_and_a_stranger_does_not(database):
    same = dict.fromkeys((".i110593765", "i110593765", "i11059376", "i7"), "old")
    load(database, "item", **same)
    load(database, "item", i11059376="new")
    found = ask(database, ids.by_ids, "item", same)
    assert [found[id].barcode for id in same] == ["new", "new", "new", "old"]


def test_a_record_may_have_several_labels_and_bibs(database):
    entries = [("i1", "a\nb", "b2"), ("i1", "a\nb", "b1"), ("i1", "a\nb", "b2")]
    assert load_ids(database, "PUL", "item", entries) == Counts(added=1)
    assert load_ids(database, "PUL", "item", entries) == Counts(unchanged=1)
    assert ask(database, ids.by_barcode, "item", "B") == ("i1", "a", "b2")
    load(database, "item", i1="b")
    record = ask(database, ids.records, "item", ["i1"])["i1"]
    assert [record.is_on(bib) for bib in ("b1", "b2", "b3")] == [True, True, False]
    assert ask(database, ids.by_barcode, "item", "a") is None
