"""The staff console's user: over plain HTTP as a browser without JavaScript, or in Chromium."""

import csv
import io
from html.parser import HTMLParser
from urllib.parse import urlencode

from playwright.async_api import expect
from yarl import URL

from tests.support.site import STAFF_TOKEN

expect.set_options(timeout=30_000)


class Page(HTMLParser):
    """What a person sees: text, links by their words, and forms by their button's."""

    def __init__(self, response, source):
        super().__init__()
        self.status, self.headers, self.url = response.status, response.headers, response.url
        self._form = None, {}
        self.source, self.tags, self.controls, self._text = source, [], [], []
        self.feed(source)
        self.text = " ".join("".join(self._text).split())

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.append((tag, attrs))
        if tag == "form":
            self._form = attrs.get("action"), {}
        elif tag == "input":
            self._form[1][attrs["name"]] = attrs.get("value", "")
        elif tag in ("a", "button"):
            self._start, self._href = len(self._text), attrs.get("href")

    def handle_endtag(self, tag):
        if tag in ("a", "button"):
            label = "".join(self._text[self._start :]).strip()
            self.controls.append((label, *((self._href, None) if tag == "a" else self._form)))

    def handle_data(self, data):
        self._text.append(data)

    def control(self, label):
        found = [rest for text, *rest in self.controls if text.startswith(label)]
        assert found, f"no {label!r} in: {self.text}"
        return found[0]


class Browser:
    def __init__(self, site, session):
        self.site, self.session = site, session

    async def open(self, path, form=None, **options):
        address = URL(self.site.url + path, encoded=True)
        method = "GET" if form is None else "POST"
        async with self.session.request(method, address, data=form, **options) as response:
            self.page = Page(response, await response.text())
        return self.page

    def press(self, label, **typed):
        target, form = self.page.control(label)
        return self.open(target, form and form | typed)

    async def sign_in(self, name="desk", secret=STAFF_TOKEN, at="/staff/sign-in"):
        await self.open(at)
        return await self.press("Sign in", name=name, secret=secret)

    async def scan(self, barcode):
        await self.open("/staff/")
        return await self.press("Next step", barcode=barcode)

    def transaction(self, tracking_id="t1", page="transaction"):
        return self.open(f"/staff/{page}?source=lakes&{urlencode({'trackingId': tracking_id})}")

    async def exported(self):
        text = (await self.press("Export as CSV")).source
        assert text.startswith("\ufeffSource,")
        return list(csv.DictReader(io.StringIO(text[1:])))


async def enter(page, text):
    """As a scanner does: into whatever has the focus. Returns once the page has its answer."""
    await page.keyboard.type(text)
    async with page.expect_navigation():
        await page.keyboard.press("Enter")


async def signed_in(browser, site, **options):
    page = await browser.new_page(**{"base_url": site.url, **options})
    await page.goto("/staff")
    await expect(page.get_by_label("Name")).to_be_focused()
    await page.keyboard.type("desk")
    await page.keyboard.press("Tab")
    await enter(page, STAFF_TOKEN)
    await expect(page.get_by_label("Scan a book")).to_be_focused()
    return page
