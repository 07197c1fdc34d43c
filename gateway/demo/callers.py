"""The tour's callers. Each uses the gateway's real sockets, and shows what its call caused."""

from __future__ import annotations

import asyncio
import json
import time
from datetime import date, timedelta
from enum import Enum, auto
from typing import Any

from aiohttp import ClientSession
from attrs import define
from defusedxml.ElementTree import fromstring

import sip2
from gateway.config.model import Address, Config
from gateway.demo import screen
from gateway.demo.books import PATRON, Book
from gateway.demo.loans import Json, Loan
from gateway.demo.systems import Systems


class WrongStep(Exception):
    """A step did not do what the tour says it does."""


class Detail(Enum):
    """How much of a step is shown."""

    NOTHING = auto()
    STEPS = auto()  # one line: the last call, and the claim
    FRAMES = auto()


@define
class Callers:
    config: Config
    systems: Systems
    session: ClientSession
    detail: Detail = Detail.FRAMES
    last_call: str = ""  # in a word or two, for the step's line

    @property
    def url(self) -> str:
        return f"http://{self.config.http.listen}"

    @property
    def api_key(self) -> str:
        assert self.config.scsb
        return self.config.scsb.api_keys[0]

    @property
    def kiosk_login(self) -> tuple[Address, str, str]:
        assert self.config.selfcheck
        (account,) = self.config.selfcheck.accounts.values()
        return self.config.selfcheck.listen, account.name, account.password

    def check(self, claim: str, found: object, expected: object) -> None:
        if found != expected:
            raise WrongStep(f'"{claim}" is not so: expected {expected!r}, found {found!r}')
        if self.detail is Detail.FRAMES:
            screen.verified(claim)
        elif self.detail is Detail.STEPS:
            screen.step(self.last_call, claim)
        self.last_call = ""

    def explain(self, text: str) -> None:
        """Say what the frames that follow are about."""
        if self.detail is Detail.FRAMES:
            screen.say(text)

    def told(self, loan: Loan) -> list[str]:
        """The calls that the central has had from the gateway."""
        return self.systems.central.names(loan.tracking_id)

    async def scsb(self, name: str, book: Book, ils: str = "PUL", failure: str = "") -> list[str]:
        """Returns what the gateway sent to the ILS because of it. It must succeed, or fail so."""
        path, body = f"/requestItem/{name}", scsb_body(book, ils)
        self._call("SCSB", name, f"POST {path}", json.dumps(body))
        reply = await self._http("POST", path, json=body, headers={"api_key": self.api_key})
        sent, answer = self._traffic(), json.loads(reply)
        self._answer("SCSB", f"200 {_brief(answer, 'success', 'screenMessage')}")
        if answer["success"] is bool(failure) or not answer["screenMessage"].startswith(failure):
            raise WrongStep(f"{name} was answered with: {answer['screenMessage']}")
        return sent

    async def scsb_settled(self, book: Book) -> None:
        """Wait for the jobs that SCSB's requests for this book still have."""
        found = await self._staff("GET", "transactions", params={"q": book.barcode})
        for transaction in found["transactions"]:
            await self._settled("scsb", transaction["trackingId"])

    async def vxws_hold(self, book: Book) -> None:
        assert self.config.vxws
        dbkey, bib_id = self.config.vxws.dbkey, self.systems.pul.items[book.barcode].bib_id
        path = f"/vxws/record/{bib_id}/items/{book.barcode}/hold"
        path += f"?patron={PATRON}&patron_homedb={dbkey}"
        body = (
            "<hold-request-parameters><pickup-location>12</pickup-location>"
            f"<last-interest-date>{date.today() + timedelta(days=30):%Y%m%d}</last-interest-date>"
            f"<dbkey>{dbkey}</dbkey></hold-request-parameters>"
        )
        self._call("catalogue", "hold", f"PUT {path}")
        reply = fromstring(await self._http("PUT", path, data=body))
        self._traffic()
        self._answer("catalogue", f"200 <note>{reply.findtext('.//note')}</note>")

    async def central(self, name: str, loan: Loan, **fields: object) -> Json:
        """Returns the transaction, once the jobs that the call caused have run."""
        body = {"transactionTime": int(time.time()), **loan.fields, **fields}
        method = "POST" if name in ("itemhold", "patronhold") else "PUT"
        self._call(
            "central",
            name,
            f"{method} /innreach/v2/circ/{name}/{loan.tracking_id}/lakes",
            _brief(body, "patronId", "itemId", "pickupLocation") if name.endswith("hold") else "",
        )
        status, answer = await self.systems.central.send(name, loan.tracking_id, body)
        if status != 200:
            raise WrongStep(f"{name} was answered with {status}: {answer}")
        self._answer("central", f"200 {_brief(answer, 'status')}")
        return await self._settled("lakes", loan.tracking_id)

    async def scan(self, loan: Loan) -> Json:
        body = {"barcode": loan.book.barcode}
        self._call("desk", "scan", f"POST /staff/api/scan {json.dumps(body)}")
        answer = await self._staff("POST", "scan", json=body)
        transaction = await self._settled("lakes", loan.tracking_id)
        self._answer("desk", f"200 {_brief(answer, 'instruction')}")
        return transaction

    async def kiosk(self, request: sip2.Request[Any], loan: Loan) -> sip2.Message:
        address, user, password = self.kiosk_login
        codec = sip2.Codec()
        reader, writer = await asyncio.open_connection(*address)
        try:
            writer.write(codec.encode(sip2.Login(user=user, password=password)))
            await reader.readuntil(b"\r")
            frame = codec.encode(request)
            self._call("kiosk", type(request).__name__.lower(), codec.mask(frame))
            writer.write(frame)
            reply = await reader.readuntil(b"\r")
        finally:
            writer.close()
        await self._settled("lakes", loan.tracking_id)
        self._answer("kiosk", codec.mask(reply))
        return codec.decode(reply)

    async def _settled(self, source: str, tracking_id: str) -> Json:
        path = f"transactions/{source}/{tracking_id}"
        while (transaction := await self._staff("GET", path))["pending"]:
            await asyncio.sleep(0.01)
        self._traffic()
        return transaction

    async def _staff(self, method: str, path: str, **options: Any) -> Json:
        headers = {"Authorization": f"Bearer {self.config.staff.tokens['desk']}"}
        reply = await self._http(method, f"/staff/api/{path}", headers=headers, **options)
        return dict(json.loads(reply))

    async def _http(self, method: str, path: str, **options: Any) -> str:
        async with self.session.request(method, self.url + path, **options) as response:
            text = await response.text()
        if response.status != 200:
            raise WrongStep(f"{method} {path} was answered with {response.status}: {text}")
        return text

    def _call(self, caller: str, name: str, text: str, detail: str = "") -> None:
        self.last_call = f"{caller} {name}"
        if self.detail is Detail.FRAMES:
            screen.call(caller, text, detail)

    def _answer(self, caller: str, text: str) -> None:
        if self.detail is Detail.FRAMES:
            screen.answer(caller, text)

    def _traffic(self) -> list[str]:
        messages = self.systems.traffic()
        if self.detail is Detail.FRAMES:
            screen.traffic(messages)
        return [message.text for message in messages if message.sent]


def scsb_body(book: Book, ils: str = "PUL") -> Json:
    return {
        "itemBarcodes": [book.barcode],
        "patronIdentifier": PATRON,
        "itemOwningInstitution": ils,
    }


def _brief(body: Json, *names: str) -> str:
    """These fields of a body, with dots for the rest."""
    text = json.dumps({name: body[name] for name in names}, ensure_ascii=False)
    return text if len(body) == len(names) else f"{text[:-1]}, ...}}"
