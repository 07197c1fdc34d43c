"""What becomes of each ILS's bibs and items."""

import io

import attrs
import pymarc
import pytest
import tomli_w

from gateway.config.load import load
from gateway.config.mistakes import ConfigError
from gateway.config.model import CatalogueSettings
from gateway.innreach.catalogue.bibs import BibWriter, Unfit
from gateway.innreach.catalogue.items import ItemMapper, central_id
from gateway.innreach.catalogue.layouts import Layout
from gateway.innreach.catalogue.marc import files
from tests.support.marc import KOHA, bib, field, item, record, xml
from tests.support.site import settings

END_OF_JANUARY = 1801439999  # 2027-01-31 23:59:59 UTC


def parsed(made):
    return next(files.read(io.BytesIO(xml(made))))


def sent(made, **more):
    writer = BibWriter(CatalogueSettings(**KOHA, **more), [b"952"])
    return pymarc.Record(writer.write(parsed(made))[0])


@pytest.fixture
def configured(tmp_path):
    def configure(**more):
        tables = settings("sqlite:///gateway.db", "127.0.0.1:1", "http://127.0.0.1:1")
        tables["central"]["lakes"]["catalogue"] = KOHA | more
        (tmp_path / "gateway.toml").write_text(tomli_w.dumps(tables))
        return load(tmp_path / "gateway.toml")

    return configure


@pytest.fixture
def mapped(configured):
    def first_item(made, **more):
        central = (config := configured(**more)).central["lakes"]
        layout = Layout(central.catalogue.layout, central.catalogue.fields)
        mapper, copy = ItemMapper(config, central, layout), layout.copies(parsed(made))[0]
        codes = mapper.codes(
            copy.location, copy.shelf, copy.item_type, copy.status, copy.flags, copy.marks
        )
        info = mapper.info(
            central_id(copy.item_id or copy.barcode), copy, codes, mapper.due(copy.due)
        )
        bib_id = central_id(layout.bib_id(parsed(made)))
        return {"bib": bib_id, "barcode": copy.barcode, "excluded": codes.excluded, **info}

    return first_item


@pytest.mark.parametrize(
    ("layout", "fields", "ids", "status"),
    [
        ("koha", {"999": "$c7", "952": "$00$91$aELM$p301$oQA 1$q2027-01-31"}, "7 1", "On Loan"),
        (
            "evergreen",
            {"901": "$c7", "852": "$bOAK$bELM$p301$kQA$j1$zLost"},
            "7 301",
            "Not Available",
        ),
        (
            "sierra",
            {"907": "$a.b1234567x", "945": "$y.i110593765$i301$lelm  $s-  $aQA$b1"},
            "b1234567 i11059376",
            "Available",
        ),
        ("symphony", {"949": "$i301$mELM$lLOST$aQA  1"}, "local 301", "Not Available"),
        ("polaris", {"852": "$aELM$p301$rOut$hQA$i1$u1/31/2027"}, "local 301", "On Loan"),
        ("alma", {"ITM": "$823$9301$fELM$b1$iQA 1"}, "local 23", "Available"),
        ("folio", {"952": "$m301$cELM$eQA 1"}, "local 301", "Available"),
    ],
)
def test_each_layout(mapped, layout, fields, ids, status):
    made = record(*(field(tag, text) for tag, text in fields.items()))
    found = mapped(made, layout=layout, locations={"ELM": "elm"})
    assert [found["bib"], found["itemId"]] == ids.split()
    assert (found["barcode"], found["locationKey"], found["callNumber"]) == ("301", "elm", "QA 1")
    assert found["itemCircStatus"] == status
    assert found.get("dueDateTime") == (END_OF_JANUARY if status == "On Loan" else None)


def test_a_site_can_take_values_from_a_linked_field(mapped):
    made = record(
        field("852", "$bOAK$8h1"), field("852", "$bELM$hQA 1$8h2"), field("876", "$0h2$a23$p301")
    )
    fields = {"item": "876", "item_id": "a", "barcode": "$p", "link": "0=8"}
    fields |= {"location": "852$b", "call_number": "i, 852$h"}
    found = mapped(made, layout="alma", fields=fields, locations={"ELM": "elm"})
    assert (found["itemId"], found["locationKey"], found["callNumber"]) == ("23", "elm", "QA 1")


@pytest.mark.parametrize(
    ("subfields", "more", "expected"),
    [
        ("$11", {}, {"itemCircStatus": "Not Available"}),
        ("$7-1$q2027-01-31", {}, {"itemCircStatus": "Non-Lendable", "dueDateTime": None}),
        ("$q0000-00-00$tc.02", {}, {"itemCircStatus": "Available", "copyNumber": 2}),
        ("$41", {"statuses": {"damaged": "Available"}}, {"itemCircStatus": "Available"}),
        ("$sodd", {"fields": {"status": "s"}}, {"itemCircStatus": "Not Available"}),
        ("$01", {"exclude_statuses": ["withdrawn"]}, {"excluded": "its status is excluded"}),
        ("$cREF", {"exclude_locations": ["elm/ref"]}, {"excluded": "its location is excluded"}),
        ("", {"exclude_item_types": ["BOOK"]}, {"excluded": "its type is excluded"}),
        ("$cREF", {"non_lendable_locations": ["REF"]}, {"itemCircStatus": "Non-Lendable"}),
        ("", {"non_lendable_item_types": ["BOOK"]}, {"itemCircStatus": "Non-Lendable"}),
        ("$cREF", {"locations": {"ELM": "elm", "ELM/REF": "ref"}}, {"locationKey": "ref"}),
        ("", {"item_types": {"BOOK": 0}}, {"centralItemType": 0}),
        ("", {"agencies": {"ELM": "elmw2"}}, {"agencyCode": "elmw2"}),
        ("$ox" + "é" * 99, {}, {"callNumber": "x" + "é" * 63}),
        ("$q01/02/2027", {"due_date_format": "%d/%m/%Y"}, {"dueDateTime": END_OF_JANUARY + 86400}),
    ],
)
def test_codes_are_mapped(mapped, subfields, more, expected):
    found = mapped(bib("1", item("11", subfields)), **more)
    assert {key: found.get(key) for key in expected} == expected


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"location_names": {"BY-REQUEST": "Annex"}}, "a location key is one to five"),
        ({"agencies": {"ELM": "river"}}, "not one of this central's agencies"),
        ({"fields": {"bib_id": "907"}}, "bib_id must be a place such as"),
        ({"fields": {"barcod": "p"}}, 'did you mean "barcode"'),
    ],
)
def test_a_mistake_in_the_table_is_named(configured, more, words):
    with pytest.raises(ConfigError, match=words):
        configured(**more)


def test_nothing_local_or_private_leaves():
    tags = ("049", "099", "541", "590", "690", "852", "866", "876", "950", "ITM", "502")
    secrets = [field(tag, "$aSECRET") for tag in tags]
    made = bib(
        "1",
        item("11", "$xSECRET$zSECRET"),
        *secrets,
        field("880", "$6590-01$aSECRET"),
        field("880", "$6245-02$aМир"),
        field("650", "$aTides$9SECRET", " 0"),
        field("856", "$uhttps://example.org/$xSECRET"),
        field("490", "$aA series"),
    )
    out = sent(made, remove_fields=("502",))
    assert b"SECRET" not in out.as_marc()
    assert [each.tag for each in out.fields] == ["001", "008", "245", "880", "650", "856", "490"]
    assert out.leader[9] == "a"


def test_what_is_about_our_own_copy_stays_at_home():
    ours = [field(tag, "$aSECRET$5NjP") for tag in ("500", "563", "700")]
    out = sent(bib("1", *ours, field("500", "$aIncludes index.")))
    assert b"SECRET" not in out.as_marc() and out["500"]["a"] == "Includes index."
    out = sent(bib("1", field("583", "$aRebound$xSECRET", "1 "), field("526", "$aAR$xSECRET")))
    assert b"SECRET" not in out.as_marc() and out["583"]["a"] == "Rebound"


def test_an_oversize_bib_loses_its_oversize_fields_and_then_its_longest_notes():
    notes = [field("500", "$a" + "é" * (4000 + number)) for number in range(14)]
    out = sent(bib("1", field("650", "$a" + "x" * 10_000), *notes, title="é" * 6000))
    assert [len(each["a"]) - 4000 for each in out.get_fields("500")] == list(range(11))
    assert not out.get_fields("650") and out["245"]["a"] == "é" * 4997
    with pytest.raises(Unfit, match="even without its notes"):
        sent(bib("1", *[field("650", "$a" + "x" * 9000)] * 12))


def test_the_oclc_number_can_stand_in_001():
    made = bib("1", field("035", "$a(Sirsi) a1"), field("035", "$a(OCoLC)ocm00012345"))
    assert sent(made)["001"].data == "local"
    assert [each.data for each in sent(made, oclc_number_as_001=True).fields[:2]] == [
        "12345",
        "OCoLC",
    ]


def test_a_layout_names_only_keys_that_a_site_can_override():
    from_the_table = attrs.fields_dict(type(CatalogueSettings(**KOHA).fields)).keys()
    for name in ("koha", "evergreen", "sierra", "symphony", "polaris", "alma", "folio"):
        assert Layout(name).fields.keys() == from_the_table
