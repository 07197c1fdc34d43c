"""Today's product still offers all that was released. Additions pass. Never edit the record."""

import json
from pathlib import Path

import pytest

from tests.release import surface
from tests.release.files import Files

RECORD = Path(__file__).with_name("f0c0965")


@pytest.mark.one_store
async def test_names_signatures_commands_routes_answers_defaults_and_metrics(site, tmp_path):
    (folder := tmp_path / "files").mkdir()
    today = surface.library() | surface.commands() | Files(folder).defaults()
    today |= await surface.routes(site) | await surface.answers(site)
    assert surface.breaks(json.loads((RECORD / "surface.json").read_text()), today) == []


def test_every_configuration_key_loads_with_the_values_that_it_took(tmp_path):
    files, released = Files(tmp_path), json.loads((RECORD / "configuration.json").read_text())
    refusals = [files.refusal(key, value) for key, values in released.items() for value in values]
    assert len(refusals) > 200 and list(filter(None, refusals)) == []


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda a, b=1, c=2, *, d=None: 0, False),
        (lambda a=0, b=1: 0, False),
        (lambda a: 0, True),
        (lambda a, b: 0, True),
        (lambda a, b=2: 0, True),
        (lambda a, *, b=1: 0, True),
        (lambda a, c=0, b=1: 0, True),
        (lambda a, b=1, *, d: 0, True),
    ],
)
def test_only_a_change_that_could_break_a_caller_counts(changed, breaks):
    released = {"f": surface.signature(lambda a, b=1: 0)}
    assert bool(surface.breaks(released, {"f": surface.signature(changed)})) == breaks
    assert surface.breaks(released, {}) == ["f is gone"]
