"""The rules. Everything here runs inside a unit of work, and does no I/O of its own."""
