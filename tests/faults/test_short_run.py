"""The fault run in miniature. `make faults` is the long one."""

import pytest

from tests.faults.checker import Checker
from tests.faults.mischief import KILL
from tests.faults.run import run

# A freeze at a random moment can fall just before a send, which the guarantees do not cover.
# tests/gateway/test_daemons.py freezes daemons at chosen moments instead.
SHORT = {"requests": 400, "kills": 4, "seed": 1, "limit": 200, "freezes": False}


async def test_the_guarantees_hold(tmp_path, store_url, store_kind):
    evidence = await run(tmp_path, store_url, daemons=1 if store_kind == "sqlite" else 2, **SHORT)
    assert Checker(evidence).violations() == {}
    assert evidence.faults[KILL] == 4


@pytest.mark.one_store
async def test_blind_resending_is_caught(tmp_path, store_url):
    evidence = await run(tmp_path, store_url, blind=True, kinds=["sip2"], settling=10, **SHORT)
    assert "duplicate holds" in Checker(evidence).violations()
