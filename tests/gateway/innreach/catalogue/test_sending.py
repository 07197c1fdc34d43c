"""The daemon's sender, against a central that misbehaves."""

import asyncio
import json
import random

import pytest

from gateway.config.load import load as load_config
from gateway.daemon import Daemon
from gateway.sandbox import DropAfter, Gate, Reply, Rubbish, once
from tests.support import cli
from tests.support.marc import bib, binary, load, settled, shelved
from tests.support.process import COMMAND, environment
from tests.support.waiting import until


def about_records(call):
    return "/bib/" in call.path or "/items/" in call.path


async def status(site):
    return json.loads((await cli.run(site, "catalogue", "status", "--json")).output)["lakes"]


async def test_the_culprit_in_a_batch_is_found_shown_and_retried(library):
    site, central = await library.start(), library.central.catalogue
    central.refuse = {"1077": "Call number is not allowed", "2": "Leader is wrong"}
    await load(site, [bib("1", *map(str, range(1000, 1150))), bib("2", "20")])
    await settled(site)
    assert len(central.items) == 149 and central.bibs["1"]["itemCount"] == 99
    said = (await cli.run(site, "catalogue", "status")).output
    assert "item 1077 (barcode 31077, bib 1): Request failed; Call number is not allowed" in said
    assert "bib 2: Request failed; Leader is wrong" in said and "149 of 151 accepted" in said

    central.refuse = {}
    assert (await cli.run(site, "catalogue", "retry", "nosuch")).exit_code == 1
    assert (await cli.run(site, "catalogue", "retry")).exit_code == 0
    await settled(site)
    assert len(central.items) == 151 and (await status(site))["refused"] == 0

    central.bibs, central.items = {}, {}
    await cli.run(site, "catalogue", "resend")
    await settled(site)
    assert (len(central.bibs), len(central.items)) == (2, 151)


@pytest.mark.one_store
async def test_sending_waits_out_a_suspension_and_keeps_within_the_connections(library):
    site, central = await library.start(), library.central.catalogue
    await load(site, [bib("0", "1")])
    await settled(site)
    central.suspended, central.max_connections, central.delay = True, 2, 0.005
    await load(site, [bib(str(number), f"{number}0") for number in range(1, 21)])

    async def paused():
        return any("is currently suspended" in each for each in (await status(site))["problems"])

    await until(paused)
    central.suspended = False
    await settled(site)
    found = await status(site)
    assert (found["up_to_date"], found["items_accepted"], found["refused"]) == (21, 21, 0)
    assert central.most_at_once <= 3


@pytest.mark.one_store
async def test_lost_answers_and_an_item_left_on_another_bib_are_put_right(library):
    site, central = await library.start(), library.central.catalogue
    central.items["10"] = {"bibId": "former"}
    faults = [DropAfter(), Reply(503), Rubbish(), Reply(403), Reply(200, b"<html>")]
    central.fault = lambda call: faults.pop() if faults and about_records(call) else None
    await load(site, [bib("1", "10", "11"), bib("2", "20")])
    assert "DELETE /item/10" in await settled(site)
    assert shelved(site) == {"1": ["10", "11"], "2": ["20"]} and not faults


async def test_what_may_have_arrived_is_withdrawn_all_the_same(library):
    site, central = await library.start(), library.central.catalogue
    central.fault = once(gate := Gate(), about_records)
    await load(site, [bib("1", "10")])
    await gate.reached()
    await site.stop()
    central.bibs["1"] = central.calls[-1].body
    await load(site, [bib("2", "20")], "--full", "--allow-mass-withdrawal")
    await settled(await site.start())
    assert shelved(site) == {"2": ["20"]}


@pytest.mark.one_store
async def test_circulation_goes_on_while_every_contribution_call_hangs(library):
    site, central, gate = await library.start(), library.central.catalogue, Gate()
    central.fault = lambda call: gate.wait() if about_records(call) else None
    await load(site, [bib(str(number), f"100{number}") for number in range(1, 9)])
    await until(lambda: sum(map(about_records, central.calls)) == 3)
    await site.d2ir("itemhold", itemId="1001")
    assert (await site.scan("31001")).status == 200
    await until(lambda: site.told() == ["itemshipped"])


@pytest.mark.one_store
async def test_the_central_s_lists_name_libraries_and_test_our_codes(library):
    library.lakes["agency_names"] = {"hills": "Our name"}
    library.lakes["catalogue"]["item_types"] = {"DVD": 77}
    site = await library.start()
    names = await until(
        lambda: len(n := site.daemon.gateway.config.central["lakes"].agency_names) > 1 and n
    )
    assert (names["river"], names["hills"]) == ("Riverside", "Our name")
    said = (await cli.run(site, "check")).output
    assert "it does not know 77" in said and "200 (Book)" in said
    assert "it knows the codes in agencies" in said
    assert site.central.catalogue.calls == []


async def test_of_two_daemons_one_sends_and_the_other_takes_over(library):
    if library.store_url.startswith("sqlite"):
        pytest.skip("a SQLite store serves one daemon")
    site = await library.start()
    async with Daemon(load_config(site.config_path)):
        await load(site, [bib(str(number), f"{number}0") for number in range(1, 21)])
        calls = await settled(site)
        assert len(calls) == len(set(calls)) == 41
        await site.stop()
        await load(site, [bib("99", "990")])
        await until(lambda: "990" in site.central.catalogue.items)


async def test_killed_again_and_again_it_ends_equal_to_the_export(library):
    """Each kill comes as the central has just acted, and a load is killed beside it."""
    site, central, chance = library, library.central.catalogue, random.Random(5)
    site.settings["jobs"]["lease"] = 1
    path = site.folder / "all.mrc"
    flags = ("--full", "--allow-mass-withdrawal", "--config", site.write_config())

    def export():
        books = {}
        for id in chance.sample(range(100, 250), 120):
            books.setdefault(str(chance.randrange(60)), []).append(str(id))
        path.write_bytes(binary(*(bib(id, *items) for id, items in books.items())))
        return {id: sorted(items) for id, items in books.items()}

    for _ in range(int(environment().get("CATALOGUE_KILLS", 2))):
        await site.start(process=True)
        export()
        calls = len(central.calls) + chance.randint(1, 40)
        command = (*COMMAND, "catalogue", "load", path, *flags)
        loading = await asyncio.create_subprocess_exec(*command, env=environment())
        await until(lambda calls=calls: len(central.calls) >= calls, 120)
        await site.served.kill()
        if loading.returncode is None:
            loading.kill()
        await loading.wait()
    wanted = export()
    await site.start()
    await load(site, path.read_bytes(), *flags[:2])
    await settled(site)
    assert shelved(site) == wanted
    assert {id: each["itemCount"] for id, each in central.bibs.items()} == {
        id: len(items) for id, items in wanted.items()
    }
