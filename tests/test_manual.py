"""The manual's links lead somewhere, and its first page leads to a hold."""

import asyncio
import json
import re
import subprocess

import pytest

from tests.support.cli import invoke
from tests.support.process import COMMAND, ROOT, Served, environment

INDEX = ROOT / "docs/README.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FIRST_HOLD = (ROOT / "docs/getting-started/first-hold.md").read_text("utf-8")


def prose(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def test_every_link_and_anchor_resolves():
    found = [(page, *link) for page in PAGES for link in links(page)]
    assert len(found) > len(PAGES)
    assert [
        f"{page.name} -> {target.name}#{anchor}"
        for page, target, anchor in found
        if not target.exists() or (anchor and anchor not in anchors(target))
    ] == []


def test_the_index_lists_every_page():
    listed = {target for target, _ in links(INDEX)}
    assert {page.resolve() for page in PAGES if page.name != "README.md"} - listed == set()


def test_the_pages_that_other_files_name_exist():
    files = [ROOT / "Makefile", *ROOT.glob("systemd/*"), *ROOT.glob("gateway/**/*.toml")]
    named = {name for file in files for name in re.findall(r"docs/[\w/-]+\.md", file.read_text())}
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []


def shell(marker, port=8080):
    """Run the page's block that has this text."""
    (script,) = (text for text in re.findall(r"(?s)```sh\n(.*?)```", FIRST_HOLD) if marker in text)
    return subprocess.check_output(["sh", "-ec", script.replace(":8080", f":{port}")], text=True)


def undated(text):
    return re.sub(r"\d{8} {4}\d{6}", "DATE", text)


@pytest.mark.one_store
async def test_the_first_hold_goes_as_its_page_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = tmp_path / "gateway.toml"
    gateway = Served(config, tmp_path / "log")
    ils = await asyncio.create_subprocess_exec(
        *COMMAND, "sandbox", "--port", "0", stdout=subprocess.PIPE, env=environment()
    )
    try:
        greeting = "".join([(await ils.stdout.readline()).decode() for _ in range(4)])
        port = re.search(r":(\d+)", greeting)[1]
        assert greeting.replace(port, "6101", 1) in FIRST_HOLD
        second = await asyncio.to_thread(invoke, "sandbox", "--port", port)
        assert second.exit_code == 1
        assert f"cannot listen on port {port}" in second.output

        assert invoke("init").exit_code == 0
        shell("sed -i")
        config.write_text(config.read_text().replace(":6101", f":{port}").replace(":8080", ":0"))
        await gateway.start()
        for _ in range(2):
            assert json.loads(shell("curl", gateway.ports["http"]))["success"]
    finally:
        await gateway.stop()
        ils.terminate()
        frames = undated((await ils.communicate())[0].decode())
    assert ils.returncode == 0
    assert "ils-password" not in frames
    hold, reply = re.findall(r"(?m)^(?:in  15|out 16).*", frames)
    assert f"{hold}\n{reply}" in undated(FIRST_HOLD)
    assert hold.removeprefix("in  ") in undated((ROOT / "README.md").read_text("utf-8"))
