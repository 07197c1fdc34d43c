import re

import pytest
import trustme

from gateway.config.convert import keys_of, tables
from gateway.config.load import load
from gateway.config.mistakes import ConfigError
from storage.database import Database
from tests.support.process import ROOT

# Every key whose name was settled first. Sites rely on this file loading unchanged.
SETTLED = """
http.listen = "127.0.0.1:9090"
storage.url = "sqlite:///data/store.db"
jobs = { lease = 20, max_backoff = 120 }
staff.tokens.front = "front-desk-secret"
scsb = { api_keys = ["scsb-secret"], repeat_window = 300 }

[ils.OAK]
kind = "sip2"
dialect = "standard"
address = "127.0.0.1:7101"
user = "sharing"
password = "oak-secret"
location = "CENTRAL"
institution = "OAK"
encoding = "utf-8"
checksums = true
connections = 2
timeout = 15
timezone = "America/Chicago"
default_pickup = "front"
hold_months = 3
lists_hold_barcodes = true
ids_are_barcodes = true
watch_interval = 600
pickup_locations = { oakfd = "FRONT" }

[ils.ASH]
kind = "voyager"
url = "http://127.0.0.1:7014/vxws"
dbkey = "1@ASHDB"
default_pickup = "4"

[ils.FIR]
kind = "sierra"
url = "http://127.0.0.1:7443/iii/sierra-api/v6"
client_key = "fir-key"
client_secret = "fir-secret"
default_pickup = "fd"
hold_months = 9

[central.hills]
key = "their-key"
secret = "their-secret"
url = "http://127.0.0.1:7002"
client_key = "oak-key"
client_secret = "oak-client-secret"
local_code = "oakwd"
agencies = ["oakw1", "oakw2"]
ils = "OAK"
proxy_patron = "29000000000017"
placeholder_items = ["LOAN01", "LOAN02"]

[selfcheck]
listen = "127.0.0.1:7003"
accounts.lobby = { password = "lobby-secret", ils = "OAK", encoding = "cp850" }

[vxws]
ils = "OAK"
dbkey = "1@OAKDB"
allow_from = ["127.0.0.1/32"]
pickup_locations = { 9 = "Café desk", 4 = "Annex" }
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "gateway.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_the_settled_keys_load_however_the_file_was_saved(path, encoding, ending):
    path.write_bytes(SETTLED.replace("\n", ending).encode(encoding))
    config = load(path)
    assert config.storage.url == f"sqlite:///{path.parent}/data/store.db"
    assert config.ils["OAK"].address == ("127.0.0.1", 7101)
    assert list(config.vxws.pickup_locations.items()) == [("9", "Café desk"), ("4", "Annex")]
    assert "-secret" not in repr(config)


@pytest.mark.parametrize("name", ["a%20b", "why?"])
def test_the_store_is_beside_the_file_whatever_its_folder_is_called(tmp_path, name):
    (path := tmp_path / name / "gateway.toml").parent.mkdir()
    path.write_text(SETTLED)
    assert Database(load(path).storage.url).path == path.parent.resolve() / "data/store.db"


def test_an_authority_does_not_suggest_tls_where_there_is_none(path):
    trustme.CA().cert_pem.write_to_path(path.parent / "ca.pem")
    plain = '[ils.A]\naddress = "ils.example.org:6443"\nca_file = "ca.pem"\n'
    path.write_text(plain)
    with pytest.raises(ConfigError, match=r"ils\.A\.ca_file needs tls = true"):
        load(path)
    path.write_text(plain + "tls = true")
    assert load(path).ils["A"].ca_file == path.parent / "ca.pem"


def test_a_key_of_another_kind_is_passed_over(path):
    path.write_text(SETTLED.replace("hold_months = 9", 'dbkey = "1@X"\nchecksums = true'))
    assert load(path).ils["FIR"].ignored == ("dbkey",)


def test_listeners_default_to_loopback(path):
    path.write_text('[selfcheck]\n[ils.A]\naddress = "ils.example.org:6001"')
    config = load(path)
    assert config.http.listen.host == config.selfcheck.listen.host == "127.0.0.1"


@pytest.mark.parametrize("source", ['env = "OAK"', 'file = "oak"', 'credential = "oak"'])
def test_a_secret_can_be_kept_elsewhere(path, monkeypatch, source):
    path.write_text(SETTLED.replace('"oak-secret"', f"{{ {source} }}"))
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    with pytest.raises(ConfigError, match=r"ils\.OAK\.password: .*(OAK|oak)"):
        load(path)
    monkeypatch.setenv("OAK", "hidden")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(path.parent))
    (path.parent / "oak").write_bytes(b"hidden\r\n")
    assert load(path).ils["OAK"].password == "hidden"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('password = "oak', 'pasword = "oak', 'OAK.pasword is not a known key; did you mean "pas'),
        ("[vxws]", "[vxsw]", 'vxsw is not a known key; did you mean "vxws"'),
        ("[central.hills]", "", "line"),
        (
            "hold_months = 9",
            "max_backlog = 9",
            "FIR.max_backlog is not a known key; it belongs under [jobs]",
        ),
        ("timeout = 15", 'timeout = "15"', "ils.OAK.timeout must be a number, without quotes"),
        ("timeout = 15", "timeout = nan", "ils.OAK.timeout must be between"),
        ("connections = 2", "connections = true", "ils.OAK.connections must be a whole number"),
        ('"sierra"', '"Sierra"', 'did you mean "sierra"'),
        ("America/Chicago", "America/Chicgo", 'did you mean "America/Chicago"'),
        (":7101", "", "ils.OAK.address must be a host and port"),
        (":7101", ":0", "ils.OAK.address needs"),
        (":7002", ":70002", "central.hills.url has a host or port"),
        ("127.0.0.1:9090", "gateway..example.org:9090", "http.listen must be a host and port"),
        ("127.0.0.1:7002", "central..example.org", "central.hills.url has a host or port"),
        ('kind = "sierra"', 'address = "127.0.0.1:7102"', 'ils.FIR.url needs kind = "voyager" or'),
        ("checksums = true", 'due_date_format = "dd/mm/yyyy"', "OAK.due_date_format must give"),
        ("checksums = true", 'due_date_format = "%d/%d/%Y"', "OAK.due_date_format must give"),
        ("checksums = true", 'due_date_format = "%d/%M/%Y"', "OAK.due_date_format must give"),
        ('"lobby-secret"', '"lobby|-secret"', "accounts.lobby.password holds the delimiter"),
        ('encoding = "cp850"', 'ils_location = "A|B"', "lobby.ils_location holds the delimiter"),
        ('"scsb-secret"', '"scsb-secret "', "scsb.api_keys[0] begins or ends with a blank"),
        (":7003", ":9090", "selfcheck.listen must differ"),
        ('"utf-8"', '"utf-16"', "ils.OAK.encoding must extend ASCII"),
        ('dbkey = "1@ASHDB"', "", 'ils.ASH.dbkey is required for kind "voyager"'),
        ('local_code = "oakwd"', "", "central.hills.local_code is required"),
        ('ils = "OAK"\nproxy', 'ils = "oak"\nproxy', 'no [ils.oak] table; did you mean "OAK"'),
        ('"29000000000017"', "29000000000017", "proxy_patron must be text in quotes"),
        ("proxy_patron =", "proxy_patrons_by_type.adult =", "by_type.adult: a patron type"),
        ("proxy_patron =", "proxy_patrons_by_agency.RIVER =", "by_agency.RIVER: an agency"),
        ("oak-secret", "oak|-secret", "ils.OAK.password holds the delimiter"),
        ("oak-secret", "oak\xa0-secret", "an invisible character (U+00A0 no-break space)"),
        ("scsb-secret", "front-desk-secret", "api_keys[0] must differ from staff.tokens.front"),
        ("sqlite:///data", "mysql://me:db-secret@host", "storage.url must be"),
        ("checksums = true", 'ca_file = "gone.pem"', "ils.OAK.ca_file: there is no file"),
        ('"oak-secret"', "oak-secret", "line 13, column 12). Text needs quotation marks"),
        ('"oak-secret"', "“oak-secret”", "straight quotation marks"),
        ('"oak-secret"', r'"C:\oak-secret"', "'single quotes'"),
        ('"oak-secret"', '{ file = "a\\u0000b" }', "ils.OAK.password"),
        ("checksums = true", "checksums = True", "lower case"),
        ("checksums = true", "checksums\xa0= true", "no-break"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it_and_no_secret(path, old, new, words):
    assert old in SETTLED
    path.write_text(SETTLED.replace(old, new, 1))
    with pytest.raises(ConfigError) as caught:
        load(path)
    message = str(caught.value)
    assert str(path) in message and words in message
    assert "\n" not in message and "-secret" not in message


def test_a_missing_file_and_a_legacy_code_page_are_explained(path):
    with pytest.raises(ConfigError, match="sip2-gateway init"):
        load(path)
    path.write_bytes(SETTLED.encode("cp1252"))
    with pytest.raises(ConfigError, match=f"line {SETTLED.count(chr(10))} is not UTF-8"):
        load(path)


def test_the_manual_has_every_key_under_its_table_and_no_other():
    page = (ROOT / "docs/reference/configuration.md").read_text()
    sections = dict(re.findall(r"(?ms)^## `\[+(\S+?)]+`$(.*?)(?=^## |\Z)", page))
    kinds = {}
    for heading, kind in tables():
        kinds.setdefault(heading, set()).update(keys_of(kind))
    assert len(kinds) > 10
    for heading, keys in kinds.items():
        paths = {key: f"{heading}.{key}".removeprefix(".") for key in keys}
        keys -= {key for key, path in paths.items() if {path, f"{path}.NAME"} & kinds.keys()}
        keys -= {"name"} if heading.endswith("NAME") else set()
        assert set(re.findall(r"(?m)^\| `(\w+)` \|", sections.get(heading, ""))) == keys, heading
