"""Invented MARC exports, written by pymarc so that our reader is not judged by our writer."""

import os

import pymarc

from storage.catalogue.progress import progress
from tests.support import cli
from tests.support.waiting import until

KOHA = {"layout": "koha", "default_item_type": 200, "default_location": "main"}


def field(tag, text, indicators="  "):
    """`text` is such as "$aTitle$bMore"."""
    if tag < "010":
        return pymarc.Field(tag, data=text)
    subfields = [pymarc.Subfield(part[0], part[1:]) for part in text.split("$")[1:]]
    return pymarc.Field(tag, pymarc.Indicators(*indicators), subfields)


def record(*fields, title="Tide tables", leader="00000nam a2200000 a 4500", control="local"):
    start = [field("001", control), field("008", "260101s2026    xx            000 0 eng d")]
    start += [field("245", f"$a{title}", "10")] if title else []
    return pymarc.Record(leader=leader, fields=[*start, *fields], force_utf8=True)


def item(id, more="", barcode=None):
    """Koha's. The usual barcode is the id with a 3 in front."""
    return field("952", f"{more}$9{id}$aELM$yBOOK$oQA76 .T5$p{barcode or f'3{id}'}")


def bib(id, *items, **options):
    """Koha's. An item is a field or an id."""
    fields = [each if isinstance(each, pymarc.Field) else item(each) for each in items]
    return record(*fields, field("999", f"$c{id}"), **options)


def deleted(id):
    return bib(id, title=None, leader="00000dam a2200000 a 4500")


def binary(*records):
    return b"".join(each.as_marc() for each in records)


def xml(*records):
    inner = b"".join(pymarc.record_to_xml(each) for each in records)
    return b'<collection xmlns="http://www.loc.gov/MARC21/slim">' + inner + b"</collection>"


async def load(site, records, *flags, at=None, status=0):
    """Run `catalogue load`, and return what it printed. `at` is the export's time."""
    path = site.folder / "export.mrc"
    path.write_bytes(records if isinstance(records, bytes) else binary(*records))
    if at:
        os.utime(path, (at, at))
    site.write_config()
    result = await cli.run(site, "catalogue", "load", path, "--central", "lakes", *flags)
    assert result.exit_code == status, result.output
    return result.output


def shelved(site):
    """What the sandbox central has: each bib's id with its items' ids."""
    catalogue = site.central.catalogue
    return {
        bib_id: sorted(id for id, item in catalogue.items.items() if item["bibId"] == bib_id)
        for bib_id in catalogue.bibs
    }


async def settled(site):
    """The writes that the central has had since the last time of asking, once none is waiting."""

    async def idle():
        return not (await site.daemon.gateway.services.store.read(progress, "lakes", 0)).waiting

    await until(idle, 60)
    calls, site.central.catalogue.calls = site.central.catalogue.calls, []
    return [f"{call.method} {call.path.removeprefix('/contribution')}" for call in calls]
