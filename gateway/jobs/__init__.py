"""The outbox: work that a commit promised, and the queues and leases that see it done."""
