"""The overview's list of requests that were refused for an unknown id."""

import pytest

from storage.ids import unknown


@pytest.mark.one_store
async def test_the_overview_shows_the_latest_refusals_as_text(unstarted, visitor, monkeypatch):
    monkeypatch.setattr(unknown, "KEPT", 2)
    unstarted.pul["ids_are_barcodes"] = False
    site = await unstarted.start()
    await visitor.sign_in()
    for number in range(3):
        assert (await site.send("itemhold", f"<b>{number}", itemId=f"i40{number}")).status == 400
    page = await visitor.open("/staff/overview")
    assert all(words in page.text for words in ("i401", "i402", "<b>2", "import items"))
    assert "i400" not in page.text
