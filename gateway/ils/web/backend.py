"""What every back end that speaks HTTP starts from."""

from attrs import evolve

from gateway.ils.interface import NO_IDS, Health, Ids, Ils
from gateway.ils.sip2.backend import Sip2Ils
from gateway.ils.web.client import WebClient
from gateway.ils.web.settings import WebSettings
from sip2 import Pool


class WebIls(Ils):
    """`sip2` is the same ILS over SIP2, or None if the settings give no `address`."""

    def __init__(self, settings: WebSettings, ids: Ids = NO_IDS) -> None:
        super().__init__(settings, ids)
        self.sip2 = Sip2Ils(settings) if settings.address else None
        self._web = WebClient(settings)

    @property
    def kiosk_pool(self) -> Pool | None:
        return self.sip2.pool if self.sip2 else None

    def health(self) -> Health:
        web = self._web.health()
        if self.sip2 is None:
            return web
        sip2 = self.sip2.health()
        known = [part.up for part in (web, sip2) if part.up is not None]
        return evolve(
            web,
            up=all(known) if known else None,
            detail=web.detail or sip2.detail,
            in_use=web.in_use + sip2.in_use,
            open=web.open + sip2.open,
            waiting=web.waiting + sip2.waiting,
        )

    async def close(self) -> None:
        await self._web.close()
        if self.sip2:
            await self.sip2.close()
