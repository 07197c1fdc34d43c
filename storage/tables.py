"""Every table of today's format. Importing a folder's schema adds its tables to the metadata."""

from storage.catalogue import schema as _catalogue  # noqa: F401
from storage.index import schema as _index  # noqa: F401
from storage.schema import metadata

__all__ = ["metadata"]
