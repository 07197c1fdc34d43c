"""Connections to PostgreSQL, direct or through a pooler such as pgbouncer."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event

from storage.errors import StoreError
from storage.statements import execute

_DEFAULTS = {
    "application_name": "sip2-gateway",
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "tcp_user_timeout": "15000",
}
_ADVISORY_LOCKS = "SELECT pg_advisory_xact_lock(n) FROM unnest(CAST(%s AS bigint[])) AS n"
# A daemon that freezes while it holds locks must not freeze the others.
_TIMEOUTS = (
    "SELECT set_config('idle_in_transaction_session_timeout', '10s', %(this_transaction)s),"
    " set_config('lock_timeout', '15s', %(this_transaction)s)"
)


def engine(url: URL) -> Engine:
    query = {**_DEFAULTS, **url.query, "client_encoding": "utf8"}
    try:
        made = create_engine(
            url.set(drivername="postgresql+psycopg", query=query),
            isolation_level="READ COMMITTED",
            hide_parameters=True,
            pool_size=8,
        )
    except ImportError:
        raise StoreError(
            'PostgreSQL needs its driver: install sip2-gateway with the extra "postgres"'
        ) from None
    event.listen(made, "connect", _configure)
    return made


def begin(connection: Connection, locks: Iterable[str]) -> None:
    if connection.info["pooled"]:
        execute(connection, _TIMEOUTS, {"this_transaction": True})
    if numbers := sorted({zlib.crc32(name.encode()) for name in locks}):
        execute(connection, _ADVISORY_LOCKS, [numbers])


def _configure(connection: Any, record: Any) -> None:
    query = "SELECT pg_backend_pid(), current_setting('server_encoding'), current_database()"
    process, encoding, name = connection.execute(query).fetchone()
    if encoding != "UTF8":
        connection.close()
        raise StoreError(
            f"the database {name} has the encoding {encoding}, and titles and names need UTF8."
            ' Make a new one with "createdb --encoding UTF8 --template template0 --locale C",'
            " and move any store into it with pg_dump"
        )
    # A pooler greets us with a process id that it made up. It may run each transaction in another
    # session, so nothing can be left in one: neither a setting nor a prepared statement.
    record.info["pooled"] = process != connection.info.backend_pid
    if record.info["pooled"]:
        connection.prepare_threshold = None
    else:
        connection.execute(_TIMEOUTS, {"this_transaction": False})
    connection.commit()
