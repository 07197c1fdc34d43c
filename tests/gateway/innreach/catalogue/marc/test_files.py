"""The reader, against what real exports get wrong and against rubbish."""

import gzip
import io
import random
import tarfile
from contextlib import suppress

import pymarc
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.config.model import CatalogueSettings
from gateway.innreach.catalogue.bibs import BibWriter, Unfit
from gateway.innreach.catalogue.layouts import Layout, presets
from gateway.innreach.catalogue.marc import files
from gateway.innreach.catalogue.marc.record import BadExport, Damaged, subfield
from tests.support.marc import KOHA, bib, binary, field, xml

TWO = [bib("1", "11", title="Café"), bib("2", "21", "22")]
FIRST, SECOND = (binary(each) for each in TWO)
TITLES = ["Café", "Tide tables"]
WRITER = BibWriter(CatalogueSettings(**KOHA), [b"952"])
LAYOUTS = [Layout(name) for name in presets()]


def read(data, encoding="auto"):
    return list(files.read(io.BytesIO(data), encoding))


def titles(data, encoding="auto"):
    return [subfield(each.first(b"245"), b"a") for each in read(data, encoding)]


def tar(*members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for number, data in enumerate(members):
            info = tarfile.TarInfo(str(number))
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return file.getvalue()


def raw(*fields, coding=b" "):
    """As Koha writes it: the length is capped, and other numbers grow as they need to."""
    directory, body = b"", b""
    for tag, data in fields:
        directory += b"%b%04d%05d" % (tag, len(data) + 1, len(body))
        body += data + b"\x1e"
    return b"99999nam %b2200000   4500%b\x1e%b\x1d" % (coding, directory, body)


READABLE = {
    "plain": FIRST + SECOND,
    "a wrong length": b"00090" + FIRST[5:] + SECOND,
    "a length of zero": b"00000" + FIRST[5:] + SECOND,
    "newlines and a byte-order mark": b"\xef\xbb\xbf" + FIRST + b"\r\n" + SECOND + b"\n\x1a",
    "UTF-8 that claims to be MARC-8": FIRST[:9] + b" " + FIRST[10:] + SECOND,
    "gzip": gzip.compress(FIRST) + gzip.compress(SECOND),
    "tar": tar(FIRST, xml(TWO[1])),
    "tar and gzip": gzip.compress(tar(gzip.compress(FIRST), SECOND)),
    "XML": b'\n<?xml version="1.0"?>' + xml(*TWO),
    "XML in UTF-16": xml(*TWO).decode().encode("utf-16"),
    "XML without a namespace": xml(*TWO).replace(b"xmlns=", b"id="),
    "XML with a prefix": xml(*TWO).replace(b"<", b"<m:").replace(b"<m:/", b"</m:"),
    "XML with a short leader": xml(*TWO).replace(b" a 4500", b""),
    "OAI-PMH": b"<OAI-PMH><record><header/><metadata>%b</metadata></record></OAI-PMH>" % xml(*TWO),
}


@pytest.mark.parametrize("name", READABLE)
def test_every_record_is_read(name):
    assert titles(READABLE[name]) == TITLES


@pytest.mark.parametrize(
    ("data", "coding", "encoding", "title"),
    [
        (b"Caf\xe2e", b" ", "auto", "Café"),
        (b"Caf\xe2e", b"a", "auto", "Café"),
        (b"\x1b(NmIR\x1b(B", b" ", "auto", "Мир"),
        (b"It&#x2019;s &#x001E;", b" ", "auto", "It’s &#x001E;"),
        (b"Caf\xe9", b" ", "latin-1", "Café"),
    ],
)
def test_text_becomes_utf8_whatever_the_leader_says(data, coding, encoding, title):
    assert titles(raw((b"245", b"10\x1fa" + data), coding=coding), encoding) == [title]


def test_an_oversize_record_keeps_all_its_fields_and_loses_no_later_record():
    copies = [(b"952", b"  \x1fp%06d" % number + b"\x1fx" + b"." * 90) for number in range(1500)]
    big = raw((b"245", b"10\x1faBig"), (b"505", b"  \x1fa" + b"x" * 12_000), *copies)
    first, second = read(big + SECOND)
    assert subfield(first.all(b"952")[1499], b"p") == "001499"
    assert len(second.all(b"952")) == 2


def test_a_directory_in_another_order_than_its_fields_names_the_right_ones():
    data = raw((b"245", b"10\x1faTitle"), (b"590", b"  \x1faSecret"))
    assert titles(data[:24] + data[36:48] + data[24:36] + data[48:]) == ["Title"]


def test_a_damaged_record_costs_only_itself():
    kinds = [type(each) for each in read(FIRST + SECOND.replace(b"\x1e", b"", 2) + SECOND)]
    assert kinds.count(Damaged) == 1 and len(kinds) == 3


BOMB = gzip.compress(b"a" * (1 << 20)) * 4000  # 4 GB
REFUSED = {
    "cut off in the middle": FIRST + SECOND[:-1],
    "archive is cut off": gzip.compress(FIRST + SECOND)[:-4],
    "damaged or cut off": tar(FIRST, SECOND)[:1024],
    "XML is cut off": xml(*TWO)[:-13],
    "not well-formed": xml(*TWO).replace(b"Tide", b"Ti\x0bde"),
    "junk after": pymarc.record_to_xml(TWO[0]) * 2,
    "DTD": b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml(*TWO),
    "not MARCXML": b"<html><body>Sign in</body></html>",
    "neither": b"id,barcode\n1,2\n",
    "empty": b"",
    "zip": b"PK\3\4" + FIRST,
    "nested deeper": b"<a>" * 100_000,
    "archives within archives": tar(tar(tar(tar(tar(FIRST))))),
    "record of more than": gzip.compress(FIRST[:60]) + BOMB,
    "more than 16 MB": gzip.compress(b"<record><leader>") + BOMB,
    "in a row are damaged": FIRST + b"\x1d" * 100_000,
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_file_that_cannot_be_trusted_is_refused_with_its_cause(words):
    with pytest.raises(BadExport, match=words):
        read(REFUSED[words])


def survive(data):
    """Anything may be refused. Whatever is not must come out as a record that pymarc accepts."""
    written = 0
    with suppress(BadExport):
        for record in read(data):
            if isinstance(record, Damaged):
                continue
            for layout in LAYOUTS:
                layout.bib_id(record), layout.copies(record)
            with suppress(Unfit):
                marc, _ = WRITER.write(record)
                again = pymarc.Record(marc)
                assert again.as_marc() == marc
                assert not [each for each in again.fields if each.tag.startswith("9")]
                written += 1
    return written


def mutate(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(data))
        new = chance.choice([b"", b"\x1d", b"\x1e", b"\x1f", b"\x1b$1", b"<", chance.randbytes(1)])
        data[at : at + chance.choice([0, 1, 1, 1, 9])] = new
    return bytes(data)


def test_mutated_files_crash_nothing():
    chance = random.Random(1)
    seeds = [*READABLE.values(), binary(bib("3", "31", field("880", "$6245-01$aМир")))]
    assert sum(survive(mutate(chance.choice(seeds), chance)) for _ in range(1500)) > 500


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 999).map(b"%03d".__mod__), st.binary(max_size=12))))
def test_any_fields_crash_nothing(fields):
    assert survive(raw((b"008", b"260101"), (b"245", b"10\x1faTitle"), *fields)) in (0, 1)
