"""`catalogue load`: what it changes, what it refuses, and what it says."""

import os

import pytest

from gateway.cli.bars import Bars
from storage.catalogue import storing
from tests.support import cli
from tests.support.marc import bib, binary, deleted, field, item, load, record, settled, shelved
from tests.support.site import PROXY

TWELVE = [bib(str(number), f"{number}0") for number in range(1, 13)]


async def test_only_differences_are_sent_and_absence_needs_full(library):
    site = await library.start()
    assert "Bibs:  12 added" in await load(site, TWELVE, "--full")
    calls = await settled(site)
    assert [call.split("/")[1] for call in calls] == ["location"] + ["bib"] * 12 + ["items"] * 12
    assert site.central.catalogue.locations == {"main": "Elmwood Main"}

    assert "0 added, 0 changed, 12 unchanged, 0 withdrawn" in await load(site, TWELVE, "--full")
    assert await settled(site) == []

    changes = [
        bib("1", "10", title="New"),
        bib("2", item("20", "$11")),
        bib("3", "31"),
        deleted("4"),
    ]
    said = await load(site, changes)
    assert "Bibs:  0 added, 1 changed, 2 unchanged, 1 withdrawn" in said
    assert "Items: 1 added, 1 changed, 1 unchanged, 1 withdrawn" in said
    calls = ["DELETE /bib/4", "POST /bib/1", "POST /bib/3", "POST /items/2", "POST /items/3"]
    assert sorted(await settled(site)) == calls
    assert shelved(site)["3"] == ["30", "31"] and len(shelved(site)) == 11
    assert site.central.catalogue.bibs["3"]["itemCount"] == 2

    await load(site, TWELVE, "--full")
    assert "DELETE /item/31" in await settled(site)
    said = await load(site, TWELVE[:9], "--full", status=1)
    assert "withdraw 3 of 12 bibs" in said and "--allow-mass-withdrawal" in said
    damaged = binary(*TWELVE[:9]) + binary(TWELVE[9]).replace(b"\x1e", b"", 2)
    assert "nothing is withdrawn" in await load(site, damaged, "--full")
    assert "cut off" in await load(site, binary(bib("99", "990"), *TWELVE)[:-9], "--full", status=1)
    assert await settled(site) == []

    await load(site, TWELVE[:9], "--full", "--allow-mass-withdrawal")
    await settled(site)
    assert shelved(site) == {str(number): [f"{number}0"] for number in range(1, 10)}


async def test_an_item_keeps_one_bib_and_one_id(library):
    site = await library.start()
    bound = [bib("2", "10"), bib("1", "10"), bib("3", "30", "31"), bib("3", "32")]
    assert "bound with another bib" in await load(site, bound)
    await settled(site)
    assert shelved(site) == {"1": ["10"], "3": ["30", "31", "32"]}
    await load(site, [bib("0", "10"), *bound], "--full")
    await load(site, [bib("2", "10")])
    assert await settled(site) == []

    await load(site, [bib("4", "31")])
    calls = await settled(site)
    calls.remove("POST /bib/3")
    assert calls == ["DELETE /item/31", "POST /bib/4", "POST /items/4"]
    assert shelved(site) == {"1": ["10"], "3": ["30", "32"], "4": ["31"]}

    await load(site, [bib("5", field("952", "$pX00-17"))])
    assert "collides" in await load(site, [bib("6", field("952", "$pX0017"))])
    await settled(site)
    assert shelved(site)["5"] == ["x0017"] and "6" not in shelved(site)


async def test_a_contributed_item_can_be_requested_and_its_bib_fetched(library):
    site = await library.start()
    await load(site, [bib("7", "1001")])
    await settled(site)
    await site.d2ir("itemhold", itemId="1001")
    assert site.holds() == [(PROXY, "31001")]
    answer = await site.central.send("getbibrecord", "7", None)
    assert answer.json["status"] == "ok"
    assert answer.json["bibInfo"] == site.central.catalogue.bibs["7"]
    answer = await site.central.send("getbibrecord", "8", None)
    assert (answer.status, answer.json["status"]) == (200, "failed")


@pytest.mark.one_store
async def test_a_dry_run_gives_every_reason_and_changes_nothing(library):
    hidden = bib("5", "50", field("942", "$n1"))
    holdings = bib("1", leader="00000dy  a2200000 a 4500")
    stand_ins = bib("6", item("60", barcode="ill0001"), item("61", barcode="IR1A2B3C4D5E6F7081"))
    odd = bib("7", field("952", "$970"), item("7" * 33), item("71", "$qsoon"))
    export = [
        bib("1", "10"),
        holdings,
        bib("2", "20", title=None),
        bib("3"),
        hidden,
        stand_ins,
        odd,
    ]
    said = await load(library, [*export, record(item("80"))], "--dry-run")
    for words in (
        "Read 8 records with 9 items",
        "Bibs:  2 added, 0 changed, 0 unchanged, 0 withdrawn, 6 skipped",
        "Items: 2 added, 0 changed, 0 unchanged, 0 withdrawn, 7 skipped",
        "1 record: it is a holdings record (1)",
        "1 bib: it has no 245, which a central requires (2)",
        "2 bibs: it has no items to contribute (3, 6)",
        "1 bib: it has no id (record 8 of export.mrc)",
        "2 items: it is a placeholder or a temporary record (ill0001, IR1A2B3C4D5E6F7081)",
        "1 item: it has no barcode (70)",
        "1 item: its id is over 32 characters",
        "1 item: its bib is deleted or hidden (350)",
        "a due date that cannot be read, so it is On Loan without one (soon)",
        "245 10 $aTide tables",
        '"itemId": "10"',
    ):
        assert words in said
    assert not (library.folder / "gateway.db").exists()


@pytest.mark.one_store
async def test_a_file_without_items_says_what_would_fit(library):
    sierra = record(field("907", "$a.b1234567x"), field("945", "$y.i110593765$i31001$lelm"))
    assert 'would fit is layout = "sierra"' in await load(library, [sierra], status=1)
    own = record(field("876", "$p32101088359672"))
    assert 'item = "876", barcode = "p"' in await load(library, [own], status=1)
    assert "Export it with its items" in await load(library, [bib("1")], "--dry-run")


@pytest.mark.one_store
async def test_a_bib_that_may_be_cut_or_cannot_be_sent_loses_no_items(library):
    await load(library, [bib("1", "10", "11"), bib("2", "20")], "--full")
    full = bib("1", "10", *[field("591", "$a" + "x" * 9000)] * 11)
    said = await load(library, [full, bib("2", "20", title=None)], "--full")
    assert "items may be missing" in said
    assert "Items: 0 added, 0 changed, 1 unchanged, 0 withdrawn" in said


@pytest.mark.one_store
async def test_a_drop_folder_s_files_are_loaded_once_and_in_order(library):
    (library.folder / "drop/full").mkdir(parents=True)
    library.write_config()

    async def night(**files):
        for name, (at, data) in files.items():
            (path := library.folder / "drop" / name.replace("_", "/")).write_bytes(data)
            os.utime(path, (at, at))
        result = await cli.run(library, "catalogue", "load", library.folder / "drop")
        names = [
            line.rpartition("/")[2] for line in result.output.splitlines() if "Loading" in line
        ]
        return result.exit_code, names

    one = binary(TWELVE[0])
    assert await night(old=(1, one), full_all=(2, binary(*TWELVE)), a=(3, one)) == (0, ["all", "a"])
    assert await night() == (0, [])
    assert await night(c=(5, one), b=(4, one[:-1])) == (1, ["b"])
    assert await night(b=(4, one)) == (0, ["b", "c"])


async def test_ids_that_were_contributed_by_other_means_are_kept(library):
    library.lakes["catalogue"]["layout"] = "sierra"
    site = await library.start()
    (site.folder / "ids.csv").write_text("id,barcode\ni110593765,301\nformer,302\nother,303\n")
    await cli.run(site, "import", "items", site.folder / "ids.csv", "--ils", "PUL")
    copies = [field("945", text) for text in ("$y.i110593765$i301", "$i302", "$y.i2222222x$i303")]
    export = [record(field("907", "$a.b1234567x"), *copies)]
    await load(site, export)
    assert "Items: 0 added, 0 changed, 3 unchanged" in await load(site, export, "--full")
    await settled(site)
    assert shelved(site) == {"b1234567": ["former", "i110593765", "i2222222"]}


async def test_a_load_that_is_stopped_after_each_commit_gets_there_all_the_same(
    library, monkeypatch
):
    site = await library.start()
    await load(site, TWELVE)
    moved = [bib(str(number), f"{number + 1}0") for number in range(1, 9)]

    def stop(_bars, stage, _done):
        if stage == "Storing":
            raise KeyboardInterrupt

    monkeypatch.setattr(storing, "_CHUNK", 3)
    monkeypatch.setattr(Bars, "show", stop)
    for status in (1, 1, 1, 1, 1, 0):
        await load(site, moved, "--full", "--allow-mass-withdrawal", status=status)
    await settled(site)
    assert shelved(site) == {str(number): [f"{number + 1}0"] for number in range(1, 9)}


async def test_a_record_that_was_made_for_scsb_is_not_contributed(library):
    await library.use_ils(dialect="voyager")
    library.pul |= {"dialect": "voyager", "checksums": False}
    site = await library.start()
    assert (await site.scsb("createBib", "CU123", titleIdentifier="Columbia's"))["success"]
    said = await load(site, [bib("1", "10"), bib("2", item("20", barcode="CU123"))])
    assert "1 item: it is a placeholder or a temporary record (CU123)" in said
    await settled(site)
    assert shelved(site) == {"1": ["10"]}
