"""A kiosk that writes its frames by hand, so that our codec is not judged by itself."""

import asyncio

DATE = "20260312    101500"


class Kiosk:
    def __init__(self, reader, writer, encoding="cp850"):
        self.reader, self.writer, self.encoding = reader, writer, encoding

    @classmethod
    async def connect(cls, port, **options):
        return cls(*await asyncio.open_connection("127.0.0.1", port, **options))

    async def raw(self, frame):
        self.writer.write(frame)
        return await asyncio.wait_for(self.reader.readuntil(b"\r"), 30)

    async def ask(self, text):
        return (await self.raw(text.encode(self.encoding) + b"\r"))[:-1].decode(self.encoding)

    async def login(self, user="kiosk1", password="kiosk-password"):
        assert await self.ask(f"9300CN{user}|CO{password}|") == "941"
        return self

    # Each carries a new time, as a real kiosk's frames do. The same frame twice is a resend.

    def checkin(self, item, extra=""):
        return self.ask(f"09N{self._now()}{DATE}APMAIN|AOPUL|AB{item}|AC|{extra}")

    def checkout(self, patron, item, extra=""):
        return self.ask(f"11YN{self._now()}{DATE}AOPUL|AA{patron}|AB{item}|AC|{extra}")

    def renew(self, patron, item):
        return self.ask(f"29NN{self._now()}{' ' * 18}AOPUL|AA{patron}|AB{item}|")

    def hold(self, mode, patron, item):
        return self.ask(f"15{mode}{self._now()}AOPUL|AA{patron}|AB{item}|")

    def patron(self, patron, summary=""):
        return self.ask(f"63001{self._now()}{summary:10}AOPUL|AA{patron}|")

    def _now(self):
        self._tick = getattr(self, "_tick", 0) + 1
        minutes, seconds = divmod(self._tick, 60)
        return f"20260312    {minutes // 60 % 24:02}{minutes % 60:02}{seconds:02}"

    def close(self):
        self.writer.close()
