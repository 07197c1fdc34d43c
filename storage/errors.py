"""The one error that leaves this package."""


class StoreError(Exception):
    """The store cannot be used now. The text gives the cause, and no stored data or password."""


class StoreInUse(StoreError):
    """A daemon has claimed the SQLite store."""
