"""A scratch schema for each test, on the server that TEST_POSTGRES_URL names."""

import os
import secrets
from contextlib import contextmanager

from sqlalchemy import make_url

URL = os.environ.get("TEST_POSTGRES_URL", "")
HOW = "set TEST_POSTGRES_URL to postgresql://user@host/database"


@contextmanager
def scratch_schema():
    import psycopg

    name = f"gateway_test_{secrets.token_hex(6)}"
    with psycopg.connect(URL, autocommit=True) as connection:
        connection.execute(f"CREATE SCHEMA {name}")
    try:
        joint = "&" if "?" in URL else "?"
        yield f"{URL}{joint}options=-csearch_path%3D{name}&application_name={name}"
    finally:
        with psycopg.connect(URL, autocommit=True) as connection:
            connection.execute(f"DROP SCHEMA {name} CASCADE")


def cut_connections(url):
    """End the server's sessions for this scratch schema, and no others. Returns how many."""
    import psycopg

    name = url.rpartition("application_name=")[2]
    query = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = %s"
    with psycopg.connect(URL, autocommit=True) as connection:
        return len(connection.execute(query, [name]).fetchall())


@contextmanager
def scratch_database(encoding="UTF8"):
    import psycopg

    name = f"gateway_test_{secrets.token_hex(6)}"
    with psycopg.connect(URL, autocommit=True) as connection:
        how = f"ENCODING {encoding} LOCALE 'C' TEMPLATE template0"
        connection.execute(f"CREATE DATABASE {name} {how}")
        try:
            yield make_url(URL).set(database=name).render_as_string(hide_password=False)
        finally:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")
