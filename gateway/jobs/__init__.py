"""Durable effects: what each kind of job does, and the runner that leases and runs them."""
