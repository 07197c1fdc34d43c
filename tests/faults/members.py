"""The libraries of a fault run: one for each back end, with its own sandboxes and central.

They share one `Library`, and so one ledger. No barcode belongs to two of them.
"""

from datetime import UTC

from gateway.sandbox import (
    SandboxAlma,
    SandboxCentral,
    SandboxFolio,
    SandboxSierra,
    SandboxSip2,
    SandboxVoyager,
)
from tests.support import folio

# Each back end's name, which is also its table's and its kiosk's, and its central's code.
CODES = {"sip2": "sip", "voyager": "voy", "sierra": "sie", "folio": "fol", "alma": "alm"}
TEMPORARY_RECORDS = ("folio", "alma")
PLACEHOLDER = "FAULT"

_SIP2_WRITES = ("09", "11", "15", "29")
_POSTED_QUESTIONS = ("/token", "/query", "/login-with-expiry", "/AuthenticatePatronService")


class Member:
    """Every member has a SIP2 server, if only for its kiosks."""

    def __init__(self, kind, library):
        self.kind, self.code, self.proxy = kind, CODES[kind], f"PROXY{kind.upper()}"
        self._login = {"key": f"key-{self.code}", "secret": f"secret-0123456789-{self.code}"}
        library.add_patron(self.proxy)
        count = 0 if kind in TEMPORARY_RECORDS else 200
        self.placeholders = [f"{PLACEHOLDER}{self.code.upper()}{n:03}" for n in range(count)]
        for barcode in self.placeholders:
            library.add_item(barcode)
        dialect = "voyager" if kind == "voyager" else "standard"
        self.sip2 = SandboxSip2(
            library, dialect=dialect, encoding="utf-8", timezone=UTC, keep_log=False
        )
        self.web, self._keys = _web(kind, library)
        self.servers = [self.sip2, self.web] if self.web else [self.sip2]

    def new_central(self):
        return SandboxCentral(self.code, **self._login)

    def ils_keys(self):
        keys = {"kind": self.kind, "address": self.sip2.address, **self._keys}
        keys |= {"default_pickup": "12", "pickup_locations": {"elmcd": "12"}}
        return keys | ({"url": self.web.url} if self.web else {})

    def central_keys(self):
        return {
            **self._login,
            "ils": self.kind,
            "proxy_patron": self.proxy,
            "placeholder_items": self.placeholders,
            "temporary_records": not self.placeholders,
        }

    def titles_made(self):
        """How many of the bibs or instances that the gateway made are still there."""
        if self.kind not in TEMPORARY_RECORDS:
            return 0
        return len(self.web.inventory.bibs if self.kind == "alma" else self.web.inventory.instances)


def is_write(request):
    if hasattr(request, "command"):
        return request.command in _SIP2_WRITES
    return request.method != "GET" and not request.path.endswith(_POSTED_QUESTIONS)


def _web(kind, library):
    match kind:
        case "voyager":
            return SandboxVoyager(library, keep_log=False), {"dbkey": "1@CULDB"}
        case "sierra":
            keys = {"client_key": "sierra-key", "client_secret": "sierra-secret"}
            return SandboxSierra(library, keep_log=False), keys
        case "folio":
            server = SandboxFolio(library, pickups=["12"], keep_log=False)
            return server, folio.KEYS | {"service_point": "12"}
        case "alma":
            server = SandboxAlma(library, libraries=["12"], keep_log=False)
            server.checks_repeats = False  # so that a hold sent twice shows
            return server, {"api_key": "alma-key", "library": "12", "calls_per_second": 10000}
    return None, {}
