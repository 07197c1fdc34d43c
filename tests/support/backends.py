"""Helpers for testing ILS back ends against the sandbox."""

import asyncio

from attrs import define

from gateway.config.model import Address
from gateway.ils.interface import Call


@define
class ImportedIds:
    items: dict
    patrons: dict

    async def item_ids(self, barcode):
        return self.items.get(barcode)

    async def patron_id(self, barcode):
        return self.patrons.get(barcode)


def sip2_settings(server):
    address = Address("127.0.0.1", server.port)
    return {"address": address, "user": "gateway", "password": "ils-password"}


def counting(observe=lambda: None):
    """A call, and a list that gains `observe()` whenever its `before_write` is awaited."""
    seen = []

    async def before_write():
        seen.append(observe())

    return Call(before_write=before_write), seen


def for_one_turn():
    """A lease that ends at the event loop's first turn after it was asked about."""
    ended = []

    def has_lease():
        asyncio.get_running_loop().call_soon(ended.append, True)
        return not ended

    return has_lease
