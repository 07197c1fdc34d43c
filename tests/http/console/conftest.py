import aiohttp
import pytest
from playwright.async_api import async_playwright

from tests.support.console import Browser

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


@pytest.fixture
async def visitor(unstarted):
    session = aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True))
    return Browser(unstarted, await unstarted.run(session))


@pytest.fixture
async def staff(site, visitor):
    await visitor.sign_in()
    return visitor


@pytest.fixture
async def browser(browser_path):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=browser_path, args=OFFLINE)
        yield browser
        await browser.close()
