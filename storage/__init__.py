"""Records, schema, migrations and the store. The only place with SQL."""
