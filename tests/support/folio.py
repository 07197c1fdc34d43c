"""Put a sandbox FOLIO behind a back end, or behind a whole site."""

from gateway.sandbox import SandboxFolio

KEYS = {
    "tenant": "cul",
    "api_user": "gateway",
    "api_password": "folio-password",
    "service_point": "ELM",
    "default_pickup": "ELM",
}


async def use_folio(site):
    """The site's SIP2 keys stay, so kiosks are relayed."""
    site.folio = await site.run(SandboxFolio(site.library, pickups=["ELM", "12"]))
    site.pul |= {"kind": "folio", "url": site.folio.url, "settle_after": 0.2, **KEYS}


def is_call(method, ending):
    return lambda request: request.method == method and request.path.endswith(ending)
