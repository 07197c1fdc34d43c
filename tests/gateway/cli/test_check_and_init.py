import os
import re
import tomllib

import click
import pytest

from gateway.config.load import example_secrets, load
from gateway.ils.kinds import KINDS
from gateway.sandbox import SandboxSierra, SandboxVoyager
from tests.support.cli import invoke, run
from tests.support.process import ROOT, command
from tests.support.site import PROXY

pytestmark = pytest.mark.one_store


async def check(site):
    """Its exit status, and its lines by verdict."""
    site.write_config()
    done = await run(site, "check")
    lines = click.unstyle(done.stdout).splitlines()
    verdicts = ("ok", "warn", "FAIL")
    return done.exit_code, {v: [x[6:] for x in lines if x.startswith(v)] for v in verdicts}


async def test_a_sound_site_passes_and_nothing_is_written(unstarted):
    site = unstarted
    status, out, err = await command("check", "--config", site.write_config())
    assert (status, err) == (0, "")
    assert {line[:4] for line in out.splitlines()} == {"ok  "}
    for words in ("hold (15)", "no store yet", "is a patron", "all are in PUL (2)", "a token"):
        assert words in out
    assert os.listdir(site.folder) == ["gateway.toml"]
    assert {frame.text[:2] for frame in site.ils.log if frame.inbound} == {"93", "99", "17", "63"}
    assert site.central.attempts == []


async def test_it_works_beside_a_daemon_and_warns_of_gaps(site):
    site.pul.update(holds="no", ids_are_barcodes=False)
    del site.lakes["proxy_patron"]
    status, lines = await check(site)
    assert status == 0 and any("has store format" in line for line in lines["ok"])
    assert len(lines["warn"]) == 3
    for words in ("import items", "lacks hold (15)", "cannot lend"):
        assert words in " ".join(lines["warn"])


@pytest.mark.parametrize(
    ("table", "change", "words"),
    [
        ("pul", {"password": "wrong-password"}, "ils.PUL: Login Failed.*Check user and password"),
        ("pul", {"user": "one-too-many"}, "Login Failed.*limit of SIP2 connections"),
        ("lakes", {"client_secret": "wrong-password"}, "central.lakes: .*refused our client_key"),
        ("lakes", {"proxy_patrons_by_type": {"7": "404"}}, "by_type.7: PUL has no such patron"),
        ("lakes", {"placeholder_items": ["ILL0001", "ILL9"]}, "PUL has no item ILL9\\. Create"),
        ("settings", {"storage": {"url": "sqlite:///gone/x.db"}}, "store: there is no .*gone"),
        ("settings", {"storage": {"url": "sqlite:///gateway.toml"}}, "store: .*not a database"),
        ("kiosk1", {"ils_user": "k", "ils_password": "wrong-password"}, "kiosk1: Login Failed"),
    ],
)
async def test_one_fault_gives_one_line_with_its_remedy(unstarted, table, change, words):
    unstarted.kiosk1 = unstarted.settings["selfcheck"]["accounts"]["kiosk1"]
    getattr(unstarted, table).update(change)
    status, lines = await check(unstarted)
    (failure,) = lines["FAIL"]
    assert status == 1 and re.search(words, failure)
    assert "wrong-password" not in str(lines) and PROXY not in str(lines)


async def test_every_dead_system_is_reported(unstarted):
    await unstarted.ils.stop()
    await unstarted.central.stop()
    status, lines = await check(unstarted)
    assert (status, [x.partition(":")[0] for x in lines["FAIL"]]) == (
        1,
        ["ils.PUL", "central.lakes"],
    )


async def test_a_renamed_table_that_strands_transactions_fails(site):
    await site.d2ir("itemhold")
    site.settings["central"] = {"ponds": site.lakes}
    status, lines = await check(site)
    (failure,) = lines["FAIL"]
    assert status == 1 and failure.startswith("store: [central.lakes] is not in the configuration")


async def test_an_example_secret_is_never_tried(unstarted):
    unstarted.pul["password"] = "CHANGE-ME"
    status, lines = await check(unstarted)
    assert status == 1 and lines["FAIL"][0].startswith("ils.PUL.password: still CHANGE-ME")
    offline = await run(unstarted, "check", "--offline")
    assert offline.exit_code == 0 and "ils.PUL.password: still CHANGE-ME" in offline.stdout
    assert not unstarted.ils.log


def test_offline_fails_on_a_bad_file(tmp_path):
    (tmp_path / "g.toml").write_text("[ils.A]\nadress = 1\n")
    done = invoke("check", "--offline", "--config", tmp_path / "g.toml")
    assert done.exit_code == 1 and 'did you mean "address"' in done.stderr


def switched_on(path):
    """With every commented setting in force, except those that name files."""
    path.write_text(re.sub(r"(?m)^#(?!tls_)(?=\S)", "", path.read_text()))
    return path


def test_init_writes_fresh_secrets_privately_and_only_once(tmp_path):
    first, second = tmp_path / "a.toml", tmp_path / "b.toml"
    done = invoke("init", "--config", first)
    assert "still CHANGE-ME: ils.MAIN.password" in done.stdout
    assert first.stat().st_mode & 0o777 == 0o600
    text = first.read_text()
    assert invoke("init", "--config", first).exit_code == 1 and first.read_text() == text
    assert "cannot write" in invoke("init", "--config", tmp_path / "no" / "c.toml").stderr

    invoke("init", "--config", second)
    fresh = re.findall("[0-9a-f]{32}", text + second.read_text())
    assert len(set(fresh)) == len(fresh) == 10 and not any(s in done.output for s in fresh)
    theirs = ["ils.MAIN.password", "central.lakes.client_key", "central.lakes.client_secret"]
    assert example_secrets(load(switched_on(first))) == theirs


def test_init_writes_the_file_that_the_other_commands_will_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SIP2_GATEWAY_CONFIG", str(tmp_path / "elm.toml"))
    assert (invoke("init").exit_code, invoke("check", "--offline").exit_code) == (0, 0)
    assert os.listdir(tmp_path) == ["elm.toml"]


@pytest.mark.parametrize("kind", KINDS)
def test_init_starts_any_kind_and_a_bare_check_finds_the_file(tmp_path, monkeypatch, kind):
    monkeypatch.chdir(tmp_path)
    assert '"sip2-gateway init" writes one' in invoke("check").stderr
    assert invoke("init", "--kind", kind).stdout.endswith("run: sip2-gateway check\n")
    done = invoke("check", "--offline")
    assert done.exit_code == 0 and "gateway.toml is valid" in done.stdout
    assert "short" not in done.stdout and "no effect" not in done.stdout
    assert load(switched_on(tmp_path / "gateway.toml")).ils["MAIN"].kind == kind


async def test_short_secrets_and_idle_keys_are_warned_of(unstarted):
    unstarted.settings["staff"]["tokens"]["desk"] = "tiny1"
    unstarted.settings["scsb"]["api_keys"].append("tiny2")
    unstarted.settings["selfcheck"]["accounts"]["kiosk1"]["password"] = "tiny3"
    unstarted.lakes["secret"], unstarted.pul["dbkey"] = "tiny4", "1@X"
    unstarted.write_config()
    done = await run(unstarted, "check", "--offline")
    assert done.exit_code == 0 and "tiny" not in done.stdout
    assert re.findall(r"warn  (\S+):", click.unstyle(done.stdout)) == [
        "staff.tokens.desk",
        "scsb.api_keys[1]",
        "central.lakes.secret",
        "selfcheck.accounts.kiosk1.password",
        "ils.PUL.dbkey",
    ]


def test_the_example_is_what_init_starts_from_and_holds_no_secret(tmp_path):
    example = (ROOT / "config.example.toml").read_text()
    assert example == (ROOT / "gateway/config/example.toml").read_text()
    assert tomllib.loads(example)["storage"]["erase_patrons_after_days"] == 90
    (path := tmp_path / "gateway.toml").write_text(example)
    refused = invoke("serve", "--config", path)
    assert refused.exit_code == 1 and "CHANGE-ME" in refused.stderr
    config = load(switched_on(path))
    # The other two are storage.url and the ILS's unset terminal password.
    assert len(example_secrets(config)) == repr(config).count("<secret>") - 2


async def test_voyager_and_sierra_are_tried_too(unstarted):
    site = unstarted
    voyager = await site.run(SandboxVoyager(site.library))
    sierra = await site.run(SandboxSierra(site.library))
    site.settings["ils"] |= {
        "CUL": {"kind": "voyager", "url": voyager.url, "dbkey": voyager.dbkey},
        "NYPL": {"kind": "sierra", "url": sierra.url, "client_key": "k", "client_secret": "s"},
    }
    site.lakes["ils"] = "CUL"
    _, lines = await check(site)
    assert "ils.CUL: answers, and offers hold, cancel hold, recall" in lines["ok"]
    assert any("records in the ILS were not checked" in line for line in lines["warn"])
    (failure,) = lines["FAIL"]
    assert re.match("ils.NYPL: Login Failed.*Check client_key and client_secret", failure)
