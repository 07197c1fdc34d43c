from zoneinfo import ZoneInfo

import pytest

from gateway.ils.alma.backend import AlmaIls
from gateway.ils.alma.settings import AlmaSettings
from gateway.sandbox import Library, SandboxAlma


@pytest.fixture
def library():
    library = Library()
    library.add_patron("21001", pin="4 8&é")
    library.add_patron("21002")
    library.add_item("31001", bib_id="991")
    library.add_item("31002", bib_id="991")
    return library


@pytest.fixture
async def server(library):
    async with SandboxAlma(library) as server:
        yield server


@pytest.fixture
async def make(server):
    """Makes back ends for the server, as so many daemons would."""
    made = []

    def make(**keys):
        usual = {"api_key": "alma-key", "library": "main", "calls_per_second": 10000}
        usual |= {"url": server.url, "timezone": ZoneInfo("America/New_York")}
        made.append(AlmaIls(AlmaSettings(name="PUL", **usual | keys)))
        return made[-1]

    yield make
    for ils in made:
        await ils.close()


@pytest.fixture
async def ils(make):
    return make()
