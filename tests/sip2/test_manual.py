"""The library's page is its promise: the examples run, and every public name is on it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import sip2
from gateway.cli.decode import decode

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "reference" / "sip2-library.md").read_text("utf-8")


@pytest.mark.parametrize("code", re.findall(r"```python\n(.*?)```", PAGE, re.S), ids=lambda _: "")
def test_an_example_prints_what_its_comments_say(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert (done.stdout.splitlines(), done.stderr) == (re.findall("# (.*)", code), "")


def test_the_example_of_decode():
    page = (ROOT / "docs" / "reference" / "commands.md").read_text("utf-8")
    frame, shown = re.search(
        r"\$ echo '(.*?)' \| sip2-gateway decode\n(.*?)```", page, re.S
    ).groups()
    assert CliRunner().invoke(decode, input=frame + "\n").output == shown + "\n"


def test_every_public_name_is_described():
    words = set(re.findall(r"\w+", PAGE))
    assert [
        name for name in sip2.__all__ if not {name, name.removesuffix("Response")} & words
    ] == []
