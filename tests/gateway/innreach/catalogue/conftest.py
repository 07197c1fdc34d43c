import pytest

from gateway.innreach.catalogue import sender
from tests.support.marc import KOHA


@pytest.fixture
def library(unstarted, monkeypatch):
    """A site that contributes. It is not started."""
    monkeypatch.setattr(sender, "_POLL", 0.05)
    unstarted.lakes["catalogue"] = KOHA | {"location_names": {"main": "Elmwood Main"}}
    unstarted.pul["ids_are_barcodes"] = False
    return unstarted
