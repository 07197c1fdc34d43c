"""The chapter on offering a book to the consortium, from a MARC file to its loan."""

import asyncio
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from gateway.demo import books, loans
from gateway.demo.books import PROXY
from gateway.demo.callers import Callers
from gateway.innreach.catalogue import loading
from storage.database import Database

_BIB, _ITEM = "4711", "90210"
_EXPORT = """<record>
  <leader>00000nam a2200000 a 4500</leader>
  <controlfield tag="008">260101s1883    enk           000 1 eng d</controlfield>
  <datafield tag="100" ind1="1"><subfield code="a">{book.author}</subfield></datafield>
  <datafield tag="245" ind1="1" ind2="0"><subfield code="a">{book.title}</subfield></datafield>
  <datafield tag="590"><subfield code="a">A gift. The donor wants no thanks.</subfield></datafield>
  <datafield tag="952">
    <subfield code="9">{item}</subfield><subfield code="p">{book.barcode}</subfield>
    <subfield code="o">{book.call_number}</subfield>
  </datafield>
  <datafield tag="999"><subfield code="c">{bib}</subfield></datafield>
</record>"""


async def tell(gateway: Callers) -> None:
    book, central = books.ISLAND, gateway.systems.central.catalogue
    gateway.systems.pul.add_item(book.barcode, book.title, call_number=book.call_number)

    gateway.explain(f"PUL has bought {book.title}, and its nightly MARC export has the record.")
    await asyncio.to_thread(_load, gateway, _EXPORT.format(book=book, bib=_BIB, item=_ITEM))
    await _until(lambda: _ITEM in central.items)
    gateway.last_call = "catalogue load"
    record = central.record(_BIB)
    found = record.title, [field.tag for field in record.fields]
    claim = "The central gets a new book from a MARC file, without local notes"
    gateway.check(claim, found, (book.title, ["008", "100", "245"]))

    gateway.explain("A reader at Hillcrest finds it. The central knows it only by its item id.")
    loan = loans.lent("510100", book, "hills")
    await gateway.central("itemhold", loan := loan._replace(fields=loan.fields | {"itemId": _ITEM}))
    claim = "Hillcrest asks for it by its id, and PUL holds that book"
    gateway.check(claim, gateway.systems.holders(book.barcode), [PROXY])

    gateway.explain("Staff ship it.")
    await gateway.scan(loan)
    await _until(lambda: central.items[_ITEM]["itemCircStatus"] != "Available")
    now = gateway.systems.borrower(book.barcode), central.items[_ITEM]["itemCircStatus"]
    gateway.check("It is lent, and the union catalogue says so", now, (PROXY, "On Loan"))


def _load(gateway: Callers, export: str) -> None:
    config = gateway.config
    with TemporaryDirectory() as folder, closing(Database(config.storage.url)) as database:
        (path := Path(folder, "export.xml")).write_text(export)
        loading.load(database, config, config.central["lakes"], loading.Load(files=[path]))


async def _until(condition: Callable[[], bool]) -> None:
    """The tour as a whole has a time limit."""
    while not condition():
        await asyncio.sleep(0.01)
