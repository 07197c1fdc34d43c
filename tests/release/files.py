"""Configuration files that differ from the smallest valid one in one key."""

import copy
from functools import reduce

import attrs
import tomli_w
import trustme

from gateway.config.convert import ConfigError
from gateway.config.load import load

_WEB = "https://ils.example.org/api"
SMALLEST = {
    "ils": {
        "sip2": {"address": "127.0.0.1:6001"},
        "voyager": {"kind": "voyager", "url": _WEB, "dbkey": "1@DB"},
        "sierra": {"kind": "sierra", "url": _WEB, "client_key": "k", "client_secret": "s"},
    },
    "central": {
        "lakes": {
            **{name: name for name in ("key", "secret", "client_key", "client_secret")},
            "url": _WEB,
            "local_code": "elmwd",
            "agencies": ["elmw1"],
            "ils": "sip2",
        }
    },
    "scsb": {},
    "selfcheck": {"accounts": {"kiosk": {"password": "p", "ils": "sip2"}}},
    "vxws": {"ils": "sip2", "dbkey": "d", "allow_from": ["::1"], "pickup_locations": {"1": "Desk"}},
}
# Keys that are valid only beside another.
_WITH = {
    "tls_key": {"tls_certificate": "server.pem"},
    "tls_listen": {"tls_certificate": "server.pem"},
    "ils_user": {"ils_password": "p"},
    "ils_password": {"ils_user": "u"},
    "ils.sip2.ca_file": {"tls": True},
    "temporary_records": {"ils": "sierra"},
}


class Files:
    def __init__(self, folder):
        self.path = folder / "gateway.toml"
        server = trustme.CA().issue_cert("localhost")
        server.private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")

    def refusal(self, key, value):
        """Why the file with this value does not load, or None."""
        document = copy.deepcopy(SMALLEST)
        *headings, name = key.split(".")
        table = reduce(lambda outer, each: outer.setdefault(each, {}), headings, document)
        table |= {name: value} | _WITH.get(name, {}) | _WITH.get(key, {})
        try:
            self._load(document)
        except ConfigError as error:
            return str(error)
        return None

    def defaults(self):
        """For each table, the plain values that it has in the smallest file, as facts."""
        config = self._load(SMALLEST)
        tables = {name: getattr(config, name) for name in ("http", "jobs", "log", "scsb", "vxws")}
        tables |= {"selfcheck": config.selfcheck, "central": config.central["lakes"]}
        tables |= {
            "storage": config.storage,
            "selfcheck.accounts": config.selfcheck.accounts["kiosk"],
        }
        things = {f"[{name}]": [*_plain_values(table)] for name, table in tables.items()}
        of_any_kind = {fact for ils in config.ils.values() for fact in _plain_values(ils)}
        return things | {"[ils]": sorted(of_any_kind)}

    def _load(self, document):
        self.path.write_text(tomli_w.dumps(document))
        return load(self.path)


def _plain_values(table):
    for name, value in attrs.asdict(table, recurse=False).items():
        if attrs.has(type(value)):
            yield from _plain_values(value)
        elif type(value) in (bool, int, float) or (type(value) is str and value):
            yield f"{name} = {value!r}"
