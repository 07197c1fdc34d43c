"""Runs of scans in Chromium, against a slow ILS and through a network that fails."""

import itertools

import pytest
from playwright.async_api import expect

from gateway.sandbox import Late
from tests.support.console import signed_in
from tests.support.site import ITEM, PROXY, STAFF_TOKEN
from tests.support.waiting import until

pytestmark = pytest.mark.one_store
COUNT_TONES = """
    window.tones = 0;
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (at) { window.tones++; start.call(this, at); };
"""


def listed(page):
    return page.get_by_role("list", name="Recent scans").locator("> li")


def scan(page, *barcodes):
    return page.keyboard.type("".join(f"{barcode}\n" for barcode in barcodes))


async def test_fifty_scans_take_effect_once_through_lost_answers_and_reloads(browser, site):
    barcodes = [f"39{number:03}" for number in range(50)]
    for barcode in barcodes:
        site.library.add_item(barcode)
        await site.send("itemhold", f"t{barcode}", itemId=barcode)
    await until(lambda: len(site.holds()) == 50)
    site.ils.fault = lambda request: Late(0.3) if request.command == "11" else None
    page = await signed_in(browser, site)
    posts = itertools.count()

    async def lose_some_answers(route):
        if next(posts) not in (3, 21):
            return await route.continue_()
        await route.fetch()
        return await route.abort()

    await page.route("**/staff/scan", lose_some_answers)
    await scan(page, *barcodes[:15])
    await page.keyboard.type(barcodes[15][:3])
    await page.reload()
    await scan(page, barcodes[15][3:], *barcodes[16:25])
    await page.context.set_offline(True)
    await scan(page, *barcodes[25:40])
    await expect(page.get_by_text("The gateway is not answering")).to_be_visible()
    await page.context.set_offline(False)
    await page.reload()
    await scan(page, *barcodes[40:])

    await expect(listed(page).get_by_role("heading")).to_have_text(
        ["Ship to Riverside, stop 14"] * 50
    )
    await expect(listed(page).locator(".eyebrow bdi")).to_have_text(barcodes[::-1])
    await expect(listed(page).get_by_role("link", name="Shipping slip")).to_have_count(50)
    await expect(page.get_by_text("The gateway is not answering")).to_be_hidden()
    await until(lambda: len(site.central.calls) >= 50)
    assert sorted(site.loans()) == [(PROXY, barcode) for barcode in barcodes]
    assert len(site.ils.received("11")) == 50
    assert [site.told(f"t{barcode}") for barcode in barcodes] == [["itemshipped"]] * 50


async def test_scans_on_other_pages_problems_and_a_lapsed_session(browser, site):
    for name, barcode in zip("abc", (ITEM, "31002", "31003"), strict=True):
        await site.d2ir("itemhold", name, itemId=barcode)
    page = await signed_in(browser, site)
    await page.add_init_script(f"{COUNT_TONES} window.print = () => {{ window.printed = true; }}")

    await page.goto("/staff/slip?source=lakes&trackingId=a")
    await page.get_by_role("button", name="Print").click()
    await scan(page, "777", ITEM)
    await expect(page.get_by_role("heading", name="Ship to Riverside")).to_have_count(2)
    await expect(page.get_by_text("1 scan needs you")).to_be_visible()
    assert (site.loans(), await page.evaluate("tones")) == ([(PROXY, ITEM)], 2)

    await page.get_by_role("link", name="See it at the desk").click()
    await listed(page).get_by_role("button", name="Print").click()
    await expect(page.locator("#printing")).to_contain_text("Shipping slip")
    await page.get_by_label("Look up only").check()
    await page.reload()
    await scan(page, "31002")
    await expect(listed(page).first).to_contain_text("Requested for Riverside")
    assert (len(site.loans()), await page.evaluate("tones")) == (1, 0)
    await page.get_by_role("button", name="Dismiss").click()
    await expect(page.get_by_text("1 scan needs you")).to_be_hidden()

    await page.get_by_label("Look up only").uncheck()
    await page.context.clear_cookies()
    await scan(page, "31002", "31003")
    await expect(page.get_by_text("Your session has ended. 2 scans wait")).to_be_visible()
    await page.get_by_role("link", name="sign in again").click()
    await page.get_by_label("Name").fill("desk")
    await page.get_by_label("Secret").fill(STAFF_TOKEN)
    await page.get_by_role("button", name="Sign in").click()
    await expect(listed(page).get_by_role("heading", name="Ship to")).to_have_count(3)
    assert len(site.loans()) == 3
