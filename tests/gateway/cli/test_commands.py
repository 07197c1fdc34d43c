"""`import`, `transactions` and `--help`, beside the real daemon."""

import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import click
import pytest

from gateway.cli import main
from gateway.sandbox import DropBefore, once
from tests.support.cli import invoke, run
from tests.support.process import COMMAND, command, environment
from tests.support.site import ITEM, PATRON


async def test_a_hold_for_unknown_ids_goes_on_after_import_and_retry(unstarted, tmp_path):
    unstarted.pul["ids_are_barcodes"] = False
    site = await unstarted.start()
    assert "not known" in (await site.d2ir("localhold", itemId="i1", patronId="p1"))["attention"]
    early = await run(site, "transactions", "retry", "lakes", "t1")
    assert early.exit_code == 1 and 'item id "i1" is not known' in early.stderr

    for kind, rows in (("items", f"i1,{ITEM}\nI2,31002"), ("patrons", f"p1,{PATRON}")):
        (tmp_path / "ids.csv").write_text(f"id,barcode\n{rows}\n")
        done = await run(site, "import", kind, tmp_path / "ids.csv", "--ils", "PUL")
        assert done.exit_code == 0
        assert ("row 3: 'I2'" in done.stderr) == (kind == "items")
    assert done.output == "Patron ids for PUL: 1 added, 0 updated, 0 unchanged.\n"
    assert site.holds() == []

    done = await command("transactions", "retry", "lakes", "t1", "--config", site.config_path)
    assert done == (0, "Queued for the daemon: hold.\n", "")
    txn = await site.settled()
    assert (txn["attention"], site.holds()) == (None, [(PATRON, ITEM)])
    assert {line["by"] for line in txn["history"] if line["event"] == "retry"} == {"cli"}


@pytest.mark.one_store
async def test_import_shows_progress_on_a_terminal_and_reads_a_pipe(unstarted):
    arguments = ["import", "items", "/dev/stdin", "--ils", "PUL"]
    screen, terminal = pty.openpty()
    done = subprocess.run(
        [*COMMAND, *arguments, "--config", unstarted.write_config()],
        input=b"id,barcode\ni1,31001\n",
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=environment(),
    )
    os.close(terminal)
    shown = b""
    with open(screen, "rb", 0) as output, suppress(OSError):  # EIO is a terminal's end of file
        while chunk := output.read(4096):
            shown += chunk
    assert b"1 added" in done.stdout and b"Storing" in shown and b"100%" in shown


@pytest.mark.one_store
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("import", "items", __file__, "--ils", "pul"), 'did you mean "PUL"'),
        (("import", "items", __file__, "--ils", "PUL"), "nothing was imported"),
        (("import", "items", __file__, "--ils", "PUL", "--encoding", "hex"), "not an encoding"),
        (("transactions", "list"), "no store"),
        (("transactions", "list", "--state", "shiped"), "ITEM_SHIPPED"),
        (("transactions", "list", "--cursor", "9" * 19), "earlier list"),
        (("transactions", "show", "lakes", "\udcff"), "not valid text"),
    ],
)
async def test_a_mistake_is_named_and_creates_no_store(unstarted, arguments, words):
    unstarted.write_config()
    done = await run(unstarted, *arguments)
    assert done.exit_code != 0 and words in done.stderr
    assert os.listdir(unstarted.folder) == ["gateway.toml"]


async def test_list_and_show_agree_with_the_staff_api(site):
    await site.d2ir("localhold", "a")
    await site.d2ir("patronhold", "b")

    async def listed(*options):
        return json.loads((await run(site, "transactions", "list", "--json", *options)).stdout)

    b, a = await site.transactions()
    assert await listed() == {"transactions": [b, a], "next": None}
    first = await listed("--limit", 1)
    assert first["transactions"] == [b]
    for options in (("--cursor", first["next"]), ("--type", "local"), ("-q", ITEM)):
        assert (await listed(*options))["transactions"] == [a]
    assert (await listed("--state", "PATRON_HOLD"))["transactions"] == [b]
    assert (await listed("--attention"))["transactions"] == []
    assert json.loads((await run(site, "transactions", "show", "lakes", "a", "--json")).stdout) == a

    table = (await run(site, "transactions", "list")).stdout.splitlines()
    assert table[2].split() == ["lakes", "a", "LOCAL", "LOCAL_HOLD", ITEM, "-", "Tide", "Tables"]
    for name, tracking_id, words in (
        ("show", "c", "no transaction"),
        ("retry", "c", "no transaction"),
        ("retry", "a", "nothing to retry"),
    ):
        done = await run(site, "transactions", name, "lakes", tracking_id)
        assert done.exit_code == 1 and words in done.stderr


@pytest.mark.one_store
async def test_stored_text_cannot_drive_the_terminal(site):
    await site.d2ir("localhold", title="Tide\x1b[2J\x9b\u202e\nTables")
    for arguments in (["list"], ["show", "lakes", "t1"]):
        for form in ([], ["--json"]):
            shown = (await run(site, "transactions", *arguments, *form)).stdout
            assert "[2J" in shown and shown.replace("\n", "").isprintable()


async def test_an_unknown_outcome_is_resent_only_on_the_operator_s_word(unstarted):
    unstarted.pul.update(lists_hold_barcodes=False, timeout=2)
    site = await unstarted.start()
    site.ils.fault = once(DropBefore(), lambda request: request.command == "15")
    before = await site.d2ir("localhold")
    task = before["tasks"][0]["task"]
    assert f"task {task}" in (await run(site, "transactions", "show", "lakes", "t1")).stdout

    for options in ((), ("--task", task)):
        refused = await run(site, "transactions", "retry", "lakes", "t1", *options)
        assert refused.exit_code == 1 and "--did-not-happen" in refused.stderr
    assert await site.transaction() == before

    done = await run(site, "transactions", "retry", "lakes", "t1", "--did-not-happen", "--json")
    assert json.loads(done.stdout)["attention"] is None
    await site.settled()
    assert site.holds() == [(PATRON, ITEM)]


def every_command(command=main, path=()):
    yield path, command
    for name, each in getattr(command, "commands", {}).items():
        yield from every_command(each, (*path, name))


def test_every_command_and_option_is_explained():
    for path, each in every_command():
        assert each.help and invoke(*path, "--help").exit_code == 0, path
        assert all(p.help for p in each.params if isinstance(p, click.Option)), path


def test_help_loads_none_of_the_heavy_libraries():
    heavy = "{'sqlalchemy', 'alembic', 'aiohttp', 'openpyxl'}"
    code = f"import sys, gateway.cli; print(sorted({heavy} & sys.modules.keys()))"
    assert subprocess.check_output([sys.executable, "-c", code], env=environment()) == b"[]\n"
