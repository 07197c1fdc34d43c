"""The demo: the real daemon on a scratch store, a tour that checks itself, and sandbox systems."""

from gateway.demo.session import run

__all__ = ["run"]
