"""Alma's REST conventions: the key, the pace of calls and the error body."""

import json
from collections.abc import Callable, Collection, Mapping
from typing import TypeVar

from attrs import evolve

from gateway.ils.alma import errors
from gateway.ils.alma.quota import Quota
from gateway.ils.alma.settings import AlmaSettings
from gateway.ils.interface import Call
from gateway.ils.web.client import WebClient
from gateway.ils.web.messages import Garbled, Json, Reply, Request

_T = TypeVar("_T")

Path = tuple[str, ...]


class AlmaApi:
    """Authorised calls. Each must be made within a turn of `web`."""

    def __init__(self, settings: AlmaSettings, web: WebClient) -> None:
        self.quota = Quota(settings.calls_per_second, settings.quota_reserve)
        self._key = settings.api_key
        self._web = web

    async def get(
        self,
        call: Call,
        path: Path,
        read: Callable[[Json], _T],
        query: Mapping[str, str] | None = None,
        private: Collection[str] = (),
    ) -> _T:
        return await self._fetch(call, Request("GET", path, query or {}), read, private)

    async def post(
        self,
        call: Call,
        path: Path,
        read: Callable[[Json], _T],
        query: Mapping[str, str] | None = None,
        body: Json | bytes | None = None,
        private: Collection[str] = (),
    ) -> _T:
        """A write. A body of bytes is XML."""
        data = json.dumps(body).encode() if isinstance(body, dict) else body
        headers = {"Content-Type": f"application/{'xml' if isinstance(body, bytes) else 'json'}"}
        request = Request("POST", path, query or {}, data, headers, writes=True)
        return await self._fetch(call, request, read, private)

    async def delete(
        self,
        call: Call,
        path: Path,
        query: Mapping[str, str] | None = None,
        private: Collection[str] = (),
    ) -> None:
        request = Request("DELETE", path, query or {}, writes=True)
        await self.send(call, request, lambda reply: self.check_empty(reply, private))

    async def send(self, call: Call, request: Request, read: Callable[[Reply], _T]) -> _T:
        """One call, at the pace that the quota allows. `read` must `check` the reply."""

        def interpret(reply: Reply) -> _T:
            self.quota.read(reply.headers)
            return read(reply)

        headers = {
            "Authorization": f"apikey {self._key}",
            "Accept": "application/json",
            **request.headers,
        }
        await self.quota.wait()
        try:
            return await self._web.send(call, evolve(request, headers=headers), interpret)
        except errors.TooFast:
            self.quota.too_fast()
            raise
        except errors.QuotaSpent as error:
            self.quota.spent(str(error))
            raise

    def check(self, reply: Reply, private: Collection[str] = ()) -> None:
        errors.check(reply, (self._key, *private))

    def check_empty(self, reply: Reply, private: Collection[str] = ()) -> None:
        """For a call whose success is a 204. A page from something in between is not one."""
        self.check(reply, private)
        if reply.body.strip():
            raise Garbled("the reply has a body where Alma sends none")

    async def _fetch(
        self, call: Call, request: Request, read: Callable[[Json], _T], private: Collection[str]
    ) -> _T:
        def interpret(reply: Reply) -> _T:
            self.check(reply, private)
            return read(reply.json())

        return await self.send(call, request, interpret)
