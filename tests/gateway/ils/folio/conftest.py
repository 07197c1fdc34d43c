from datetime import UTC

import pytest

from gateway.ils.folio.backend import FolioIls
from gateway.ils.folio.settings import FolioSettings
from gateway.sandbox import Library, SandboxFolio
from tests.support.folio import KEYS
from tests.support.site import ITEM, PATRON


@pytest.fixture
def library():
    library = Library()
    library.add_patron(PATRON, "Quill, Patience", pin="4821")
    library.add_patron("21002", "Other, Robin")
    library.add_item(ITEM, "Tide Tables")
    return library


@pytest.fixture
async def folio(library):
    async with SandboxFolio(library, pickups=["ELM", "OAK"]) as folio:
        yield folio


@pytest.fixture
async def ils(folio):
    ils = FolioIls(FolioSettings(name="CUL", url=folio.url, timezone=UTC, **KEYS))
    yield ils
    await ils.close()
