"""What `import` makes of the files that staff export."""

import datetime
import gzip

import openpyxl
import pytest

from gateway.importing.cells import BadFile
from gateway.importing.job import Source, import_ids
from storage.database import Database
from storage.ids import lookup as ids
from tests.support.workbooks import write_parts, write_table

PLAIN = "id,barcode,title\ni1,00031,Café\ni2,32101012345678,Tides\n"
LOADED = {"i1": "00031", "i2": "32101012345678"}


@pytest.fixture
def load(tmp_path):
    """Imports text, bytes or a path. Returns the barcodes of i1 to i4, or the refusal."""
    database = Database(f"sqlite:///{tmp_path}/gateway.db")

    def load(content, kind="item", **options):
        path = content
        if isinstance(content, str | bytes):
            path = tmp_path / "export.dat"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        source = Source(path=path, kind=kind, **options)
        try:
            load.report = import_ids(database, "PUL", source, lambda *_: None, lambda: None)
        except BadFile as error:
            assert not database.path.exists()
            return str(error)
        with database.reading() as connection:
            rows = ids.by_ids(connection, "PUL", kind, ["i1", "i2", "i3", "i4"])
        return {id: row.barcode for id, row in rows.items()}

    def records(kind):
        with database.reading() as connection:
            every = connection.exec_driver_sql("SELECT id FROM ids").scalars().all()
            return list(ids.records(connection, "PUL", kind, every).values())

    load.records = records
    yield load
    database.close()


@pytest.fixture
def workbook(tmp_path):
    def workbook(*rows, format=None, more=None):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        if format:
            book.active["B2"].number_format = format
        for row in more or ():
            (book["More"] if "More" in book else book.create_sheet("More")).append(row)
        book.save(tmp_path / "ids.xlsx")
        return tmp_path / "ids.xlsx"

    return workbook


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"],
)
def test_any_usual_encoding(load, encoding):
    assert load(PLAIN.encode(encoding)) == LOADED


@pytest.mark.parametrize(
    "text",
    [
        *(PLAIN.replace(",", separator) for separator in ("\t", ";", "|", "^", ", ")),
        *(PLAIN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n", "\n\n,,\n")),
        "Items; by id, with barcode\n\n" + PLAIN + "\x1a",
        "sep=;\n" + PLAIN.replace(",", ";").rstrip(),
        ' BARCODE ,"Item ID"\n-------,----\n"00031", i1\n BARCODE ,Item ID\n32101012345678\xa0,i2',
        'id,barcode\ni1,="00031"\ni2,\'32101012345678\ni1,00031\n',
        'id,title,barcode\ni1,"Two\nlines, ""quoted""",00031\ni2,12" disc,32101012345678\n',
        'id\ttitle\tbarcode\ni1\t"Sea" stories\t00031\ni2\tx\t32101012345678\n',
    ],
)
def test_any_usual_layout(load, text):
    assert load(text) == LOADED


def test_a_code_page_is_asked_for_only_where_it_matters(load):
    data = "id,barcode\ni1,Ø31\n".encode("cp850")
    assert "row 2" in load(data) and "--encoding" in load(data)
    assert load(data, encoding="cp850") == {"i1": "Ø31"}


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("i2,3.21E+13", "'3.21E+13' was rewritten as a number"),
        ('i2,"3,21012E+13"', "rewritten"),
        ("i2,31002.0", "rewritten"),
        ("i2,32.101.000.011", "rewritten"),
        ('i2,"31002,5"', "rewritten"),
        ("i2,３１００２", "full-width"),
        ("1E+11,31002", "the id '1E+11'"),
        ("i2,#N/A", "error value"),
        ("i2,NULL", "no barcode"),
        (",31002", "no id"),
        ("i2,31\x1b[2J", r"'31\x1b[2J' holds a control character"),
        ("i2," + "9" * 256, "over 255"),
        ("i2,Sea, The,31002", "wrong column"),
        ("i1,31002", "different barcode in row 2"),
        ('i2,"31002\ni3,31003', "not closed"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_loaded(load, row, words):
    refusal = load(f"id,barcode\ni1,31001\n{row}\n")
    assert "row 3" in refusal and words in refusal


def test_many_bad_rows_are_reported_together(load):
    lines = load("id,barcode\n" + "i1,3.21E+13\n" * 25).splitlines()
    assert (lines[0], len(lines), lines[-1]) == ("25 rows are wrong", 22, "  and 5 more")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "header"),
        ("i1,31001\n", "header"),
        ("patron_id,barcode\np1,21001\n", "header"),
        ("id,barcode\n\n", "no ids"),
        ("id,barcode,Barcode\ni1,1,2\n", "columns 2 and 3"),
        pytest.param("x" * 200_000, "no table", id="one long line"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500), "old .xls"),
        ("<html><table>", "HTML"),
        (gzip.compress(PLAIN.encode(), mtime=0), "gunzip"),
        (b"PK\x03\x04 cut short", "damaged"),
        (PLAIN.encode("utf-16")[:-1], "damaged"),
    ],
)
def test_a_file_that_is_no_table_of_ids(load, content, words):
    assert words in load(content)


def test_incomplete_rows_can_be_left_out(load):
    assert load(PLAIN + "i3,,Not barcoded\n(3 rows)\n", skip_incomplete=True) == LOADED
    assert load.report.skipped.count == 2


def test_doubtful_ids_are_loaded_with_a_remark(load):
    assert load(f"id,barcode\ni1,1\nI2,2\n.i3,3\n{'a' * 33},4\ni4,1\n") == {"i1": "1", "i4": "1"}
    assert (load.report.counts.added, load.report.unnameable.count) == (5, 3)
    assert load.report.shared_barcodes.first == ["row 6: the same barcode as row 2"]


@pytest.mark.parametrize(
    ("value", "format", "barcode"),
    [
        ("00031", None, "00031"),
        (31, "00000", "00031"),
        (31001.0, "#,##0.00", "31001"),
        (32101012345678, "0.00E+00", "32101012345678"),
        (999999999999999, "0", "999999999999999"),
    ],
)
def test_a_cell_gives_the_digits_it_stands_for(load, workbook, value, format, barcode):
    assert load(workbook(["ID", "Barcode"], ["i1", value], format=format)) == {"i1": barcode}


@pytest.mark.parametrize(
    ("value", "format", "words"),
    [
        (3210101234567891, None, "15 digits"),
        (3.21e13, None, "rounded to 3.21E+13"),
        (31.5, None, "fraction"),
        (31, '"B"0000', "pattern"),
        (datetime.date(2026, 3, 1), None, "date"),
        (True, None, "truth value"),
        ("#REF!", None, "error"),
        ("=A2", None, "no barcode"),
    ],
)
def test_a_cell_that_may_have_lost_digits_is_refused(load, workbook, value, format, words):
    refusal = load(workbook(["id", "barcode"], ["i1", value], format=format))
    assert "row 2" in refusal and words in refusal


def test_the_table_is_found_on_any_sheet_but_not_chosen_among_several(load, workbook):
    table = [["Report"], [], [None, "Patron ID", "Fine", "Barcode"], [None, "i1", 1.5, 21001]]
    assert "'Sheet' and 'More'" in load(workbook(*table, more=table), "patron")
    assert load(workbook(["Notes"], more=table), "patron") == {"i1": "21001"}


def test_shared_strings_with_runs_and_phonetic_hints(load, tmp_path):
    strings = [
        "<si><t>id</t></si><si><t>barcode</t></si><si><t/></si>",
        "<si><r><rPr><b/></rPr><t>000</t></r><r><t>31_x000D_</t></r><rPh><t>x</t></rPh></si>",
    ]
    rows = [
        '<row><c t="s"><v>0</v></c><c t="s"><v>1</v></c></row>',
        '<row><c t="str"><f>LOWER("I1")</f><v>i1</v></c><c t="s"><v>3</v></c></row>',
        '<row><c t="inlineStr"><is><t>i2</t></is></c><c><v>3.2101012345678E13</v></c></row>',
    ]
    assert load(write_parts(tmp_path / "ids.xlsx", rows, strings)) == LOADED


def test_more_shared_strings_than_are_kept_in_memory(load, tmp_path):
    def table():
        yield "id", "barcode", "bib_id"
        yield from ((f"i{n}", f"0{n}", f"b{n}") for n in range(6000, 0, -1))

    assert load(write_table(tmp_path / "ids.xlsx", table)) == {
        f"i{n}": f"0{n}" for n in range(1, 5)
    }
    assert load.report.counts.added == 6000


SIERRA = """"RECORD #(ITEM)","BARCODE","TITLE","RECORD #(BIBLIO)"
".i110593765","31001";"31002","Tides";"Ebb, and flow",".b1234567x";".b76543210"
"i110593771","31003","Tides",".b1234567x"
"""


@pytest.mark.parametrize(
    ("kind", "text", "stored"),
    [
        (
            "item",
            SIERRA,
            [
                ("i11059376", "31001", "b1234567", "31002", "b7654321"),
                ("i110593771", "31003", "b1234567", "", ""),
            ],
        ),
        (
            "patron",
            '"RECORD #(PATRON)"\t"P BARCODE"\n".p1000001x"\t"21001"',
            [("p1000001", "21001")],
        ),
        ("item", "itemnumber;barcode;biblionumber\n7;31001;5", [("7", "31001", "5")]),
        ("patron", "borrowernumber;cardnumber;userid\n7;21001;pat", [("7", "21001")]),
        ("item", "MMS Id,Barcode,Physical Item Id\n9912,31001,2312", [("2312", "31001", "9912")]),
        ("item", "itemnumber,id,barcode\n7,i7,31001", [("i7", "31001")]),
        ("item", "id,barcode,bib_id\ni1,31,b2\ni1,31,b1\ni1,31,", [("i1", "31", "b2", "", "b1")]),
        ("item", "id,barcode\ni1,3 9077 00441 2985", [("i1", "3 9077 00441 2985")]),
        *(
            ("item", f"id\tbarcode\ni1\t{cell}", [("i1", "31000001", "", "31000002")])
            for between in (";", '";"', " | ", ", ", " ", ";;31000001;")
            for cell in [f'"31000001{between}31000002"']
        ),
    ],
)
def test_files_as_each_ils_exports_them(load, kind, text, stored):
    assert not isinstance(refusal := load(text, kind), str), refusal
    assert load.records(kind) == [ids.IdRecord(*each) for each in stored]


@pytest.mark.parametrize("row", ['i1;"31001";"31002"', "i1;31001|3.21E+13", 'i1;"31001\n31002"'])
def test_two_barcodes_that_cannot_be_told_apart_are_refused(load, row):
    assert "row 2" in load(f"id;barcode\n{row}\n")
