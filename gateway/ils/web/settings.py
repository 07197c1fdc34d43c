"""The keys of every ILS that is reached over HTTP."""

from collections.abc import Iterator
from typing import ClassVar

from attrs import frozen

from gateway.config.mistakes import url_mistakes
from gateway.config.model import Proxy, Url
from gateway.ils.sip2.settings import Sip2Settings

KIOSKS_EXAMPLE = """\
#address = "127.0.0.1:6101"        # its SIP2 server, if kiosks are to be relayed
#user = "gateway"
#password = "CHANGE-ME"            # from the ILS's administrator
"""


@frozen(kw_only=True)
class WebSettings(Sip2Settings):
    """The SIP2 keys are optional here. With an `address`, kiosks can be relayed."""

    # Seconds for which the ILS is left alone after each refused login. The last repeats.
    login_pauses: ClassVar[tuple[float, ...]] = (1, 2, 4, 8, 16, 32, 60)

    url: Url = ""
    proxy: Proxy | None = None

    def mistakes(self) -> Iterator[str]:
        yield from self._required("url")
        yield from url_mistakes("url", self.url)
        yield from url_mistakes("proxy", self.proxy)
        yield from self._connection_mistakes()

    def _connection_keys(self) -> list[str]:
        return ["url", "proxy"] if self.proxy else ["url"]
