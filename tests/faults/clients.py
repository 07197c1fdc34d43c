"""A central, SCSB, staff and a kiosk. Each retries as a real one would, and keeps a log."""

import asyncio
import itertools
import time

import aiohttp

from tests.faults.evidence import DONE, FAILED, UNKNOWN, Attempt
from tests.faults.fleet import ILS_TIMEOUT
from tests.support.kiosk import Kiosk
from tests.support.site import API_KEY, STAFF

_SILENCE = (aiohttp.ClientError, OSError, EOFError)
_SCSB_CALLS = {"hold": "holdItem", "cancel": "cancelHoldItem", "checkin": "checkinItem"}
_NOTHING_TO_DO = ("No such hold", " lists no ", "Item not checked out")
_TICKS = itertools.count(1_800_000_000)


class WithStaff(Exception):
    """The transaction asks for attention, so the story goes no further."""


class Clients:
    """The callers in one story. Each call goes to any daemon, as through a load balancer."""

    def __init__(self, fleet, member, session, caller, evidence, story, rng):
        self.story, self.rng, self.library = story, rng, fleet.library
        self.member = member
        self.fields = {}  # those that every D2IR call of the story carries
        self._daemons, self._throttle = fleet.daemons, fleet.throttle
        self._session, self._caller, self._evidence = session, caller, evidence

    async def central(self, name, **fields):
        """A D2IR call, which now and then comes twice at once, or again afterwards."""
        body = {"transactionTime": next(_TICKS), **self.fields, **fields}
        repeatable = name != "itemreceived"  # whose repeat is specified to be refused
        copies = 2 if repeatable and self.rng.random() < 0.15 else 1
        await asyncio.gather(*(self._d2ir(name, body) for _ in range(copies)))
        self.story.acknowledged.append(name)
        if repeatable and self.rng.random() < 0.1:
            await self._d2ir(name, body)

    async def staff(self, name, **fields):
        """Without an answer, staff reload the page before they click again."""
        async for _ in self._tries("staff"):
            status, body = await self._http("POST", f"{self._path}/{name}", STAFF, fields or None)
            if status == 200:
                break
            assert status >= 500, f"{name} was answered {status}: {body}"
            await asyncio.sleep(0.5)
            if name in _events(await self.settled()):
                break
        await self.happened(name)

    async def kiosk(self, command, *arguments, worked=lambda: False):
        """Scan until the screen says yes, or until `worked` finds it done in the ILS."""
        async for _ in self._tries("kiosk"):
            reply = await self._scan(command, *arguments)
            if reply[2:3] == "1" or reply.startswith("64 "):
                return
            if any(words in reply for words in _NOTHING_TO_DO):
                return
            await asyncio.sleep(ILS_TIMEOUT)
            if worked():
                return

    async def scsb(self, action, may_give_up=False):
        """True once it is done. A caller may give up only if every answer was a plain no."""
        story, sure = self.story, True
        body = {
            "itemBarcodes": [story.items[0]],
            "itemOwningInstitution": self.member.kind,
            "patronIdentifier": story.patron,
        }
        path = f"/requestItem/{_SCSB_CALLS[action]}"
        async for _ in self._tries("SCSB"):
            began = time.monotonic()
            status, answer = await self._http("POST", path, {"api_key": API_KEY}, body)
            message = answer["screenMessage"] if status == 200 else "Outcome unknown"
            verdict = UNKNOWN if message.startswith("Outcome unknown") else FAILED
            verdict = DONE if status == 200 and answer["success"] else verdict
            story.attempts.append(Attempt(action, verdict, began, time.monotonic()))
            if verdict == DONE or any(words in message for words in _NOTHING_TO_DO):
                return True
            sure = sure and verdict == FAILED
            if sure and may_give_up:
                return False
            if verdict == UNKNOWN:
                await asyncio.sleep(0.5)
                found = await self._look(f"/staff/api/transactions?q={story.items[0]}")
                if any(txn["attention"] for txn in found["transactions"]):
                    raise WithStaff
        raise AssertionError("the tries never end")

    async def happened(self, event):
        self.story.acknowledged.append(event)
        await self._wait(lambda txn: event in _events(txn))

    def settled(self):
        return self._wait(lambda txn: not txn["pending"])

    @property
    def _path(self):
        return f"/staff/api/transactions/{self.member.code}/{self.story.name}"

    async def _wait(self, condition):
        pause = 0.05
        while True:
            await asyncio.sleep(pause)  # first, because a job is seldom done at once
            txn = await self._look(self._path)
            if txn["attention"]:
                raise WithStaff
            if condition(txn):
                return txn
            pause = min(pause * 3, 1)

    async def _look(self, path):
        while True:
            began = time.monotonic()
            status, answer = await self._http("GET", path, STAFF)
            if status == 200:
                self._throttle.delays.append(time.monotonic() - began)
                return answer
            assert status >= 500, f"{path} was answered {status}: {answer}"
            await asyncio.sleep(0.3)

    async def _tries(self, protocol):
        self._evidence.requests[protocol] += 1
        self.story.requests += 1
        while True:
            yield
            self._evidence.retries += 1
            await asyncio.sleep(self.rng.uniform(0.05, 0.5))

    async def _d2ir(self, name, body):
        doubt = False
        async for _ in self._tries("D2IR"):
            url = self.rng.choice(self._daemons).url
            try:
                status, answer = await self._caller.send(
                    name, self.story.name, body, gateway_url=url
                )
            except _SILENCE:
                status, answer = 599, None
            if status == 200 or (status == 400 and doubt and name == "itemreceived"):
                return
            assert status >= 500, f"{name} was answered {status}: {answer}"
            doubt = True

    async def _http(self, method, path, headers, body=None):
        """No answer at all reads as status 599."""
        url = self.rng.choice(self._daemons).url + path
        try:
            async with self._session.request(method, url, headers=headers, json=body) as response:
                return response.status, await response.json(content_type=None)
        except _SILENCE:
            return 599, None

    async def _scan(self, command, *arguments):
        kiosk = None
        try:
            kiosk = await Kiosk.connect(self.rng.choice(self._daemons).kiosk_port)
            return await getattr(await kiosk.login(self.member.kind), command)(*arguments)
        except _SILENCE:
            return ""
        finally:
            if kiosk:
                kiosk.close()


def _events(txn):
    return [line["event"] for line in txn["history"]]
