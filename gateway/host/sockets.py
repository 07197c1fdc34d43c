"""The listening sockets: passed on by systemd, or else bound here."""

from __future__ import annotations

import os
import socket

from gateway.config.mistakes import ConfigError
from gateway.config.model import Address, Config

_KEYS = {
    "http": "http.listen",
    "selfcheck": "selfcheck.listen",
    "selfcheck-tls": "selfcheck.tls_listen",
}


def addresses(config: Config) -> dict[str, tuple[str, Address]]:
    """By the name of each listener: its configuration key and its address."""
    wanted = {"http": config.http.listen}
    if selfcheck := config.selfcheck:
        wanted["selfcheck"] = selfcheck.listen
        if selfcheck.tls_listen:
            wanted["selfcheck-tls"] = selfcheck.tls_listen
    return {name: (_KEYS[name], address) for name, address in wanted.items()}


def open_sockets(
    config: Config, passed: list[tuple[str, socket.socket]]
) -> dict[str, socket.socket]:
    """A passed socket is known by its name, or else its port, or else its place in the order."""
    wanted = addresses(config)
    for name, _ in passed:
        # Given to another listener, a port that was meant for TLS could serve in the clear.
        if name in _KEYS and name not in wanted:
            raise ConfigError(f"systemd passed the socket {name}, but {_KEYS[name]} is not set")
        # The callers of all but one would wait for ever.
        if name in _KEYS and sum(name == other for other, _ in passed) > 1:
            raise ConfigError(
                f"systemd passed several sockets named {name}; its unit may have one ListenStream"
                " (in a drop-in, an empty ListenStream= clears the earlier one)"
            )
    sockets = {name: sock for name, sock in passed if name in wanted}
    unnamed = [sock for name, sock in passed if name not in wanted]
    for name, (_, address) in wanted.items():
        for sock in unnamed:
            if name not in sockets and sock.getsockname()[1] == address.port:
                sockets[name] = sock
    spare = [sock for sock in unnamed if sock not in sockets.values()]
    try:
        for name, (key, address) in wanted.items():
            if name not in sockets:
                sockets[name] = spare.pop(0) if spare else _bind(key, address)
        if spare:
            raise ConfigError("systemd passed a socket for a listener that is not configured")
    except ConfigError:
        for sock in sockets.values():
            sock.close()
        raise
    return sockets


def _bind(key: str, address: Address) -> socket.socket:
    try:
        family, _, _, _, place = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
        both = address.host == "::" and socket.has_dualstack_ipv6()
        return socket.create_server(place, family=family, backlog=2048, dualstack_ipv6=both)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise ConfigError(f"{key}: cannot listen on {address}: {cause}") from None
