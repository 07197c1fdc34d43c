import os
import shutil
import sys

import pytest
import structlog

from tests.support import postgres
from tests.support.site import Site


def pytest_configure():
    # While click runs a command, sys.stdout is that command's. A daemon here must not write to it.
    # Plain tracebacks: drawing one with its variables takes longer than most timeouts.
    renderer = structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)
    structlog.configure(
        [*structlog.get_config()["processors"][:-1], renderer],
        logger_factory=structlog.PrintLoggerFactory(sys.__stderr__),
    )


def pytest_generate_tests(metafunc):
    """A test that uses a store runs on SQLite, and on PostgreSQL too when there is one."""
    if "store_kind" in metafunc.fixturenames:
        both = postgres.URL and not metafunc.definition.get_closest_marker("one_store")
        metafunc.parametrize("store_kind", ["sqlite", "postgres"] if both else ["sqlite"])


def pytest_terminal_summary(terminalreporter):
    if not postgres.URL:
        terminalreporter.write_line(f"PostgreSQL was skipped: {postgres.HOW}", yellow=True)


@pytest.fixture
def postgres_url():
    if not postgres.URL:
        pytest.skip(f"needs PostgreSQL: {postgres.HOW}")
    with postgres.scratch_schema() as url:
        yield url


@pytest.fixture
def store_url(store_kind, tmp_path, request):
    if store_kind == "postgres":
        return request.getfixturevalue("postgres_url")
    return f"sqlite:///{tmp_path}/gateway.db"


@pytest.fixture
async def unstarted(tmp_path, store_url):
    """A site whose sandbox systems run. Change its settings, then `await site.start()`."""
    async with Site(tmp_path, store_url) as site:
        yield site


@pytest.fixture
async def site(unstarted):
    return await unstarted.start()


@pytest.fixture
def browser_path():
    names = (os.environ.get("CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
    if path := next(filter(None, map(shutil.which, names)), None):
        return path
    if os.environ.get("CI"):
        pytest.fail("CI must have a browser")
    pytest.skip("needs a browser: install Chromium, or set CHROMIUM to its path")
