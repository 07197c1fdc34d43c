"""Monitoring routes, and the OpenAPI document."""

import asyncio
import re
import sys

import pytest
from prometheus_client.parser import text_string_to_metric_families

from gateway_http.listener import ROUTES
from tests.support.site import API_KEY, ITEM, PATRON, STAFF

pytestmark = pytest.mark.one_store

EXAMPLES = "25"
PHASES = "coverage,fuzzing"
CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance,negative_data_rejection,"
    "missing_required_header,unsupported_method"
)


async def test_health_and_readiness_do_not_depend_on_the_ils(site):
    await site.ils.stop()
    await site.scsb("holdItem")
    assert (await site.http("GET", "/healthz")).status == 200
    ready = await site.http("GET", "/readyz")
    assert (ready.status, ready.json["ils"]) == (200, {"PUL": False})


async def test_a_load_balancer_may_probe_with_head_and_a_person_may_type_the_bare_address(site):
    for path in ("/healthz", "/readyz"):
        async with site.session.head(site.url + path) as response:
            assert (response.status, await response.read()) == (200, b"")
    assert (await site.http("GET", "/", allow_redirects=False)).headers["Location"] == "/staff/"


async def test_metrics_count_work_and_name_no_patron(site):
    await site.scsb("holdItem")
    site.library.patrons[PATRON].blocked = True
    await site.d2ir("patronhold")
    await site.ils.stop()
    await site.send("itemhold", "t2")
    page = (await site.http("GET", "/metrics")).text
    found = {
        (sample.name.removeprefix("gateway_"), *sorted(sample.labels.values())): sample.value
        for family in text_string_to_metric_families(page)
        for sample in family.samples
    }
    assert found["http_request_seconds_count", "/requestItem/holdItem", "200"] == 1
    assert found["ils_call_seconds_count", "PUL", "done", "hold"] == 1
    assert found["ils_call_seconds_count", "PUL", "hold", "refused"] == 3  # then believed
    assert found["attention",] == found["queue_depth", "ils:PUL"] == 1
    assert found["placeholders_free", "lakes"] == 1
    assert found["queue_age_seconds", "ils:PUL"] > 0
    assert ("ils_connections", "PUL", "in_use") in found
    assert not any(PATRON in part or ITEM in part for key in found for part in key)


async def test_the_document_has_every_route_but_the_console_s(site):
    paths = (await site.http("GET", "/openapi.json")).json["paths"]
    documented = {(method.upper(), path) for path in paths for method in paths[path]}
    missing = {(route.method.replace("HEAD", "GET"), route.path) for route in ROUTES} - documented
    assert all(re.fullmatch("/|/staff(?!/api/).*", path) for _, path in missing)
    assert len([path for path in paths if "/circ/" in path]) == 17


@pytest.mark.parametrize("area", ["/innreach/v2/circ", "/staff", "/(?!innreach/v2/circ|staff)"])
async def test_schemathesis_finds_no_fault_and_no_mismatch(unstarted, area):
    unstarted.library.invent = True
    unstarted.settings["http"]["failed_logins_per_minute"] = 1_000_000
    site = await unstarted.start(process=True)
    await site.d2ir("itemhold")
    headers = {"api_key": API_KEY, **STAFF}
    if "circ" in area and "!" not in area:
        headers["Authorization"] = site.central._bearer
    # Real names among the generated ones, so that calls get past "not found".
    (site.folder / "schemathesis.toml").write_text(
        """
        [dictionaries]
        central = { values = ["lakes"] }
        tracking = { values = ["t1", "t2"] }
        ils = { values = ["PUL"] }
        home = { values = ["1@ELMDB"] }
        [parameters]
        "path.centralCode" = { dictionary = "central", probability = 0.9 }
        "path.source" = { dictionary = "central", probability = 0.9 }
        "header.X-From-Code" = { dictionary = "central", probability = 0.9 }
        "path.trackingId" = { dictionary = "tracking", probability = 0.7 }
        "query.callInstitution" = { dictionary = "ils", probability = 0.9 }
        "query.patron_homedb" = { dictionary = "home", probability = 0.9 }
        """
    )
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "schemathesis.cli", "run", f"{site.url}/openapi.json"),
        *("--include-path-regex", f"^{area}", "--checks", CHECKS, "--phases", PHASES),
        *("--max-examples", EXAMPLES, "--seed", "1", "--generation-database", "none"),
        "--suppress-health-check=all",
        *(f"--header={name}: {value}" for name, value in headers.items()),
        cwd=site.folder,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    report = (await process.communicate())[0].decode()
    assert process.returncode == 0, report[-9000:]
    statuses = [event["status"] for event in site.served.events("http request")]
    assert statuses.count(200) > 10 and statuses.count(400) > 10
    assert not [event for event in site.served.events() if event["level"] == "error"]
