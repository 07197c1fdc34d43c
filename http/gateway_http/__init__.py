"""The gateway's HTTP routes: parse, authenticate, call `gateway`, format. No circulation rule."""

from gateway_http.listener import Listener

__all__ = ["Listener"]
