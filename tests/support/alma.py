"""Put a site's library behind a sandbox Alma."""

from gateway.sandbox import SandboxAlma


async def use_alma(site):
    """Before the start. The SIP2 keys stay, for kiosks."""
    site.alma = await site.run(SandboxAlma(site.library, libraries=("main", "ELM", "rcpcirc")))
    site.pul |= {"kind": "alma", "url": site.alma.url, "api_key": "alma-key", "library": "main"}
    site.pul |= {"calls_per_second": 10000, "settle_after": 0.05}
