"""Search's filters, the reports and the statistics, as staff get them from the daemon."""

import csv
import io
import json
import subprocess
import time
from datetime import UTC, date, datetime, timedelta

import pytest

from gateway.staff.reports.definitions import REPORTS
from gateway_http.console import charts, reports
from storage.index import updating
from tests.support.cli import run
from tests.support.site import LENDERS_BARCODE, PATRON, STAFF
from tests.support.stores import FIXTURES, restore_fixture
from tests.support.waiting import until

DAY = 86400
MARKUP = "<script>alert(1)</script> &amp;"


async def table(staff, address):
    page = await staff.open(f"/staff/{address}")
    assert page.status == 200, page.text
    return list(csv.DictReader(io.StringIO(page.source.removeprefix("\ufeff"))))


async def indexed(site):
    async def caught_up():
        return not await site.daemon.gateway.services.store.read(updating.is_behind)

    await until(caught_up)


async def busy_desk(site):
    """One request in each predicament, named after it."""
    for number in range(4, 10):
        site.library.add_item(f"3100{number}", "Another")
    await site.d2ir("itemhold", "unpulled", title=MARKUP)
    await site.d2ir("patronhold", "unsent", patronName="Müller, Zoë", itemAgencyCode="hills")
    await site.d2ir("patronhold", "coming", patronId="21002")
    await site.d2ir("itemshipped", "coming")
    for number, name in enumerate(("going", "late", "homeward", "home"), 4):
        await site.d2ir("itemhold", name, itemId=f"3100{number}")
        await site.act("itemshipped", name)
    for name in ("late", "homeward", "home"):
        await site.d2ir("itemreceived", name)
    for name in ("late", "homeward"):
        await site.act("recall", name, dueDateTime=int(time.time()) - 3 * DAY)
    for name in ("homeward", "home"):
        await site.d2ir("intransit", name)
    await site.act("finalcheckin", "home")
    await site.d2ir("itemhold", "declined", itemId="31002")
    await site.act("owningsitecancel", "declined")
    site.library.items["31008"].holdable = False
    await site.d2ir("itemhold", "refused", itemId="31008")
    await site.d2ir("localhold", "shelved", itemId="31009")
    await site.scan("31009")
    await site.scsb("holdItem", "31003", trackingId="recap")
    await site.scsb("checkoutItem", "31003")


async def test_each_report_and_figure_before_and_after_the_index_catches_up(
    site, staff, monkeypatch
):
    await busy_desk(site)
    expected = {
        "overdue": ["late"],
        "requested-too-long": ["unsent"],
        "not-pulled": ["unpulled"],
        "in-transit-too-long": ["coming", "going", "homeward"],
        "returned-not-closed": ["homeward"],
        "cancelled-by-gateway": ["refused"],
    }
    for _ in ("at once", "later"):
        for name, ids in expected.items():
            rows = await table(staff, f"reports/{name}.csv?days=0")
            assert [row["Tracking id"] for row in rows] == ids, name
        figures = [r for r in await table(staff, "statistics.csv") if r["Group"] != "Month"]
        columns = ("Partner", "Kind", "Requests", "Filled", "Not filled", "Fill rate (%)")
        assert [tuple(row[name] for name in columns) for row in figures] == [
            ("", "Lent", "7", "4", "2", "66.7"),
            ("", "Borrowed", "2", "1", "0", "100.0"),
            ("", "SCSB", "1", "1", "0", "100.0"),
            ("", "Local holds", "1", "0", "0", ""),
            ("Riverside", "Lent", "7", "4", "2", "66.7"),
            ("Riverside", "Borrowed", "1", "1", "0", "100.0"),
            ("hills", "Borrowed", "1", "0", "0", ""),
            ("SCSB", "SCSB", "1", "1", "0", "100.0"),
        ]
        await indexed(site)

    assert "Overdue 1 " in (await staff.open("/staff/reports")).text
    assert "Not pulled 0 " in staff.page.text  # it has not waited three days yet
    assert "3 days ago" in (await staff.press("Overdue")).text
    assert [row["Days"] for row in await staff.exported()] == ["3"]
    assert await table(staff, "reports/overdue.csv?days=4") == []
    assert await table(staff, "reports/overdue.csv?partner=hills") == []
    assert MARKUP in (await staff.open("/staff/reports/not-pulled?days=0")).text
    for report in REPORTS:
        assert (await staff.open(f"/staff/reports/{report.name}")).status == 200

    (refused,) = await table(staff, "reports/cancelled-by-gateway.csv")
    assert (
        refused["Reason"]
        and refused["Reason"] in (await staff.open("/staff/reports/cancelled-by-gateway")).text
    )

    monkeypatch.setattr(reports, "_PAGE", 1)
    first = await staff.open("/staff/reports/in-transit-too-long?days=0&type=ITEM")
    assert "1 to 1 of 2 requests" in first.text and "going" in first.text
    assert "2 to 2 of 2 requests" in (await staff.press("Further")).text
    whole = (await staff.press("Show all")).text
    assert "going" in whole and "homeward" in whole and "coming" not in whole

    page = await staff.open("/staff/statistics")
    assert "4 Lent 1 Borrowed 75.0% Fill rate" in page.text
    assert f"Lent, {datetime.now(UTC):%B %Y}: 4" in page.text  # a column of the chart
    assert "No requests" in (await staff.press("Last year")).text
    for query in ("from=2026-02-30", "from=2026-03-02&to=2026-03-01"):
        assert (await staff.open(f"/staff/statistics?{query}")).status == 400
    assert (await staff.open("/staff/statistics?from=0001-01-01&to=9999-12-31")).status == 200

    home, *_ = await table(staff, "transactions.csv?q=home")
    shipped, received, due, returned = (home[k] for k in ("Shipped", "Received", "Due", "Returned"))
    assert home["Opened"] <= shipped <= received <= returned <= home["Changed"] < due
    (unsent,) = await table(staff, "transactions.csv?partner=hills")
    assert [unsent[k] for k in ("Shipped", "Received", "Due", "Returned")] == [""] * 4


async def test_the_api_the_console_and_the_command_find_the_same(unstarted, visitor):
    unstarted.settings["storage"]["erase_patrons_after_days"] = 0
    site, staff = await unstarted.start(), visitor
    await staff.sign_in()
    await site.d2ir("patronhold", "borrowed", patronName="Müller, Zoë", itemAgencyCode="hills")
    await site.d2ir("itemshipped", "borrowed")
    await site.d2ir("localhold", "local", patronId="21002", patronName="Quixote", title="Moss")
    today = datetime.now(UTC).date()

    async def found(**query):
        ids = [txn["trackingId"] for txn in await site.transactions(**query)]
        flags = [f"--{name.replace('q', 'query')}={value}" for name, value in query.items()]
        listed = json.loads((await run(site, "transactions", "list", "--json", *flags)).stdout)
        assert [txn["trackingId"] for txn in listed["transactions"]] == ids
        page = await staff.open("/staff/transactions", params=query)
        assert page.source.count('class="title"') == len(ids)
        return ids

    assert await found(q="zoe muller") == await found(q=PATRON) == ["borrowed"]
    assert await found(q="sample, a") == await found(q="gc 356") == ["local", "borrowed"]
    assert await found(q="gc356", partner="hills") == ["borrowed"]
    assert await found(q=LENDERS_BARCODE, partner="river") == []
    assert await found(**{"from": str(today - timedelta(1)), "to": str(today)}) != []
    assert await found(to=str(today - timedelta(2))) == await found(**{"from": "9999-01-01"}) == []
    wrong = await site.http("GET", "/staff/api/transactions?to=yesterday", headers=STAFF)
    assert (wrong.status, wrong.json["error"]) == (400, "to must be a date such as 2026-03-14")

    def in_the_files():
        """Another process looks, because closing a store's file drops this one's locks on it."""
        return subprocess.run(["grep", "-rq", "uixot", site.folder]).returncode == 0

    await indexed(site)
    assert await found(q="quixote") == ["local"]
    await site.d2ir("cancelrequest", "local")
    await site.when(lambda txn: txn["details"]["patronName"] is None, "local")
    assert await found(q="quixote") == await found(q="21002") == []
    assert await found(q="moss") == ["local"]
    await until(lambda: not in_the_files())


@pytest.mark.one_store
async def test_what_format_1_stored_is_found_dated_and_counted(unstarted, visitor):
    restore_fixture(unstarted.folder / "gateway.db")
    seen = json.loads((FIXTURES / "format_1.json").read_text())
    site, staff = await unstarted.start(), visitor
    await staff.sign_in()
    titled = [t["trackingId"] for t in seen if t["details"].get("callNumber") == "GC356"]
    assert [txn["trackingId"] for txn in await site.transactions(q="gc356")] == titled != []
    exported = {row["Tracking id"]: row for row in await table(staff, "transactions.csv")}
    shipped = {
        txn["trackingId"]: line["at"].replace("T", " ").removesuffix("Z")
        for txn in seen
        for line in txn["history"]
        if line["event"] == "itemshipped"
    }
    assert {id: row["Shipped"] for id, row in exported.items() if row["Shipped"]} == shipped != {}
    figures = await table(staff, "statistics.csv?from=2000-01-01")
    requests = [t for t in seen if t["type"] in ("ITEM", "PATRON", "LOCAL", "HOLD", "RECALL")]
    assert sum(int(row["Requests"]) for row in figures if row["Group"] == "Period") == len(requests)


def test_a_chart_s_columns_stand_on_its_scale():
    months = [date(2025, 12, 1), date(2026, 1, 1)]
    chart = charts.columns(months, {"lent": [130, 0], "borrowed": [None, 50]})
    heights = dict(chart.rules)
    assert list(heights) == [0, 50, 100, 150]
    lent, borrowed = chart.columns
    assert (borrowed.y, borrowed.y + borrowed.height) == (heights[50], heights[0])
    assert heights[150] < lent.y < heights[100]
    assert 0 < lent.x < lent.x + lent.width < 50 < borrowed.x < borrowed.x + borrowed.width < 100
    assert [label.year for label in chart.labels] == [True, True]
