"""The staff console in Chromium."""

import asyncio
import shutil
import subprocess
from urllib.parse import quote

import pytest
from playwright.async_api import expect

from tests.support.console import enter, signed_in
from tests.support.site import ITEM, PROXY

pytestmark = pytest.mark.one_store
TITLE = '<img src=x onerror="alert(1)"><b>Tides</b> &amp; </title><script>alert(2)</script>'


@pytest.mark.parametrize("scripts", [True, False])
async def test_a_morning_at_the_desk(browser, site, scripts):
    await site.d2ir("itemhold", title=TITLE)
    await site.d2ir("patronhold", "t2", title=TITLE, patronId="nobody")
    tablet = {"width": 768, "height": 1024}
    page = await signed_in(browser, site, java_script_enabled=scripts, viewport=tablet)
    complaints, posts = [], []
    # Errors, such as the policy's. Whether Chromium remarks on autofocus is a matter of timing.
    page.on("console", lambda said: said.type == "error" and complaints.append(said.text))
    page.on("pageerror", complaints.append)
    page.on("request", lambda request: request.method == "POST" and posts.append(request))

    await enter(page, ITEM)
    await page.reload()
    await expect(page.get_by_role("heading", name="Ship to Riverside, stop 14")).to_be_visible()
    await expect(page.get_by_role("link", name=TITLE)).to_be_visible()
    await expect(page.get_by_label("Scan a book")).to_be_focused()
    assert (site.loans(), len(posts)) == ([(PROXY, ITEM)], 1)

    await page.get_by_role("link", name="Shipping slip").click()
    await expect(page.get_by_text(TITLE)).to_be_visible()
    await expect(page.get_by_role("img", name=f"Barcode {ITEM}")).to_be_visible()
    await expect(page.get_by_role("button", name="Print")).to_have_count(int(scripts))

    await page.get_by_role("link", name="Needs attention").click()
    await expect(page.get_by_text("The ILS refused to place a hold")).to_be_visible()
    await page.get_by_role("button", name="I did it by hand").click()
    await expect(page.get_by_text("Nothing needs attention")).to_be_visible()
    history = (await site.settled("t2"))["history"]
    assert [line["by"] for line in history if line["event"] == "resolve"] == ["desk"]

    for path in ("transaction?source=lakes&trackingId=t2", "transactions", "overview"):
        await page.goto(f"/staff/{path}")
        assert await page.evaluate("document.documentElement.scrollWidth") == tablet["width"]
    assert complaints == []


async def test_a_scan_reaches_the_box_when_a_button_has_the_focus(browser, site):
    await site.d2ir("itemhold")
    page = await signed_in(browser, site)
    await page.get_by_role("button", name="Sign out").focus()
    await enter(page, ITEM)
    assert site.loans() == [(PROXY, ITEM)]


@pytest.mark.skipif(not shutil.which("zbarimg"), reason="needs zbarimg (zbar-tools)")
async def test_printed_barcodes_scan(browser, site, tmp_path):
    page = await signed_in(browser, site)
    await page.emulate_media(media="print")
    slips = {
        "31544000182700": "510001",
        "9912345": "99",
        "A1b-12345 x": "a/b%c<d>",
        "7": "123e4567-e89b-12d3-a456-426614174000",
        "31000": "naïve",
        "31999": "x" * 100,
    }
    for barcode, tracking_id in slips.items():
        await site.send("patronhold", tracking_id)
        await site.send("itemshipped", tracking_id, itemBarcode=barcode)
        await site.send("cancelrequest", tracking_id)  # so the book goes back, with a slip
        await page.goto(f"/staff/slip?source=lakes&trackingId={quote(tracking_id, safe='')}")
        await page.screenshot(path=(picture := tmp_path / "slip.png"), full_page=True)
        command = ["zbarimg", "--quiet", "--nodbus", picture]
        read = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
        carried = [barcode, tracking_id]
        if barcode in ("31000", "31999"):
            await expect(page.get_by_text("cannot be printed as a barcode")).to_be_visible()
            carried.pop()
        assert set(read.stdout.splitlines()) == {f"CODE-128:{text}" for text in carried}
