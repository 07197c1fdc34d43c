"""The console's page on the contributed catalogue."""

import aiohttp
import pytest

from tests.support.console import Browser
from tests.support.marc import KOHA, bib, load, settled, shelved


@pytest.mark.one_store
async def test_staff_see_a_refusal_in_the_central_s_words_and_retry_it(unstarted):
    unstarted.lakes["catalogue"] = KOHA
    site = await unstarted.start()
    site.central.catalogue.refuse = {"11": "<b>No</b> such type"}
    await load(site, [bib("1", "10", "11")])
    await settled(site)
    session = await site.run(aiohttp.ClientSession(cookie_jar=aiohttp.CookieJar(unsafe=True)))
    staff = Browser(site, session)
    await staff.sign_in()
    page = await staff.press("Catalogue")
    assert "1 of 2 items accepted" in page.text and "<b>No</b> such type" in page.text
    assert "Barcode 311" in page.text

    site.central.catalogue.refuse = {}
    assert "That will be sent again" in (await staff.press("Retry")).text
    await settled(site)
    assert shelved(site) == {"1": ["10", "11"]}
    assert "such type" not in (await staff.press("Catalogue")).text
