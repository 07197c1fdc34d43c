"""The only errors that leave this package."""


class StoreError(Exception):
    """The store cannot be used now. The text gives the cause, and no stored data or password."""


class StoreInUse(StoreError):
    """A daemon has claimed the SQLite store."""


class StoreDamaged(StoreError):
    """A SQLite file is malformed. Unlike other failures, this one does not pass."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"the store's file is damaged: {cause}."
            " Stop the daemon, keep the file, and restore the last backup"
        )
